# shellcheck shell=bash
# The engine against a built-in server that is slow, wrong or in trouble.
source tests/e2e/lib.sh

# replay_with_fault STATUS FAULT [OPTION...]
replay_with_fault() {
    serve --fault "$2"
    expect_status "$1" nfsplay replay "$(capture corners-v3)" --target "$SERVER_URL${QUERY:-}" --speed max \
        --verify --json result.json "${@:3}"
    serve_stop
}

test_each_wrong_answer_is_caught() {
    for case in 'lost-write:data|size' corrupt-read:data wrong-size:size 'lost-remove:status|listing'; do
        replay_with_fault 3 "${case%:*}"
        # shellcheck disable=SC2016
        expect_json result.json 'any(.verify.first[]; (.aspect | test($aspect)) and .path != "" and .expected != .got)' --arg aspect "${case#*:}"
    done
}

test_wrong_answers_are_reported_though_the_build_fails() {
    replay_with_fault 3 garbage --depth 1 --timeout 2s # one at a time, the same reply is always spoilt
    expect_message 'wrong answer.*cannot build the initial image'
    expect_json result.json '(.complete | not) and .ops.total == 0 and (.verify.first | length) > 0'
}

test_an_interrupt_while_preparing_replaces_an_old_result() {
    echo '{"complete": true}' >result.json
    mkfifo capture
    nfsplay replay capture --json result.json >stdout 2>stderr &
    exec 3>capture
    # ThreadSanitizer can lose a signal that comes as a program enters its first blocking call.
    wait_for grep -q '^State:.S' "/proc/$!/status"
    kill -INT $!
    exec 3>&-
    expect_status 130 wait $!
    expect_json result.json '(.complete | not) and .ops.total == 0'
}

test_a_closed_pipe_is_no_failure_and_a_full_disk_is_one() {
    serve
    local replay=(nfsplay replay "$(capture churn-v3)" --target "$SERVER_URL" --speed max)
    "${replay[@]}" | true
    if "${replay[@]}" >/dev/full 2>stderr; then fail "the lost report went unnoticed"; fi
    expect_message 'standard output: No space'
}

test_trouble_is_survived_and_counted() {
    for case in jukebox:jukebox drop-connection:reconnects lost-reply:retransmissions short-io:short_reads \
        short-io:short_writes fragments:fragmented_replies new-verifier:verifier_changes; do
        replay_with_fault 0 "${case%:*}"
        expect_json result.json ".ops.matched == 401 and .events.${case#*:} > 0"
    done
}

test_a_lost_reply_to_the_making_of_the_folder_is_survived() {
    nfsplay prepare "$(capture churn-v3)" --to 10ms -o t.feut >stdout
    for every in 2 3; do
        serve --fault "lost-reply:$every"
        expect_status 0 nfsplay replay t.feut --target "$SERVER_URL" --speed max --depth 1
        serve_stop
    done
}

test_lost_datagrams_are_sent_again() {
    QUERY='?proto=udp' replay_with_fault 0 lost-reply:1300
    expect_json result.json '.ops.matched == 401'
    expect_output 'struck by lost-reply: [1-9]' serve.log
}

test_a_silent_server_ends_the_run_with_a_partial_result() {
    serve --fault silent:1000
    expect_failure 'has not answered for' nfsplay replay "$(capture churn-v3)" --target "$SERVER_URL" \
        --speed max --timeout 1s --json result.json
    expect_message 'nfsplay clean'
    expect_json result.json '(.complete | not) and .ops.matched > 500 and .ops.failed > 0'
}

test_a_server_that_fills_up_ends_the_run_with_a_partial_result() {
    serve --fault full:200
    expect_failure 'export is full' nfsplay replay "$(capture churn-v3)" --target "$SERVER_URL" --speed max --json result.json
    expect_json result.json '(.complete | not) and .ops.matched > 500 and .ops.total < 3364'
}

test_garbage_neither_crashes_nor_hangs_a_run() {
    for every in 7 150 601; do
        serve --fault "garbage:$every"
        local status=0
        nfsplay replay "$(capture churn-v3)" --target "$SERVER_URL" --speed max --verify --timeout 200ms >stdout 2>stderr || status=$?
        [[ $status == [013] ]] || fail "status $status"
        serve_stop
        expect_output 'struck by garbage: [1-9]' serve.log
    done
}

test_scaling_in_time_and_space_combine() {
    nfsplay prepare "$(capture churn-v3)" -o t.feut --json prepared.json >stdout
    nfsplay replay t.feut --speed 50 --copies 3 --stagger 100ms --order fine --json - >result.json
    expect_json result.json '.ops.matched == 3 * 3364 and .clients == 9 and .elapsed_s >= .scheduled_s'
    # shellcheck disable=SC2016
    expect_json result.json '.scheduled_s - $trace[0].duration_s / 50 | . > 0 and . < 0.1' --slurpfile trace prepared.json
    expect_json result.json '([.timeline[].ops] | add) == .ops.total and ([.by_op[].count] | add) == .ops.total'
}

test_the_warm_up_and_what_follows_the_duration_are_not_measured() {
    nfsplay prepare "$(capture churn-v3)" -o t.feut >stdout
    nfsplay replay t.feut --warmup 2s --speed max --json - >result.json
    expect_json result.json '.warmup_ops > 100 and .warmup_ops + .ops.matched == 3364'
    nfsplay replay t.feut --speed 20 --duration 100ms --json - >result.json
    expect_json result.json '.complete and .ops.total > 100 and .ops.total < 3364 and .elapsed_s >= 0.1'
    expect_failure 'nothing to measure' nfsplay replay t.feut --warmup 1h
}

# With calls that take 2 ms the prediction is nearly all of the time; a busy machine only adds to it.
test_a_replay_never_beats_its_predicted_rate_and_has_its_concurrency() {
    nfsplay prepare "$(capture churn-v3)" --to 3s -o t.feut >stdout
    nfsplay info t.feut --concurrency --window 64 --latency 2ms --json - >info.json
    serve --workers 1000 --service-time 2ms
    for order in object fine; do
        nfsplay replay t.feut --target "$SERVER_URL" --speed max --window 64 --order $order --json - >result.json
        # shellcheck disable=SC2016
        expect_json result.json '($info[0].concurrency[] | select(.order == $order)) as $predicted |
            .ops_per_s <= $predicted.ops_per_s * 1.01 and
            (.ops_per_s * .latency_us.mean / 1e6 / $predicted.mean_in_flight | . > 0.5 and . < 1.5)' \
            --slurpfile info info.json --arg order $order
    done
}

test_a_call_dropped_over_tcp_is_sent_again() {
    serve --fault ignore:500
    nfsplay run --mix getattr:1 --files 1 --rate 10000 --duration 100ms --target "$SERVER_URL" \
        --timeout 3s --json - >result.json
    expect_json result.json '.ops.matched == 1000 and .events.retransmissions >= 2 and .events.reconnects == 0'
}

test_large_reads_are_counted_whole_among_other_replies() {
    nfsplay run database --mix read:1,readdirplus:1,getattr:1 --files 1 --file-size 4MiB --block-size 1MiB \
        --read-size 1MiB --rate 3000 --duration 50ms --json - >result.json
    expect_json result.json '.ops.matched == 150 and .by_op.read.count > 30 and .bytes_read == .by_op.read.count * 1048576 and .events.malformed_replies == 0'
}
