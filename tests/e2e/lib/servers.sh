# shellcheck shell=bash disable=SC2034  # The variables set here are for the test files.
# The servers that an end-to-end test can start. tests/e2e/lib.sh lists them.

# has_logged PID LOG REGEX: for wait_for. Fails the test at once if the process has ended.
has_logged() {
    grep -Eqs "$3" "$2" && return
    kill -0 "$1" 2>/dev/null && return 1
    show "$2"
    fail "the process ended before it logged: $3"
}

serve() {
    : >serve.log
    nfsplay serve --port 0 "$@" >>serve.log 2>&1 &
    SERVER_PID=$!
    wait_for has_logged "$SERVER_PID" serve.log 'nfs://[^/]+:[0-9]+/'
    SERVER_URL=$(grep -Eo -m 1 'nfs://[^/]+:[0-9]+/' serve.log)
    SERVER_PORT=${SERVER_URL##*:}
    SERVER_PORT=${SERVER_PORT%/}
}

serve_stop() {
    local status=0
    kill -INT "$SERVER_PID"
    wait "$SERVER_PID" || status=$?
    ((status == 0 || status == 130)) || fail "the server ended with status $status"
}

# The namespace has only loopback, so the standard ports are free and nothing outside can reach
# them. Every process in it dies with the test.
isolate() {
    local unshare=(unshare --net --mount --pid --fork --kill-child --mount-proc)
    if [[ -z ${ISOLATED:-} ]]; then
        ((EUID == 0)) || skip "needs root, for a private network namespace"
        "${unshare[@]}" true 2>/dev/null || skip "needs the right to make namespaces"
        cd "$ROOT" || exit
        ISOLATED=new exec "${unshare[@]}" bash -c "$BASH_EXECUTION_STRING" "$0" "$TEST_NAME"
    fi
    [[ $ISOLATED == new ]] || return 0
    ISOLATED=ready
    ip link set lo up
    mount -t tmpfs tmpfs /run
}

ganesha_configure() {
    local access=RW squash=No_Root_Squash secure=false lease=60 grace='Graceless = true'
    local no_plus=false nlm=false owners='Only_Numeric_Owners = true;' look_up_groups=false
    local flavors=sys kerberos='Active_krb5 = false;'
    while (($#)); do
        case $1 in
        --squash) squash=Root_Squash ;;
        --read-only) access=RO ;;
        --secure) secure=true ;;
        --no-readdirplus) no_plus=true ;;
        --nlm) nlm=true ;;
        --owner-names) owners= ;;
        --no-numbers) owners='Allow_Numeric_Owners = false;' ;;
        --known-users) look_up_groups=true ;;
        --sec)
            flavors=$2 && shift
            kerberos="Active_krb5 = true; PrincipalName = \"nfs@localhost\"; KeytabPath = \"$REALM/server.keytab\";"
            ;;
        --lease) lease=$2 && shift ;;
        --grace) grace="Grace_Period = $2" && shift ;;
        --size) mount -t tmpfs -o "size=$2,mode=777" tmpfs "$NFS_DIR" && shift ;;
        *) fail "ganesha has no option $1" ;;
        esac
        shift
    done
    cat <<CONF
NFS_CORE_PARAM { Protocols = 3, 4; Enable_NLM = $nlm; Enable_RQUOTA = false; MNT_Port = 20048; }
NFSV4 {
  $grace; Lease_Lifetime = $lease;
  RecoveryRoot = "$GANESHA_HOME/recovery"; $owners
}
NFS_KRB5 { $kerberos }
EXPORT {
  Export_Id = 1; Path = "$NFS_DIR"; Pseudo = "$NFS_DIR"; Protocols = 3, 4; Transports = TCP, UDP;
  Access_Type = $access; Squash = $squash; PrivilegedPort = $secure; SecType = $flavors;
  DisableReaddirPlus = $no_plus; Manage_Gids = $look_up_groups;
  FSAL { Name = VFS; }
}
CONF
}

ganesha() {
    isolate
    GANESHA_HOME=$SCRATCH/ganesha
    export NFS_DIR=$GANESHA_HOME/export
    export NFS_URL=nfs://127.0.0.1$NFS_DIR
    mkdir "$GANESHA_HOME" /run/ganesha /run/rpcbind
    mkdir -m 777 "$NFS_DIR"
    ganesha_configure "$@" >"$GANESHA_HOME/conf"
    rpcbind
    ganesha_start
}

ganesha_start() {
    local log=$GANESHA_HOME/log
    : >"$log"
    ganesha.nfsd -F -f "$GANESHA_HOME/conf" -L "$log" -p "$GANESHA_HOME/pid" &
    GANESHA_PID=$!
    disown # so that a plain `wait` in a test does not wait for it
    wait_for has_logged "$GANESHA_PID" "$log" 'NFS SERVER INITIALIZED'
}

ganesha_stop() {
    kill -KILL "$GANESHA_PID"
    wait_for test ! -e "/proc/$GANESHA_PID"
}

record_start() {
    [[ -n ${ISOLATED:-} ]] || fail "only an isolated test may record"
    RECORDING=$1
    : >record.log
    tcpdump -i lo -Z root -B 131072 -U -w - >"$RECORDING" 2>>record.log &
    RECORDER_PID=$!
    wait_for has_logged "$RECORDER_PID" record.log 'listening on'
}

recording_is_complete() {
    echo 'end of the recording' >/dev/udp/127.0.0.1/9
    grep -aq 'end of the recording' "$RECORDING"
}

# Packets reach the file in order, so once a last one of our own is there, all of them are.
record_stop() {
    wait_for recording_is_complete
    kill -TERM "$RECORDER_PID"
    wait "$RECORDER_PID"
    expect_output '^0 packets dropped by kernel' record.log
}
