# shellcheck shell=bash
# --pace clients, info --added-latency, and compare on a trace.
source tests/e2e/lib.sh

RECORDED=$DATA/jobs

test_racing_clients_keep_their_order_on_ganesha() {
    ganesha
    nfsplay replay "$(capture churn-v3)" --target "$NFS_URL" --pace clients --speed max --keep --dir kept \
        --json result.json
    expect_json result.json '.ops.matched == 3364 and .settings.order == "fine" and .settings.pace == "clients"'
    expect_json result.json '[.by_client[].address] == ["192.0.2.11", "192.0.2.12", "192.0.2.13"]'
    expect_json result.json '([.by_client[].calls] | add) == 3364 and .critical_path.thinking_s == 0'
    expect_tree churn-v3 "$NFS_DIR/kept/copy-1"
}

test_compounds_and_repairs_are_paced_over_each_version() {
    ganesha
    local version
    for version in 3 4.2; do
        nfsplay replay "$(capture corners-v42)" --target "$NFS_URL?version=$version" --pace clients --speed 50 \
            --copies 2 --verify --json result.json
        expect_json result.json '.ops.total == 958 and .ops.mismatched == 0 and .verify.wrong_answers == 0'
    done
    vary-capture "$(capture build-v3)" lose=10
    nfsplay replay lose=10.pcap --target "$NFS_URL" --pace clients --speed max --json result.json
    expect_json result.json '.ops.mismatched == 0 and .events.repairs_sent > 0 and .events.repairs_failed == 0'
}

test_the_result_leads_with_the_answer() {
    serve --workers 64 --service-time 1ms
    nfsplay replay "$RECORDED/pair-v3.40ms.feut" --target "$SERVER_URL" --pace clients --speed 100 \
        --json result.json --html page.html >stdout
    expect_equal "$(head -c 14 stdout)" 'The work took '
    expect_output '^192\.0\.2\.12 +[0-9]+ +[0-9.]+ s'
    expect_output '^Waiting for'
    expect_output 'The work took .*against 20.2 s in the capture' page.html
    expect_json result.json '(.slowdown * .traced_elapsed_s / .elapsed_s - 1 | fabs) < 1e-6'
    expect_json result.json '.critical_path | (.waiting_s / ([.by_op[].waiting_s] | add) - 1 | fabs) < 1e-6'
    expect_json result.json '.elapsed_range_s[0] < .elapsed_s and .elapsed_s < .elapsed_range_s[1]'
    expect_json result.json '.critical_path.waiting_s > 0.2 and .critical_path.waiting_s < .elapsed_s'
}

# Each job was really run at each distance. What its calls took there on average is all that is added.
test_added_latency_predicts_the_recorded_jobs() {
    local job from to added
    for job in untar-v3 untar-v41 scan-v3 parallel-v3 stream-v3 pair-v3; do
        while read -r from to; do
            nfsplay info "$RECORDED/$job.${from}ms.feut" --added-latency 0 --json from.json >/dev/null
            expect_json from.json '(.prediction.slowdown - 1 | fabs) < 0.001'
            nfsplay info "$RECORDED/$job.${to}ms.feut" --json to.json >/dev/null
            added=$(jq -s '.[1].traced_latency_us.mean - .[0].traced_latency_us.mean | round' from.json to.json)
            nfsplay info "$RECORDED/$job.${from}ms.feut" --added-latency "${added}us" --json from.json >/dev/null
            # shellcheck disable=SC2016  # jq's variable.
            expect_json from.json '(.predicted_elapsed_s / $to[0].duration_s - 1 | fabs) < 0.07' --slurpfile to to.json
        done <<<$'10 40\n40 10'
    done
    expect_status 2 nfsplay info "$DATA/version-1.feut" --added-latency 10
    expect_message 'takes a time with its unit'
}

test_the_range_holds_the_recorded_jobs() {
    local job move
    while read -r job; do
        for move in 0:40 10:40 40:10; do
            nfsplay info "$RECORDED/$job.${move%:*}ms.feut" --added-latency "$((${move#*:} - ${move%:*}))ms" --json - |
                jq -c --arg job "$job" --arg move "$move" --argjson truth "$(awk -v job="$job" -v to="${move#*:}" \
                    '$2 == job && $3 == to { print ($4 + $NF) / 2 }' "$RECORDED/times.tsv")" \
                    '.predicted_elapsed_s as $time | .elapsed_range_s as [$low, $high] | .prediction.range_causes +
                    {$job, $move, holds: ($low <= $truth and $truth <= $high), error: ($time / $truth - 1),
                    width: ([$high / $time - 1, 1 - $low / $time] | max)}'
        done
    done < <(cut -f 2 "$RECORDED/times.tsv" | uniq) | jq -s . >moves.json
    expect_json moves.json 'length == 42 and (map(select(.holds)) | length) >= 38 and (map(.width) | sort[21]) <= 0.12'
    expect_json moves.json 'map(select(.job == "make-v3")) | all(.queue[1] - .queue[0] > 0.1 and .error < 0.3)'
    expect_json moves.json 'map(select(.job == "untar-v3")) | all(.queue == [0, 0])'
}

test_several_traces_are_told_apart() {
    nfsplay info "$RECORDED"/{pair,bulk}-v3.40ms.feut "$RECORDED/parallel-v3.0ms.feut" --added-latency 40ms \
        --json info.json | tr '\n' ' ' >stdout
    expect_json info.json '[.prediction.by_client[].load[:4]] == ["pair", "pair", "bulk", "para"]'
    expect_output 'It is worst for 192.0.2.11 in parallel-v3.0ms.feut'
}

test_compare_keeps_run_time_and_capacity_apart() {
    serve --workers 1 --service-time 3ms
    local narrow=$SERVER_URL
    serve --workers 256 --service-time 25ms
    nfsplay prepare "$RECORDED/untar-v3.0ms.feut" --from 1s --to 1.25s -o short.feut >/dev/null
    nfsplay compare short.feut --target "$narrow" --target "$SERVER_URL" \
        --duration 20ms --trials 3 --confidence 50 --max-copies 1 --json compare.json --title 'Near <or> far' \
        --html page.html >stdout
    expect_json compare.json '.comparisons[0].overall | .run_time.verdict == "slower" and .latency.change > 0'
    expect_json compare.json '.conclusion | test("The work takes [0-9.]+% more time on B")'
    expect_json compare.json 'all(.trials[]; .run_time_s > 0)'
    expect_json compare.json 'all(.servers[]; .headroom.copies >= 1 and .elapsed_range_s[0] < .elapsed_s)'
    # One copy cannot fill 256 workers.
    expect_json compare.json '.servers[1].lower_bound and .comparisons[0].overall.throughput.verdict != "slower"'
    expect_equal "$(grep -o '<h[12]>[^<]*' page.html | cut -c 5- | paste -sd /)" \
        'Near &lt;or&gt; far/The load/How the servers differ/What was adapted or fell short/Method/To repeat this/To learn more'
}

test_peak_finds_the_headroom_and_report_arranges_it_by_server() {
    serve --workers 1 --service-time 5ms
    nfsplay prepare "$RECORDED/untar-v3.0ms.feut" --from 1s --to 1.4s -o short.feut >/dev/null
    local load=(short.feut --target "$SERVER_URL" --label filer --pace clients)
    nfsplay peak "${load[@]}" --slowdown 20% --max-copies 2 --json peak.json --html page.html >stdout
    expect_json peak.json '.headroom | .copies >= 1 and .trials[0].copies == 1 and (.lower_bound | type) == "boolean"'
    expect_output 'The server has room for'
    expect_output 'Run time as the load grows' page.html
    nfsplay replay "${load[@]}" --json replay.json >stdout
    nfsplay report peak.json replay.json -o page.html
    expect_equal "$(grep -c "^<tr><td class='text'>filer<small.* ms<small>.*×<small>" page.html)" 1
    expect_output '<h1>filer \(peak\): Headroom' page.html
    expect_status 2 nfsplay peak mail --slowdown 20%
    expect_message 'are for traces'
}

test_a_full_temporary_folder_is_named() {
    isolate
    "$ROOT/tools/bench/multiply-capture" "$(capture churn-v3)" 30 | nfsplay prepare - -o large.feut >/dev/null
    mkdir small && mount -t tmpfs -o size=64k tmpfs small
    TMPDIR=small expect_failure 'temporary file: No space' nfsplay info large.feut --added-latency 1ms
}

test_compare_without_room_for_paced_trials_says_so() {
    serve --workers 64 --service-time 2ms
    nfsplay compare "$RECORDED/pair-v3.40ms.feut" --target "$SERVER_URL" --target "$SERVER_URL" --max-gap 1m \
        --trials 2 --max-copies 1 --budget 90s --json compare.json >stdout
    expect_json compare.json '.notes | any(test("no room to measure how long")) and any(test("mostly wait behind"))'
}

test_a_depth_that_holds_clients_back_is_named() {
    serve --workers 64 --service-time 2ms
    nfsplay replay "$RECORDED/parallel-v3.40ms.feut" --target "$SERVER_URL" --pace clients --speed max --depth 1 \
        --json result.json >stdout
    expect_json result.json '.limited_by == "generator" and .critical_path.held_s > .elapsed_s / 4'
    tr '\n' ' ' <stdout >unwrapped
    expect_output 'nfsplay held calls back' unwrapped
}
