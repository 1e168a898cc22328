# shellcheck shell=bash disable=SC2016  # jq has variables of its own.
# Loads that are played together, and workloads that do what their files say.
source tests/e2e/lib.sh

CLEAN='.valid and .ops.total > 0 and .ops.matched == .ops.total'

# Writes the workload files that the guide shows.
guide_files() {
    sed -n "/^cat >.*<<'END'/,/^END/p" "$ROOT/docs/guides/modelling-a-job.md" | bash
}

# Runs the loads on an image, so that the capture has none of the calls that build it. The file
# `transfers` gets Wireshark's reading of each READ (6), WRITE (7) and COMMIT.
record_run() {
    nfsplay image "$@" --target "$NFS_URL" -q >/dev/null
    record_start wire.pcap
    nfsplay run "$@" --target "$NFS_URL" --existing --duration 1s --json result.json -q >stdout
    record_stop
    dissect wire.pcap -Y 'rpc.msgtyp == 0 && nfs' -T pdml -J nfs | awk '
        function shown() { match($0, / show="[^"]*"/); return substr($0, RSTART + 7, RLENGTH - 8) }
        /name="nfs.procedure_v3"/ { op = shown() }
        /name="nfs.fh.hash"/ { file = shown() }
        /name="nfs.offset3"/ { offset = shown() }
        /name="nfs.count3"/ { print op, shown(), file, offset }' >transfers
}

test_the_wire_shows_the_training_job_of_the_guide() {
    ganesha --size 128m
    guide_files
    record_run samples.workload checkpoints.workload
    expect_json result.json "$CLEAN"' and .elapsed_s >= 1 and
        (.by_load | map([.name, .bytes_read, .bytes_written])) ==
        [["samples.workload", 20000000, 0], ["checkpoints.workload", 0, 16777216]]'
    expect_equal "$(grep -c '^6 ' transfers) $(grep -c '^7 ' transfers)" '200 16'
    # One new file, from its start to its end.
    expect_equal "$(awk '$1 == 7 { print $2, $3 }' transfers | sort -u | cut -d ' ' -f 1)" 1048576
    expect_equal "$(awk '$1 == 7 { print $4 / 1048576 }' transfers | xargs)" "$(seq 0 15 | xargs)"
}

test_the_wire_shows_the_datastore_of_the_guide() {
    ganesha --size 128m
    guide_files
    record_run machines.workload backup.workload
    expect_json result.json "$CLEAN"' and .by_load[0].ops.total == 1000 and .by_load[1].ops.total <= 50
        and .by_load[1].ops.total == $backup' --argjson backup "$(grep -c '^6 1048576 ' transfers)"
    expect_equal "$(grep -c '^6 4096 ' transfers) $(grep -c '^7 4096 ' transfers)" '300 700'
    # 900 calls on 410 hot blocks and 100 on 3,686 others touch about 463; even calls would touch 887.
    local blocks
    blocks=$(awk '$2 == 4096 { print $3, $4 }' transfers | sort -u | wc -l)
    ((blocks > 430 && blocks < 500)) || fail "$blocks blocks were touched"
}

test_a_set_with_a_trace_is_built_once_put_back_and_searched() {
    serve
    local set=(mail "$(capture build-v3)" metadata --files 20 --target "$SERVER_URL" -q) round
    nfsplay image "${set[@]}" >stdout
    nfsplay verify "${set[@]}" >stdout
    for round in 1 2; do
        nfsplay run "${set[@]}" --existing --verify --rate 20k --duration 100ms --json $round.json >stdout
    done
    expect_json 2.json '.verify.wrong_answers == 0 and .ops.mismatched == 0 and
        (.by_load | map(.ops.total)) == ($first[0].by_load | map(.ops.total)) and
        (.by_load | map(.ops.total) | add) == .ops.total and .by_load[1].ops.total > 0 and
        (.by_load[2].ops.total / .by_load[0].ops.total - 1.5 | fabs < 0.01)' --slurpfile first 1.json
    expect_output '^metadata +[0-9,]+ '
    nfsplay sweep "${set[@]}" --existing --rates 100k --duration 100ms --threshold 10s --json sweep.json >stdout
    expect_json sweep.json '.ops.mismatched == 0 and (.by_load | length) == 3'
}

test_fewer_copies_of_a_large_image_have_its_data() {
    serve
    local set=(--mix read --files 1 --max-depth 1 --target "$SERVER_URL" -q)
    nfsplay image "${set[@]}" --copies 16 >stdout
    nfsplay verify "${set[@]}" --copies 4 --json result.json >stdout
    expect_json result.json '.verify.wrong_answers == 0 and .verify.bytes == 4 * 8192'
}

test_a_search_scales_a_set_as_a_whole() {
    printf 'rate 300\nfiles 4\n' >a
    printf 'rate 400\nfiles 4\nmix read\nbusy 10ms\nidle 30ms\n' >b
    nfsplay sweep a b --rates 2000 --duration 200ms --threshold 10s --engines 2 --json result.json -q >stdout
    expect_json result.json '(.by_load | map(.ops.total)) == [300, 100] and .loads[1].parameters.busy == "10ms"'
}

test_clients_that_think_are_not_compared_as_at_full_speed() {
    serve
    local load=(--mix getattr --files 1 --think 5ms --duration 50ms -q)
    nfsplay compare "${load[@]}" --trials 2 --target "$SERVER_URL" --target "$SERVER_URL" --json live.json >stdout
    nfsplay run "${load[@]}" --json a.json >stdout
    nfsplay run "${load[@]}" --json b.json >stdout
    nfsplay compare a.json b.json --json saved.json >stdout
    expect_no_output 'full speed|set a --rate' live.json
    expect_no_output 'full speed|set rate' saved.json
    nfsplay compare "${load[@]}" --think 0 --trials 2 --target "$SERVER_URL" --target "$SERVER_URL" --json live.json >stdout
    expect_output 'taken at full speed' live.json
}

test_what_cannot_be_done_is_refused_with_the_reason() {
    local small=(--files 1 --duration 10ms)
    expect_status 2 nfsplay run --mix read --busy 1s
    expect_message 'has busy, and so needs idle'
    expect_status 2 nfsplay run --mix read --busy 1s --idle 1s --rate max
    expect_message 'full speed ignores the clock'
    expect_status 2 nfsplay run --mix read --think 1ms --rate 5
    expect_status 2 nfsplay run --mix getattr --rate 5MB/s
    expect_message 'moves no data'
    expect_status 2 nfsplay run --mix read --rate 5Mb/s
    expect_failure 'since its clients think' nfsplay sweep --mix read --think 1ms --rates 100 "${small[@]}"
}

test_a_file_that_will_not_do_what_it_seems_to_gets_a_note() {
    printf 'mix read write\nread-size 1M\nfile-size 1M\nnew-file-size 1M\nfiles 1\n' >w
    expect_status 0 nfsplay run w --duration 10ms --json result.json
    tr -s ' \n' ' ' <stderr >notes
    expect_output 'read-size of 1.00 MiB goes out in calls of 8.00 KiB: for larger calls, set block-size' notes
    expect_output 'new-file-size changes nothing' notes
    expect_json result.json '.bytes_read == 8192 * .by_op.read.count'
}

test_fit_says_how_well_it_matches() {
    expect_status 0 nfsplay fit "$(capture build-v3)" -o fitted
    expect_message '^Mix: calls in common +100.0% +(99|100)\.[0-9]% +close$'
    expect_message '^Bytes read +654 KiB +[0-9]+ KiB +close$'
    expect_message '^Bursts: most calls in 100 ms +[0-9]+ +[0-9]+ +differs$'
    expect_output '^# Sequential share of reads +100.0% +100.0% +close$' fitted
}
