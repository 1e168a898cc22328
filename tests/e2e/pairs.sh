# shellcheck shell=bash
# Options that must work together, on a real server. test_engine_options.c tries random sets.
source tests/e2e/lib.sh

CLEAN='.valid and .ops.mismatched == 0 and .ops.failed == 0'

# Two clients, of which the second starts by looking at what the first has made.
write_handoff() {
    local root=00000000000000000000000000001000 file=00000000000000000000000000001001 server=c0000201.0801
    local made="fh $file ftype 1 mode 1b6 nlink 1 uid 0 gid 0 size 0 fsid 1 fileid 2"
    cat >handoff.nfsdump <<END
100.000100 0a000001.03b9 $server T C3 00000001 08 create fh $root name "f" how G mode 1b6 euid 0 egid 0 con=1 len=1
100.000150 $server 0a000001.03b9 T R3 00000001 08 create OK $made status=0 pl=1 con=1 len=1
100.000200 0a000002.03b9 $server T C3 00000002 03 lookup fh $root name "f" euid 0 egid 0 con=1 len=1
100.000250 $server 0a000002.03b9 T R3 00000002 03 lookup OK $made status=0 pl=1 con=1 len=1
END
}

test_an_engine_whose_first_call_waits_for_another_starts() {
    write_handoff
    nfsplay replay handoff.nfsdump --pace clients --engines 2 --json result.json >stdout
    expect_json result.json "$CLEAN and .ops.matched == 2 and .engines == 2"
}

test_a_loop_is_paced_by_its_clients_and_divided_among_engines() {
    ganesha
    local way
    for way in '--pace clients' '--engines 2' '--pace clients --engines 2 --verify'; do
        # shellcheck disable=SC2086  # Options and their values.
        nfsplay replay "$(capture mail-v3)" --loop --speed max --duration 500ms $way --target "$NFS_URL" --json result.json >stdout
        expect_json result.json "$CLEAN and .settings.loop and .events.repairs_failed == 0"
    done
    expect_json result.json '.engines == 2 and .between_engines.messages > 0 and .verify.bytes > 0'
    expect_equal "$(ls -A "$NFS_DIR")" ''
}

test_a_paced_loop_tells_the_time_of_a_round() {
    write_handoff
    nfsplay replay handoff.nfsdump --loop --pace clients --duration 300ms --json result.json >stdout
    expect_json result.json "$CLEAN and .rounds > 2 and (.slowdown * .traced_round_s / .round_s - 1 | fabs) < 1e-6"
    expect_output '^A round of the work took'
}

test_a_paced_copy_is_verified_by_two_engines() {
    ganesha
    nfsplay replay "$(capture churn-v3)" --speed max --pace clients --engines 2 --verify --target "$NFS_URL" \
        --dir run --keep --json result.json >stdout
    expect_json result.json "$CLEAN and .engines == 2 and .verify.bytes > 0"
    expect_tree churn-v3 "$NFS_DIR/run/copy-1"
}

test_an_image_serves_any_number_of_replays() {
    ganesha
    local name on
    for name in churn-v3:3 corners-v42:4.2; do
        on=(--target "$NFS_URL?version=${name#*:}" --dir "${name%:*}" -q)
        name=${name%:*}
        nfsplay prepare "$(capture "$name")" -o t.feut -q >stdout
        nfsplay image t.feut "${on[@]}" >stdout
        nfsplay replay t.feut --existing --speed max "${on[@]}" --json first.json >stdout
        nfsplay replay t.feut --existing --speed 100 --duration 10ms "${on[@]}" >stdout # leaves it half played
        nfsplay replay t.feut --existing --speed max --verify "${on[@]}" --json last.json >stdout
        # shellcheck disable=SC2016  # A variable of jq.
        expect_json last.json "$CLEAN"' and [.ops, .bytes_read, .fidelity.entries_listed] ==
            ($first[0] | [.ops, .bytes_read, .fidelity.entries_listed])' --slurpfile first first.json
        expect_tree "$name" "$NFS_DIR/$name/copy-1"
    done
}

test_searches_take_several_traces_on_an_image_and_verify_them() {
    ganesha
    nfsplay prepare "$(capture spool-v3)" -o a.feut -q >stdout
    nfsplay prepare "$(capture perms-v3)" -o b.feut -q >stdout
    nfsplay image a.feut b.feut --target "$NFS_URL" --dir both --no-padding -q >stdout
    local load=(a.feut b.feut --target "$NFS_URL" --dir both --no-padding --existing --verify --duration 500ms --json result.json -q)
    local sound='.ops.mismatched == 0 and .verify.wrong_answers == 0 and .verify.bytes > 0 and (.loads | length) == 2'
    nfsplay sweep "${load[@]}" --rates 700,1400 --threshold 10m >stdout
    expect_json result.json "$sound and [.points[].copies] == [1, 2]"
    nfsplay peak "${load[@]}" --max-gap 1ms --start 1500 --max-rate 1500 --threshold 10m >stdout
    expect_json result.json "$sound and .settings.max_gap_s == 0.001 and .settings.keep_bursts and .peak_ops_per_s > 0"
    nfsplay compare "${load[@]}" --max-gap 1ms --target "$NFS_URL" --trials 2 --max-copies 2 >stdout
    expect_json result.json "$sound and all(.servers[]; .wrong_answers == 0) and all(.trials[]; has(\"run_time_s\"))"
    expect_equal "$(cd "$NFS_DIR" && echo */*)" 'both/copy-1 both/copy-1-2'
}

test_a_search_reports_wrong_answers() {
    serve
    local sound=$SERVER_URL load=("$(capture corners-v3)" --verify --duration 100ms --json result.json)
    serve --fault corrupt-read:5
    expect_status 3 nfsplay sweep "${load[@]}" --rates 4000 --threshold 10m --target "$SERVER_URL"
    expect_json result.json '(.valid | not) and .points[0].verdict == "invalid" and .verify.first[0].aspect == "data"'
    expect_output '^Wrong answers'
    expect_status 3 nfsplay compare "${load[@]}" --rate 4000 --trials 2 --target "$sound" --target "$SERVER_URL"
    expect_json result.json '[.servers[].wrong_answers > 0] == [false, true]'
}

test_an_option_without_effect_gets_a_note_and_is_not_recorded() {
    local trace=$DATA/version-2.feut quick=(--duration 20ms --files 5 --folders-per-folder 0)
    serve
    nfsplay image "$trace" --compressible 50% --target "$SERVER_URL" -q >stdout
    expect_status 0 nfsplay replay "$trace" --existing --age --compressible 10% --speed max --stagger 1s --max-gap 1s --copies 1 \
        --target "$SERVER_URL" --json result.json
    expect_message '--age is ignored'
    expect_message '--compressible is ignored'
    expect_message '--stagger is ignored'
    expect_message '--max-gap is ignored'
    expect_json result.json '.settings | (.age | not) and .stagger_s == 0 and .max_gap_s == 0 and .compressible == 0.5'
    expect_status 0 nfsplay replay "$trace" --speed max --keep
    expect_message '--keep is ignored'
    expect_status 0 nfsplay run webproxy --mix getattr:1,lookup:1 --memory-hit-ratio 50% "${quick[@]}"
    expect_message '--memory-hit-ratio replaces what --mix gives'
    expect_status 0 nfsplay sweep webserver --rates 500 --keep-bursts "${quick[@]}" --json result.json
    expect_message '--keep-bursts is ignored'
    expect_json result.json '.settings.keep_bursts | not'
}

test_the_copies_of_an_image_do_not_count_against_the_space() {
    serve --capacity 24M
    local on=("$(capture spool-v3)" --no-padding --target "$SERVER_URL" --dir image -q)
    nfsplay image "${on[@]}" --copies 8 >stdout
    nfsplay sweep "${on[@]}" --existing --max-space 8% --rates 5000 --duration 100ms --threshold 10m --json result.json >stdout
    expect_json result.json '.points[0] | .copies == 2 and .verdict != "space"'
}
