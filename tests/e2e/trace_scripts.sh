# shellcheck shell=bash
# Traces as text: what typed lines mean, and the way through a script and back.
source tests/e2e/lib.sh

# All that a trace holds, but for the numbers of its objects.
contents() {
    { nfsplay dump "$1" --quiet && nfsplay dump "$1" --tree --quiet | cut -d ' ' -f 2-; } |
        sed -E 's/ (object|subject|other|replaced|folder)=[0-9]+//g'
}

# Dependencies are inferred anew, and a script shows the initial files sooner than a capture does.
calls_and_files() {
    contents "$1" | sed -E 's/ after(_all)?=[0-9,]+//g'
}

expect_refused() {
    printf '# nfsplay script 1\r\n\r\n%s\r\n' "$1" >bad.txt
    expect_failure "bad.txt, line 3: $2" nfsplay info bad.txt
}

test_every_capture_survives_the_way_through_a_script() {
    for capture in "$SAMPLES"/*.pcap.gz "$DATA"/*.pcap.gz; do
        nfsplay prepare "$capture" -o first.feut --quiet >/dev/null
        nfsplay dump first.feut --script | nfsplay prepare - -o second.feut --quiet >/dev/null
        expect_equal "$(calls_and_files second.feut)" "$(calls_and_files first.feut)"
    done
}

test_typed_lines_get_their_files_and_their_order() {
    contents "$DATA/typed.script" >lines
    expect_output '^3 .* write "/a/f" ok how=file_sync offset=0 length=8192 done=8192 after=2$' lines
    expect_output ' read "/home/same" ok offset=8192 length=4096 done=1808 uid=1001 gid=1001 eof$' lines
    expect_output ' lookup "/nowhere" noent' lines
    expect_output '^file "/old file" .* size=100 ' lines
    expect_output '^file "/home/thin" .* data=12288 extents=0\+4096,524288\+8192$' lines
    expect_output '^folder "/b/c" mode=0777' lines
    expect_no_output 'repair|unexplained|privileged' lines
}

test_a_typed_script_replays_on_ganesha() {
    ganesha
    nfsplay replay "$DATA/typed.script" --target "$NFS_URL?version=4.2" --verify --json result.json
    expect_json result.json '.ops.matched == 31 and .verify.wrong_answers == 0 and .events.excused == 0'
}

test_a_script_may_be_saved_in_any_way() {
    printf 'create /f\nwrite /f length=8192 how=file_sync\nlookup /g noent\n' >plain.txt
    printf '\xef\xbb\xbf# Mine\r\n\r\n CREATE\t/f\r\nWrite "/f" Length = 8K HOW=FILE_SYNC # why\r\nlookup /g ENOENT' >odd.txt
    iconv -t UTF-16 plain.txt | gzip >wide.txt.gz
    expect_equal "$(contents odd.txt)" "$(contents plain.txt)"
    expect_equal "$(contents wide.txt.gz)" "$(contents plain.txt)"
}

test_a_line_that_cannot_be_true_gets_a_repair() {
    printf '%s\n' 'create /f' 'lookup /f noent' 'create /g' 'remove /g' 'getattr /g stale' >script.txt
    expect_equal "$(contents script.txt | awk '/^[0-9]/ { print $4, $6, ($NF ~ /repair|stale/ ? $NF : "-") }')" \
        $'create ok -\nremove ok repair\nlookup noent -\ncreate ok -\nremove ok -\ngetattr stale maybe_stale'
}

test_a_mistake_is_told_with_its_line() {
    expect_refused 'wirte /f' 'expected an operation, not "wirte"'
    expect_refused 'write f' 'expected a path that starts with "/"'
    expect_refused 'write /f length=lots' 'length=lots: expected a number of bytes'
    expect_refused 'write /f size=1 size=2' 'expected size= only once'
    expect_refused 'read /old file' 'expected a status, a flag or name=value, not "file"'
    expect_refused 'read "/old file' 'expected a closing "'
    expect_refused 'rename /a' 'expected to=PATH'
    expect_refused 'rename /a to=/a/b' 'expected the status inval'
    expect_refused 'read /a/../b' 'expected a plain name in the path'
    expect_refused "create /$(printf 'x%.0s' {1..1025})" 'expected a name of at most 1024 bytes'
    expect_refused 'initial file /f size=1 data=2' 'expected a size .* that holds all of the data'
}

test_a_command_that_also_takes_workloads_knows_a_script() {
    serve
    nfsplay image "$DATA/typed.script" --target "$SERVER_URL" --quiet --json image.json >&2
    expect_json image.json '.image.objects == 8'
    echo 'mkdir /a' >script.txt
    nfsplay image script.txt --target "$SERVER_URL" --quiet >&2
}

test_a_script_with_its_heading_is_never_a_workload() {
    printf '%s\n' '# nfsplay script 1' 'mkdri "/a"' >script.txt
    expect_failure 'expected an operation, not "mkdri"' nfsplay sweep script.txt --rates 10
    expect_failure 'expected an operation, not "mkdri"' nfsplay run script.txt
    expect_failure 'expected an operation, not "mkdri"' nfsplay shrink script.txt -o small.feut
}

test_a_script_without_times_has_no_rate() {
    printf '%s\n' 'mkdir /a' 'create /a/f' >script.txt
    expect_status 0 nfsplay info script.txt --added-latency 1ms
    expect_output '^Calls +2$'
    expect_output 'The work would take 3.00 ms'
    expect_status 2 nfsplay run script.txt --rate 100
    expect_status 0 nfsplay run script.txt --mix getattr metadata --files 5 --rate 1000 --duration 50ms \
        --arrivals even --json result.json
    expect_json result.json '[.by_load[].ops.total] == [2, 50]'
}
