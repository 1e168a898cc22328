# shellcheck shell=bash
# The checks of an end-to-end test. tests/e2e/lib.sh lists them.

fail() {
    local frame
    echo "FAILED: $*" >&2
    for ((frame = 1; frame < ${#FUNCNAME[@]} - 1; frame++)); do
        echo "  in ${FUNCNAME[frame]}, ${BASH_SOURCE[frame]}:${BASH_LINENO[frame - 1]}" >&2
    done
    exit 1
}

# Only for a test that needs root. A missing tool is a failure: `make test` installs them all.
skip() {
    echo "$*" >"$SCRATCH/skipped"
    exit 0
}

show() {
    tail -v -n 40 "$@" >&2
}

expect_status() {
    local wanted=$1 status=0
    shift
    "$@" >stdout 2>stderr || status=$?
    ((status == wanted)) && return
    show stdout stderr
    fail "status $status, not $wanted, from: $*"
}

# Its lines, and then each with the indented ones that continue it.
unwrapped() {
    cat "$1"
    echo
    sed -Ez 's/\n +/ /g' "$1"
}

expect_output() {
    local file=${2:-stdout}
    grep -aEq -e "$1" <(unwrapped "$file") && return
    show "$file"
    fail "nothing in $file matches: $1"
}

expect_no_output() {
    local file=${2:-stdout} status=0
    grep -aE -m 10 -e "$1" "$file" >&2 || status=$?
    ((status == 1)) || fail "$file must exist and not match: $1"
}

expect_fit() {
    local file
    for file; do
        LC_ALL=C.UTF-8 expect_no_output '^.{81}' "$file"
    done
}

expect_message() {
    expect_output "$1" stderr
}

expect_failure() {
    expect_status 1 "${@:2}"
    expect_message "$1"
}

expect_json() {
    local file=$1 condition=$2
    [[ $(jq "${@:3}" "$condition" "$file") == true ]] && return
    jq -c 'del(.timeline?)' "$file" | cut -c -4000 >&2 || true
    fail "not true of $file: $condition"
}

expect_equal() {
    [[ $1 == "$2" ]] && return
    diff -u --label wanted --label actual <(echo "$2") <(echo "$1") | head -n 60 >&2 || true
    fail "the values differ"
}

expect_tree() {
    compare-tree "$DATA/$1.before.tsv" "$DATA/$1.after.tsv" "$2" >&2 ||
        fail "$2 is not the tree that $1 left"
}

wait_for() {
    local deadline=$((SECONDS + 30))
    until "$@"; do
        ((SECONDS < deadline)) || fail "gave up waiting for: $*"
        sleep 0.02
    done
}
