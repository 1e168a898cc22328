# shellcheck shell=bash disable=SC2034  # The variables set here are for the test files.
# What every end-to-end test file sources. A file looks like this, and runs with `tests/run NAME`:
#
#   # shellcheck shell=bash
#   source tests/e2e/lib.sh
#
#   test_replays_on_ganesha() {
#       ganesha
#       nfsplay replay "$(capture build-v3)" --target "$NFS_URL" --speed max --json result.json
#       expect_json result.json '.ops.matched == 2438'
#   }
#
# Each test_* function runs in a shell of its own, in an empty scratch folder, with the build under
# test first on PATH. Any command that fails ends the test, except one after `!` or left of `&&`:
# write `if COMMAND; then fail WHY; fi`. Whatever it leaves running is killed.
#
#   $ROOT $BUILD $SAMPLES $DATA       the project, its build, sample-traces/ and tests/data/
#   capture NAME                      prints the path of NAME.pcap.gz, from either folder
#   expect_status N COMMAND...        its output goes to the files `stdout` and `stderr`
#   expect_failure REGEX COMMAND...   status 1 and that message
#   expect_message REGEX              in `stderr`
#   expect_output REGEX [FILE]        in `stdout`, or FILE; expect_no_output is its opposite
#   expect_fit FILE...                no line is longer than 80 columns
#   expect_json FILE CONDITION [JQ-OPTION...]
#   expect_equal ACTUAL WANTED
#   expect_tree NAME DIR              DIR holds what the server of that capture ended with
#   fail WHY, wait_for COMMAND...
#   serve [OPTION...]                 `nfsplay serve` on a free port: $SERVER_URL, $SERVER_PORT,
#                                     $SERVER_PID and the file serve.log; serve_stop ends it
#   isolate                           moves the test to private network, mount and PID namespaces
#   ganesha [OPTION...]               isolate, and a fresh NFS-Ganesha there (v3 to v4.2): $NFS_URL,
#                                     $NFS_DIR (its folder on disk), $GANESHA_PID
#       --squash --read-only --secure (reserved ports only) --lease SECONDS --grace SECONDS
#       --size 8m (of the export) --no-readdirplus --nlm --owner-names --no-numbers --known-users
#       --sec krb5,krb5i (after `kerberos`)
#   kerberos [LIFETIME [ENCTYPE]]     isolate, and a realm there: see lib/security.sh
#   certificates, wire_relay          the same file
#   ganesha_stop, ganesha_start       a crash and a restart, with the same files and handles
#   record_start FILE, record_stop    captures loopback, in an isolated test
#   manifest, compare-tree, dissect, wire-counts, odd-relay   see tests/tools/
#
# `isolate` and `ganesha` start the test again from its top, so call them first.

set -Eeuo pipefail
shopt -s inherit_errexit

ROOT=$PWD
SAMPLES=$ROOT/sample-traces
DATA=$ROOT/tests/data
PATH=$BUILD:$ROOT/tests/tools:$PATH:/usr/sbin:/sbin

source tests/e2e/lib/expect.sh
source tests/e2e/lib/servers.sh
source tests/e2e/lib/security.sh

capture() {
    local folder=$DATA
    [[ -e $SAMPLES/$1.pcap.gz ]] && folder=$SAMPLES
    echo "$folder/$1.pcap.gz"
}

# What tests/run calls, after it has sourced the test's file.
run_test() {
    TEST_NAME=$1
    trap 'echo "${BASH_SOURCE[0]:-}:$LINENO: status $? from: $BASH_COMMAND" >&2' ERR
    cd "$SCRATCH/work"
    "$TEST_NAME"
}
