# shellcheck shell=bash disable=SC2016  # jq has variables of its own.
# Kerberos, TLS, several addresses, and the times that the kernel takes.
source tests/e2e/lib.sh

# Large and small writes and reads, all checked. The names and the size are easy to look for.
write_script() {
    printf '%s\n' '# nfsplay script 1' 'mkdir /confidential' 'create /confidential/payroll' \
        'write /confidential/payroll offset=0 length=2500k' 'write /confidential/payroll offset=5 length=33001' \
        'commit /confidential/payroll' 'read /confidential/payroll offset=0 length=2500k' \
        'readdir /confidential' 'null' >script
}

expect_script_plays() {
    nfsplay replay script --target "$1" --speed max --verify --quiet --json result.json "${@:2}" >stdout
    expect_json result.json '.valid and .ops.matched == .ops.total and .verify.wrong_answers == 0 and
        .bytes_read % 2560000 == 0 and .bytes_read > 0 and .events.retransmissions == 0'
    expect_equal "$(ls -A "$NFS_DIR")" ''
}

getattrs() {
    nfsplay run --mix getattr:1 --files 10 --file-size 0 --warmup 0 --quiet --json result.json "$@" >stdout
}

test_each_kerberos_flavour_carries_the_engine_s_calls() {
    kerberos
    ganesha --sec krb5,krb5i,krb5p
    write_script
    local sec version url=nfs://localhost$NFS_DIR
    for sec in krb5 krb5i krb5p; do
        for version in 3 4.1; do
            expect_script_plays "$url?sec=$sec&version=$version"
            expect_json result.json ".wire.sec == \"$sec\" and .one_identity and
                .wire.kerberos_cipher == \"aes256-cts-hmac-sha1-96\""
        done
    done
    expect_script_plays "$url?sec=krb5p&version=4.1" --copies 2 --engines 2
    # Far more calls in flight than one context's window holds.
    getattrs --target "$url?sec=krb5i&nconnect=4" --rate max --duration 0.3s --depth 1000
    expect_json result.json '.ops.total >= 1000 and .ops.matched == .ops.total and .events.retransmissions == 0'
}

test_wireshark_decrypts_krb5p_and_counts_the_same_calls() {
    kerberos 1h aes128-cts-hmac-sha1-96
    ganesha --sec krb5p
    printf '%s\n' '# nfsplay script 1' 'readlink /payroll'{,,,,,,,,,}{,,,,} >script
    record_start wire.pcap
    nfsplay replay script --speed max --depth 1 --quiet --target "nfs://localhost$NFS_DIR?sec=krb5p" >stdout
    record_stop
    expect_no_output payroll wire.pcap
    dissect wire.pcap -o kerberos.decrypt:TRUE -o "kerberos.file:$REALM/server.keytab" \
        -Y 'nfs.procedure_v3 == 5 && nfs.readlink.data' >replies
    expect_equal "$(wc -l <replies)" 50
}

test_a_changed_reply_is_not_believed() {
    kerberos
    ganesha --sec krb5i,krb5p
    wire_relay 127.0.0.1 3049 --tamper
    printf '%s\n' '# nfsplay script 1' 'read /small offset=0 length=8k' 'read /large offset=0 length=64k' >script
    local sec
    for sec in krb5i krb5p; do
        nfsplay replay script --target "nfs://localhost:3049$NFS_DIR?sec=$sec&mountport=20048" \
            --speed max --json result.json
        expect_json result.json '.bytes_read == 0 and .ops.matched == 0 and .events.malformed_replies == 6'
    done
}

test_kerberos_contexts_outlive_tickets_and_a_restart() {
    kerberos 4s
    ganesha --sec krb5i
    KRB5_CLIENT_KTNAME=$REALM/client.keytab getattrs --target "nfs://localhost$NFS_DIR?sec=krb5i" \
        --rate 200 --duration 6s --before-measure 'touch measuring' &
    local run=$!
    wait_for test -e measuring
    sleep 4.5
    ganesha_stop
    ganesha_start
    wait "$run"
    expect_json result.json '.ops.total > 900 and .ops.matched == .ops.total and .events.reconnects > 0'
}

test_traced_users_become_principals() {
    kerberos
    ganesha --sec krb5
    printf '%s\n' '# nfsplay script 1' 'mkdir /all mode=0777' 'create /all/first mode=0600 uid=1 gid=1' \
        'create /all/second uid=2 gid=2' 'write /all/first offset=0 length=1 acces uid=2 gid=2' >script
    local url="nfs://localhost$NFS_DIR?sec=krb5&keytab=$REALM/client.keytab&principal=root"
    nfsplay replay script --target "$url&users=1:daemon+2:bin" --speed max --keep --json result.json
    expect_json result.json '(.one_identity | not) and .ops.matched == 4'
    expect_equal "$(find "$NFS_DIR" -name first -printf %U)$(find "$NFS_DIR" -name second -printf %U)" 12
    # Without a principal, the second user would have the rights of root.
    nfsplay replay script --target "$url&users=1:daemon" --speed max --json result.json
    expect_json result.json '.one_identity and .ops.mismatched == 0'
}

test_kerberos_failures_name_their_cause() {
    kerberos
    ganesha --sec krb5i,krb5p
    local version url=nfs://localhost$NFS_DIR
    for version in 3 4.1; do
        expect_failure 'refuses the flavour krb5 Put sec=krb5i or krb5p in' nfsplay probe --target "$url?version=$version&sec=krb5"
        expect_failure 'admits only Kerberos' nfsplay probe --target "$url?version=$version"
        nfsplay probe --target "$url?version=$version&sec=krb5p" --json probe.json >stdout
        expect_json probe.json '.flavors == ["krb5i", "krb5p"] and .versions == ["3", "4.1", "4.2"]'
        expect_output 'Security flavours +krb5i, krb5p'
    done
    expect_failure 'knows no service nfs@filer' nfsplay probe --target "$url?sec=krb5i&servername=filer"
    expect_failure 'no ticket for eve' nfsplay probe --target "$url?sec=krb5i&keytab=$REALM/client.keytab&principal=eve"
    echo 'cpw -randkey nfs/localhost' | kadmin.local &>/dev/null
    kinit -k -t "$REALM/client.keytab" daemon
    expect_failure 'does not take our Kerberos ticket' nfsplay probe --target "$url?sec=krb5i"
    kdestroy
    expect_failure 'there is no Kerberos ticket' nfsplay probe --target "$url?sec=krb5i"
}

test_tls_hides_the_engine_s_calls_from_all_but_the_key_log() {
    ganesha
    certificates
    wire_relay 127.0.0.1 3049 --tls . --alpn
    wire_relay 127.0.0.1 3050 --tls . --mutual
    wire_relay 127.0.0.1 3051 --tls . --at-once
    write_script
    expect_script_plays "nfs://localhost:3050$NFS_DIR?xprtsec=mtls&ca=ca.pem&cert=client.pem&key=client.key&version=4.1" \
        --copies 2 --engines 2
    expect_script_plays "nfs://127.0.0.1:3051$NFS_DIR?xprtsec=tunnel&ca=ca.pem&mountport=20048"
    record_start wire.pcap
    SSLKEYLOGFILE=keys expect_script_plays "nfs://localhost:3049$NFS_DIR?xprtsec=tls&ca=ca.pem&version=4.1" --compressible 100%
    record_stop
    expect_json result.json '.wire.xprtsec == "tls" and (.wire.tls_cipher | startswith("TLS1.3 "))'
    expect_equal "$(stat -c %a keys)" 600
    # Behind the relay the data is mostly zeros and the names can be read. In front of it neither holds.
    tcpdump -r wire.pcap -w - port 2049 >behind.pcap 2>/dev/null
    tcpdump -r wire.pcap -w - port 3049 >front.pcap 2>/dev/null
    expect_output payroll behind.pcap
    expect_no_output "payroll|confidential|${NFS_DIR##*/}" front.pcap
    (($(zstd -c behind.pcap | wc -c) < 1000000 && $(zstd -c front.pcap | wc -c) > 5000000)) || fail "data went in clear text"
}

test_compare_says_that_servers_differ_in_security() {
    kerberos
    ganesha --sec sys,krb5i
    local sec round
    for sec in sys krb5i; do
        for round in 1 2; do
            getattrs --target "nfs://localhost$NFS_DIR?sec=$sec" --rate max --duration 0.1s
            mv result.json "$sec-$round.json"
        done
    done
    nfsplay compare sys-?.json krb5i-?.json >stdout
    expect_output 'differ in security.* sec=sys, and .* sec=krb5i with aes256'
}

test_tls_never_falls_back() {
    ganesha
    certificates
    wire_relay 127.0.0.1 3049 --tls .
    wire_relay 127.0.0.1 3050 --tls . --mutual
    wire_relay 127.0.0.1 3051 --tls . --at-once
    local path="$NFS_DIR?version=4.1"
    expect_failure 'does not offer TLS' nfsplay probe --target "nfs://localhost$path&xprtsec=tls&ca=ca.pem"
    expect_failure 'not signed by a trusted authority' nfsplay probe --target "nfs://localhost:3049$path&xprtsec=tls"
    expect_failure 'not for the name filer' nfsplay probe --target "nfs://localhost:3049$path&xprtsec=tls&ca=ca.pem&servername=filer"
    expect_failure 'asked for a client certificate' nfsplay probe --target "nfs://localhost:3050$path&xprtsec=tls&ca=ca.pem"
    expect_failure 'use xprtsec=tunnel' nfsplay probe --target "nfs://localhost:3051$path&xprtsec=tls&ca=ca.pem"
    expect_failure 'add xprtsec=tls' nfsplay probe --target "nfs://localhost:3049$path"
    expect_failure 'cannot read ca=absent' nfsplay probe --target "nfs://localhost:3049$path&xprtsec=tls&ca=absent"
    expect_failure 'must be a PEM file' nfsplay probe --target "nfs://localhost:3049$path&xprtsec=tls&ca=ca.key"
}

test_addresses_share_the_clients_and_each_keeps_its_own() {
    ganesha
    local three=addresses=127.0.0.1+127.0.0.2+127.0.0.3
    getattrs --target "$NFS_URL?$three" --rate max --duration 0.1s
    expect_json result.json '[.by_address[].address] == ["127.0.0.1", "127.0.0.2", "127.0.0.3"] and
        (.ops.matched as $all | [.by_address[].calls] | add == $all and max - min <= 1)'
    printf '%s\n' '# nfsplay script 1' 'create /f' 'write /f offset=0 length=1' 'getattr /f' 'remove /f' >script
    record_start wire.pcap
    nfsplay replay script --target "$NFS_URL?$three&version=4.1&nconnect=6" --copies 6 --speed max --verify --json result.json
    record_stop
    expect_json result.json '[.by_address[].calls] == [8, 8, 8] and .connections == 6'
    dissect wire.pcap -Y 'rpc.msgtyp == 0 && nfs.session_id4' -T fields -E occurrence=f -e nfs.session_id4 -e ip.dst | sort -u >sessions
    expect_equal "$(wc -l <sessions) $(cut -f 1 sessions | uniq | wc -l)" '6 6'
    nfsplay replay script --target "$NFS_URL?$three" --copies 3 --engines 3 --speed max --json result.json
    expect_json result.json '[.by_address[].calls] == [4, 4, 4]'
    nfsplay replay script --target "$NFS_URL?$three" --speed max >stdout
    expect_output 'Only 1 of the 3 addresses got calls'
}

test_an_address_that_lags_or_is_dead_is_named() {
    ganesha
    wire_relay 127.0.0.1 3049
    wire_relay 127.0.0.2 3049 --delay 0.5
    wire_relay 127.0.0.3 3049
    local url="nfs://127.0.0.1:3049$NFS_DIR?mountport=20048"
    nfsplay run --mix getattr:1 --files 1 --file-size 0 --max-depth 1 --warmup 0 --rate 300 --duration 0.4s --arrivals even --clients 3 --json result.json \
        --target "$url&addresses=127.0.0.1+127.0.0.2+127.0.0.3+127.0.0.4" >stdout
    expect_json result.json '[.by_address[] | .lags] == [false, true, false, false] and
        [.by_address[] | .dead] == [false, false, false, true]'
    expect_output '127.0.0.2 lags'
    expect_output '127.0.0.4 is dead: cannot connect'
    expect_failure '127.0.0.3 has not answered' getattrs --target "$url&addresses=127.0.0.1+127.0.0.3" --rate max \
        --duration 1m --timeout 2s --before-measure "(sleep 0.2; kill $RELAY_PID) &"
    expect_json result.json '[.by_address[] | .dead] == [false, true]'
}

test_a_name_with_several_addresses_is_noted() {
    ganesha
    printf '127.0.0.%s filer\n' 1 2 >hosts
    echo 'multi on' >host.conf
    mount --bind hosts /etc/hosts
    export RESOLV_HOST_CONF=$PWD/host.conf
    getattrs --target "nfs://filer$NFS_DIR" --rate max --duration 0.1s
    expect_json result.json '.wire.notes | any(test("has 2 addresses.*addresses=dns"))'
    getattrs --target "nfs://filer$NFS_DIR?addresses=dns" --rate max --duration 0.1s
    expect_json result.json '[.by_address[].calls > 0] == [true, true] and (.wire.notes | all(test("dns") | not))'
}

# One call is nearly always in flight, so its reply comes while nfsplay is stopped.
test_the_client_s_own_delay_is_not_latency() {
    isolate
    serve --service-time 20ms
    printf '%s\n' '# nfsplay script 1' 'readlink /link'{,,,,,,,,,}{,} >script
    record_start wire.pcap
    nfsplay replay script --target "$SERVER_URL" --speed max --depth 1 --quiet --json result.json \
        --before-measure 'touch measuring' >stdout &
    local run=$!
    wait_for test -e measuring
    while kill -STOP "$run" 2>/dev/null; do
        sleep 0.2
        kill -CONT "$run" 2>/dev/null || break
        sleep 0.1
    done
    wait "$run"
    record_stop
    dissect wire.pcap -d "tcp.port==$SERVER_PORT,rpc" -Y 'rpc.msgtyp == 1 && nfs.procedure_v3 == 5' -T fields -e rpc.time >wire
    expect_json result.json '.latency_clock == "kernel" and ($wire | length) == 20 and
        (.latency_us.mean - ($wire | add) * 1e6 / 20 | fabs) < 1000 and .response_us.mean > .latency_us.mean + 5000' --slurpfile wire wire
}

test_mount_on_another_port_than_the_url_names_is_no_failure() {
    ganesha
    echo 'mkdir /a' >script
    expect_status 0 nfsplay replay script --target "nfs://127.0.0.1:2049$NFS_DIR" --copies 2 --engines 2
    expect_no_output 'RPC program' stderr
}
