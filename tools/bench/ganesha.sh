# shellcheck shell=bash
# Runs a part of the benchmark beside a server of its own, the way that the tests do.
source tests/e2e/lib.sh

bench() {
    ganesha
    if [[ $PART == pacing ]]; then "$ROOT/tools/bench/pacing"; else "$ROOT/tools/bench/run" --beside "$NFS_URL"; fi
}
