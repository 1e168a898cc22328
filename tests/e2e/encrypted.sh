# shellcheck shell=bash
# Captures of krb5p and TLS, with the right keys and with wrong ones.
source tests/e2e/lib.sh

SEALED=$DATA/encrypted
NAMES=(krb5p-v3 krb5p-sha2-v42 tls-v42)

keys_of() {
    if [[ $1 == tls-* ]]; then echo "--keylog=$SEALED/$1.keylog"; else echo "--keytab=$SEALED/$1.keytab"; fi
}

refuses() {
    expect_failure "$1" nfsplay prepare "${@:2}" -o refused.feut
    [[ ! -e refused.feut ]] || fail "a trace was written from: ${*:2}"
}

test_each_gives_wiresharks_count_and_leaves_its_true_tree() {
    ganesha
    local name calls
    for name in "${NAMES[@]}"; do
        calls=$(awk '{n += $4} END {print n}' "$SEALED/$name.counts.tsv")
        expect_status 0 nfsplay prepare "$SEALED/$name.pcap.gz" "$(keys_of "$name")" -o t.feut --json t.json
        expect_message '^Capture quality: clean'
        expect_json t.json ".calls == $calls"
        nfsplay replay "$SEALED/$name.pcap.gz" "$(keys_of "$name")" --target "$NFS_URL" --speed max \
            --verify --dir "$name" --keep --quiet --json result.json >/dev/null
        expect_json result.json '.ops.mismatched == 0'
        expect_tree "encrypted/$name" "$NFS_DIR/$name"
    done
}

test_every_command_that_takes_a_capture_takes_keys() {
    local command
    for command in info dump fit; do
        nfsplay "$command" "$SEALED/tls-v42.pcap.gz" "$(keys_of tls-v42)" --quiet >/dev/null
    done
    for command in image verify peak sweep surface compare; do
        nfsplay "$command" --help-all >stdout
        expect_output '[-]-keytab FILE'
    done
}

test_secrets_in_pcapng_need_no_option() {
    nfsplay prepare "$SEALED/tls-v42.pcap.gz" "$(keys_of tls-v42)" -o wanted.feut --quiet >/dev/null
    editcap --inject-secrets "tls,$SEALED/tls-v42.keylog" "$SEALED/tls-v42.pcap.gz" with.pcapng
    nfsplay prepare - -o same.feut --quiet <with.pcapng >/dev/null
    cmp same.feut wanted.feut
}

test_a_state_goes_on_from_file_to_file() {
    local name file
    for name in krb5p-v3 tls-v42; do
        nfsplay prepare "$SEALED/$name.pcap.gz" "$(keys_of "$name")" -o wanted.feut --quiet >/dev/null
        editcap -c 97 "$SEALED/$name.pcap.gz" "$name.pcapng"
        for file in "$name"_*.pcapng; do
            nfsplay prepare --state "$name.state" "$file" "$(keys_of "$name")" --quiet >/dev/null
        done
        nfsplay prepare --state "$name.state" -o same.feut --quiet >/dev/null
        cmp same.feut wanted.feut
    done
}

test_each_failure_names_its_cause() {
    local krb5p=$SEALED/krb5p-v3.pcap.gz tls=$SEALED/tls-v42.pcap.gz
    refuses 'no keytab was given for 203 krb5p calls' "$krb5p"
    refuses 'wrong keys for 203 krb5p calls' "$krb5p" "$(keys_of krb5p-sha2-v42)"
    editcap -r "$krb5p" late.pcapng 200-300
    refuses 'lacks the start of the Kerberos context' late.pcapng "$(keys_of krb5p-v3)"
    refuses 'cannot read the keytab' "$krb5p" --keytab "$SEALED/tls-v42.keylog"

    refuses 'no key log has the secrets of 1 TLS connection' "$tls"
    sed 's/....$/0000/' "$SEALED/tls-v42.keylog" >wrong.keylog
    refuses 'wrong secrets for 1 TLS connection' "$tls" --keylog wrong.keylog
    editcap "$tls" late.pcapng 1-100
    refuses 'lacks the handshake of 1 TLS connection' late.pcapng "$(keys_of tls-v42)"
    refuses 'is not a key log' "$tls" --keylog "$SEALED/krb5p-v3.keytab"
}

test_no_output_replaces_a_key() {
    cp "$SEALED"/{krb5p-v3.keytab,tls-v42.keylog} .
    expect_failure 'holds a Kerberos keytab' nfsplay prepare "$(capture vm-v3)" -o krb5p-v3.keytab
    expect_failure 'holds a key log' nfsplay prepare "$(capture vm-v3)" -o tls-v42.keylog
}
