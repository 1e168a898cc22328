# shellcheck shell=bash
# The commands and the links of the manual.
source tests/e2e/lib.sh

pages() {
    (cd "$1" && find README.md docs sample-traces -name '*.md' 2>/dev/null | sort) || true
}

# Prints a page's sh blocks as one script. Building and installing are left out, and shown.
script_of() {
    awk -v page="$1" '
        /^ *```/ { inside = !fenced && /^ *``` *(sh|bash) *$/; fenced = !fenced; next }
        !inside { next }
        !continued { skipping = /^ *(sudo +)?(make|apt|apt-get|dpkg)( |$)/ }
        { continued = /\\$/ }
        skipping { printf "not run: %s:%d: %s\n", page, FNR, $0 >"/dev/stderr"; next }
        { print }
        END { if (fenced) { print page ": a block is not closed" >"/dev/stderr"; exit 1 } }
    ' "$1"
}

# In a copy of what the commands may read, so that nothing is written into the project.
run_page() {
    local page=$1 copy
    copy=$(mktemp -d -p .)
    script_of "$page" >"$copy.sh" || return
    [[ -s $copy.sh ]] || return 0
    (cd "$ROOT" && cp -r --parents sample-traces workloads tests/data "$OLDPWD/$copy")
    ln -s "$BUILD" "$copy/build"
    (cd "$copy" && bash -euxo pipefail "../$copy.sh") &>"$copy.log" && return
    show "$copy.log"
    echo "a command of $page failed" >&2
    return 1
}

anchors_of() {
    awk '/^ *```/ { fenced = !fenced } !fenced && sub(/^#+ +/, "") { print tolower($0) }' "$1" |
        sed 's/[^a-z0-9 _-]//g; s/ /-/g'
}

broken_links() {
    local page=$1 link file
    awk '/^ *```/ { fenced = !fenced; next } !fenced { gsub(/`[^`]*`/, "code"); print }' "$page" |
        { grep -Eo '\]\([^) ]+' || true; } | cut -c 3- | while read -r link; do
        [[ $link != *://* && $link != mailto:* ]] || continue
        file=${page%/*}/${link%%#*}
        [[ $link != '#'* ]] || file=$page
        if [[ ! -e $file ]] || { [[ $link == *'#'* ]] &&
            ! grep -Fqxe "${link#*#}" <<<"$(anchors_of "$file")"; }; then
            echo "$page: $link"
        fi
    done
}

# Two pages at a time: their commands mostly wait for the clock.
test_the_commands_run() {
    local page job jobs=() failed=0
    for page in $(pages "$ROOT"); do
        while (($(jobs -pr | wc -l) >= 2)); do sleep 0.02; done
        run_page "$ROOT/$page" &
        jobs+=($!)
    done
    for job in "${jobs[@]}"; do wait "$job" || failed=1; done
    ((failed == 0)) || fail "the manual shows a command that does not work"
    cat ./*.log >all
    expect_output '^\+ nfsplay replay' all
    expect_output '^slow is slower than fast' all
}

test_the_links_lead_somewhere() {
    local page
    expect_equal "$(for page in $(pages "$ROOT"); do broken_links "$ROOT/$page"; done)" ''
}

# shellcheck disable=SC2016  # Markdown, not shell.
test_a_faulty_page_is_noticed() {
    printf '%s\n' '# A `title`' '[a](#a-title) [b](gone.md) [c](page.md#gone) `[d](code)`' \
        '```text' 'exit 1' '```' '```sh' 'make all' 'echo >first' '```' >page.md
    expect_equal "$(broken_links ./page.md)" $'./page.md: gone.md\n./page.md: page.md#gone'
    expect_status 0 run_page page.md
    expect_message '^not run: page.md:7: make all'
    printf '%s\n' '```sh' 'test -e first' 'nfsplay info gone.feut | cat' 'true' '```' >>page.md
    expect_failure 'nfsplay: .*gone.feut' run_page page.md
}
