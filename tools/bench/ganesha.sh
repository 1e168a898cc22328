# shellcheck shell=bash
# Runs a part of the benchmark beside a server of its own, the way that the tests do.
source tests/e2e/lib.sh

bench() {
    case $PART in
    pacing) ganesha && "$ROOT/tools/bench/pacing" ;;
    getattr) ganesha && "$ROOT/tools/bench/run" --beside "$NFS_URL" ;;
    kerberos) kerberos && ganesha --sec krb5i,krb5p && "$ROOT/tools/bench/run" --kerberos "$NFS_DIR" ;;
    esac
}
