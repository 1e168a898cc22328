# shellcheck shell=bash disable=SC2034  # The variables set here are for the test files.
# Throw-away Kerberos realms and certificates.

# kerberos [LIFETIME [ENCTYPE]]: the realm TEST, with its files in $REALM. server.keytab has
# nfs/localhost. client.keytab has root, daemon and bin, who are users 0, 1 and 2 of any host. The
# usual cache holds daemon's ticket.
kerberos() {
    isolate
    local user enctype=${2:-aes256-cts-hmac-sha1-96}
    REALM=$SCRATCH/realm
    export KRB5_CONFIG=$REALM/conf KRB5_KDC_PROFILE=$REALM/conf KRB5CCNAME=$REALM/cache KRB5RCACHETYPE=none
    mkdir "$REALM"
    cat >"$KRB5_CONFIG" <<CONF
[libdefaults]
default_realm = TEST
permitted_enctypes = $enctype
dns_canonicalize_hostname = false
dns_lookup_kdc = false
qualify_shortname = ""
[realms]
TEST = {
  kdc = 127.0.0.1
  database_name = $REALM/principals
  key_stash_file = $REALM/master
  master_key_type = $enctype
  supported_enctypes = $enctype:normal
  max_life = ${1:-1h}
}
CONF
    printf '[General]\nDomain = test\nLocal-Realms = TEST\n' >"$REALM/idmapd.conf"
    mount --bind "$REALM/idmapd.conf" /etc/idmapd.conf
    kdb5_util -P master create -s >"$REALM/log"
    {
        for user in root daemon bin nfs/localhost; do echo "addprinc -randkey $user"; done
        echo "ktadd -k $REALM/client.keytab root daemon bin"
        echo "ktadd -k $REALM/server.keytab nfs/localhost"
    } | kadmin.local &>>"$REALM/log"
    krb5kdc
    kinit -k -t "$REALM/client.keytab" daemon
}

# Makes ca.pem, and server.pem (for localhost and 127.0.0.1) and client.pem, each with its key.
certificates() {
    local new=(openssl req -x509 -config /dev/null -newkey ed25519 -nodes -days 1)
    "${new[@]}" -subj /CN=authority -keyout ca.key -out ca.pem -addext basicConstraints=CA:true
    "${new[@]}" -subj /CN=client -keyout client.key -out client.pem -CA ca.pem -CAkey ca.key
    "${new[@]}" -subj /CN=server -keyout server.key -out server.pem -CA ca.pem -CAkey ca.key \
        -addext subjectAltName=DNS:localhost,IP:127.0.0.1
} 2>openssl.log

# wire_relay ADDRESS PORT [OPTION...]: see tests/tools/wire-relay. Sets $RELAY_PID.
wire_relay() {
    wire-relay "$@" &>"relay-$1-$2.log" &
    RELAY_PID=$!
    disown
    wait_for has_logged "$RELAY_PID" "relay-$1-$2.log" listening
}
