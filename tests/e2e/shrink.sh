# shellcheck shell=bash
# From a wrong answer to a small reproducer: findings, evidence and shrink.
source tests/e2e/lib.sh

expect_sound_elsewhere() {
    nfsplay replay "$1" --speed max --verify --quiet --json sound.json >/dev/null
    expect_json sound.json '.mismatches.count == 0 and .ops.matched + .side_ops.matched > 0'
}

# expect_shrinks FAULT LOAD MOST_CALLS ASPECT [OPTION...]
expect_shrinks() {
    serve --fault "$1"
    nfsplay shrink "$2" --target "$SERVER_URL" -o small.feut --json small.json --quiet "${@:5}" >stdout
    expect_json small.json ".calls <= $3 and .calls_before > 100 and .complete and .shown.times > 0"
    expect_json small.json ".finding.aspect == \"$4\" and (.built_in_server_agrees | not)"
    expect_sound_elsewhere small.feut
    nfsplay clean --target "$SERVER_URL" --dry-run --json left.json >/dev/null
    expect_json left.json '.removed + .in_use + .kept == []'
    serve_stop
}

test_a_fault_that_always_strikes_shrinks_to_a_call_or_two() {
    expect_shrinks lost-chmod "$(capture perms-v3)" 1 mode
    expect_shrinks lost-chown "$(capture corners-v3)" 1 owner
    expect_shrinks no-permissions "$(capture perms-v3)" 1 access
    expect_json small.json '.shown.times == .shown.replays'
    expect_output '^# nfsplay script 1$'
    expect_output "^  nfsplay replay small.feut --target $SERVER_URL --speed max --verify\$"
}

test_a_fault_that_strikes_now_and_then_is_tried_again() {
    expect_shrinks corrupt-read "$(capture perms-v3)" 1 data
    expect_json small.json '.shown == {times: 8, replays: 24} and (.script | test("read .* length=1 "))'
}

test_a_workload_becomes_a_trace() {
    expect_shrinks lost-remove:3 metadata 2 listing --files 20 --rate 300 --duration 1s
    expect_json small.json '.finding.earlier.op == "remove"'
}

test_the_guilty_write_is_kept_under_its_earlier_name() {
    {
        printf '%s\n' 'create /tmp/f' 'write /tmp/f length=8k how=file_sync' 'rename /tmp/f to=/new/g'
        seq -f 'mkdir /other/%g' 100
        printf '%s\n' 'write /new/g offset=8k how=file_sync' 'read /new/g offset=100'
    } >script.txt
    serve --fault lost-stable:1
    expect_status 3 nfsplay replay script.txt --target "$SERVER_URL" --verify --json result.json
    expect_json result.json '.verify.first[0] | .record == 105 and .earlier == {record: 2, op: "write", path: "/tmp/f"}'
    expect_output 'last set by record 2, write /tmp/f'
    serve_stop
    expect_shrinks lost-stable:1 script.txt 2 data
}

test_a_true_fault_of_ganesha_shrinks() {
    ganesha --size 64m
    ganesha.nfsd -v | grep -q 'V4\.3' || skip "the fault is one of NFS-Ganesha 4.3"
    nfsplay shrink "$(capture churn-v40)" --target "$NFS_URL" -o small.feut --json small.json --quiet >&2
    expect_json small.json '.calls_before == 3542 and .calls <= 6 and .finding.aspect == "size"'
    expect_equal "$(ls -A "$NFS_DIR")" ''
    expect_sound_elsewhere small.feut
}

test_no_fault_and_a_fault_that_does_not_come_back_are_failures() {
    seq -f 'read /f offset=%g length=1' 20 >script.txt
    expect_failure 'no wrong answer and no mismatch' nfsplay shrink script.txt -o small.feut
    serve --fault corrupt-read:1000
    # With the one that reads the file back, 990 reads.
    seq -f 'read /f offset=%g length=1' 989 | nfsplay replay - --target "$SERVER_URL" --verify >/dev/null
    expect_failure 'did not come back' nfsplay shrink script.txt --target "$SERVER_URL" -o small.feut
    [[ ! -e small.feut ]] || fail "a trace was written"
}

test_stop_at_first_ends_the_run_and_keeps_its_folder() {
    { printf '%s\n' 'create /f' 'remove /f' 'lookup /f noent' && seq -f 'mkdir /%g' 50; } >script.txt
    serve --fault lost-remove:1
    expect_status 3 nfsplay replay script.txt --target "$SERVER_URL" --stop-at-first --json result.json
    expect_json result.json '.kept and (.complete | not) and .by_op.mkdir.matched == null'
    expect_json result.json '.mismatches.first[0] | .record == 3 and .earlier.record == 2'
    expect_status 0 nfsplay replay <(echo 'mkdir /a') --target "$SERVER_URL" --stop-at-first --json result.json
    expect_json result.json '.kept | not'
}

test_the_result_names_the_slowest_and_the_unanswered_calls() {
    nfsplay replay "$(capture perms-v3)" --speed max --quiet --json result.json >stdout
    expect_json result.json '.unanswered == [] and (.slowest | length == 10 and . == sort_by(-.latency_us))'
    expect_json result.json '.slowest[0].latency_us >= .latency_us.max * 0.999'
    serve --fault silent:40
    seq -f 'mkdir /%g' 100 >script.txt
    expect_status 1 nfsplay replay script.txt --target "$SERVER_URL" --timeout 1s --json result.json
    expect_json result.json '.unanswered | length == 1 and (.[0] | .op == "mkdir" and .path == "/\(.record)")'
    expect_output 'never answered'
}

test_a_run_writes_its_own_capture() {
    printf '%s\n' 'create /f' 'write /f length=1M' 'read /f length=1M' 'lookup /g noent' >script.txt
    touch run.pcap
    nfsplay replay script.txt --pcap run.pcap --quiet >/dev/null
    expect_equal "$(stat -c %a run.pcap)" 600
    dissect run.pcap -Y 'nfs.count3 == 1048576 || nfs.status3 == 2 || _ws.malformed' -T fields \
        -e rpc.procedure -e rpc.msgtyp -e nfs.count3 2>/dev/null >seen.txt
    expect_equal "$(grep 1048576 seen.txt | cut -f 1,2 | xargs)" '7 0 7 1 6 0 6 1'
    expect_output $'^3\t1' seen.txt
    expect_status 2 nfsplay replay script.txt --pcap run.pcap --target "$PWD"
    expect_message 'cannot work with a folder'
    expect_failure 'it holds a script' nfsplay replay "$DATA/typed.script" --pcap script.txt
}

test_a_long_capture_keeps_its_end() {
    { seq -f 'write /f offset=%gM length=1M' 20 && echo 'setattr /f size=12345'; } >script.txt
    expect_status 0 nfsplay replay script.txt --pcap run.pcap --pcap-limit 8M
    expect_message 'the capture lacks [0-9]+ messages'
    (($(stat -c %s run.pcap) <= 8 << 20)) || fail "the capture is too large"
    nfsplay dump run.pcap --quiet >calls.txt
    expect_output ' setattr .* size=12345 ' calls.txt
}

test_the_capture_of_a_shrunk_trace_shows_its_fault() {
    expect_shrinks wrong-size:2 "$(capture perms-v3)" 1 size --pcap small.pcap
    dissect small.pcap -Y 'nfs.fattr3.type == 1' -T fields -e nfs.fattr3.size >sizes.txt 2>/dev/null
    expect_output "^$(jq -r .finding.got small.json)(,|\$)" sizes.txt
}

test_a_server_that_removes_nothing_is_told_of() {
    printf '%s\n' 'mkdir /d' 'create /d/f' 'remove /d/f' 'lookup /d/f noent' >script.txt
    serve --fault lost-remove:1
    expect_status 0 nfsplay shrink script.txt --target "$SERVER_URL" -o small.feut --json small.json
    expect_json small.json '.calls == 2 and .finding.earlier.op == "remove"'
    expect_message 'would not delete [0-9]+ folders'
}

test_the_budget_ends_a_replay_that_is_under_way() {
    printf '%s\n' 'mkdir /a' 'mkdir /b at=1h' >script.txt
    mkdir target
    expect_failure 'budget was spent' nfsplay shrink script.txt --target ./target --speed 1 --budget 200ms -o small.feut
    expect_equal "$(ls -A target)" ''
}
