# shellcheck shell=bash
# sweep, peak, surface and compare against real servers. The trials are short and the machine may
# be busy, so these check what must hold at any speed; the unit tests check the accuracy.
source tests/e2e/lib.sh

GETATTRS=(webserver --mix getattr:1 --files 2 --folders-per-folder 0)

test_sweep_goes_past_saturation() {
    serve --workers 1 --service-time 10ms
    nfsplay sweep "${GETATTRS[@]}" --target "$SERVER_URL" --rates 2000,20 --duration 300ms \
        --threshold 100ms --depth 8 --json sweep.json --csv sweep.csv >stdout 2>stderr
    expect_json sweep.json '[.points[].offered_ops_per_s] == [20, 2000]'
    expect_json sweep.json '.points[0].verdict == "sustained" and .points[1].verdict != "sustained"'
    expect_json sweep.json '.points[1].ops_per_s <= 101 and .points[1].unanswered_share > 0.5'
    expect_json sweep.json '(.overall_response_time_ms * 2 / .points[0].response_mean_ms - 1 | fabs) < 1e-6'
    expect_output 'Overall|Response Time is'
    expect_message '^trial +2: [0-9.]+ of 2,000 op/s'
    expect_equal "$(wc -l <sweep.csv)" 3
}

test_peak_stops_at_the_highest_rate_allowed() {
    nfsplay peak "${GETATTRS[@]}" --max-rate 200 --start 200 --duration 50ms --threshold 10m \
        --quiet --json - >peak.json 2>stderr
    expect_json peak.json '.outcome == "max_rate" and .lower_bound and .interval[1] == null'
    expect_json peak.json '.peak_ops_per_s <= 200 and (.conclusion | test("at least"))'
    expect_no_output . stderr
}

test_a_trace_that_gives_out_is_a_lower_bound() {
    nfsplay peak "$(capture corners-v3)" --max-copies 1 --start 2000 --accuracy 60 \
        --duration 50ms --threshold 10m --json peak.json >stdout
    expect_json peak.json '.outcome == "trace" and .lower_bound and .interval[1] == null'
    expect_output 'The trace could not load'
    expect_json peak.json '(.times_busiest_second * .profile.busiest_second_calls / .peak_ops_per_s - 1 | fabs) < 1e-6'
}

test_the_budget_stops_an_image_that_would_take_minutes() {
    serve --workers 4 --service-time 2ms
    expect_status 1 timeout 60 nfsplay peak "${GETATTRS[@]}" --files 200000 --file-size 0 \
        --target "$SERVER_URL" --depth 8 --duration 50ms --budget 200ms --json peak.json
    expect_json peak.json '.outcome == "budget" and .trials == [] and .peak_ops_per_s == null'
    expect_output 'time budget ran out'
    expect_no_output . stderr
}

test_interrupted_peak_reports_what_it_has() {
    local status=0
    nfsplay peak "${GETATTRS[@]}" --search linear --step 1 --duration 50ms --threshold 10m \
        --json peak.json 2>log &
    wait_for has_logged $! log 'trial +3'
    kill -INT $!
    wait $! || status=$?
    expect_equal $status 130
    expect_json peak.json '.outcome == "stopped" and (.complete | not) and (.trials | length) >= 3'
}

quick_surface() {
    nfsplay surface webserver --mix getattr:1 --folders-per-folder 0 --max-rate 500 --start 500 --no-seeding \
        --duration 20ms --threshold 10m --factor files=5,10 "$@"
}

test_surface_resumes_and_keeps_values_out_of_the_shell() {
    # shellcheck disable=SC2016  # These are for the command's shell, or for none.
    local arguments=(--factor 'my-note=$(touch oops)' --json surface.json --configure
        'echo "$NFSPLAY_FILES $NFSPLAY_MY_NOTE" >>log; [ $NFSPLAY_FILES = 5 ] || [ -e mended ]')
    expect_failure 'at files=10, .* failed with status 1' quick_surface "${arguments[@]}"
    expect_json surface.json '[.cells[].status] == ["lower_bound", "unknown"]'
    cp nfsplay-surface-*.state saved
    expect_failure 'different search: "seed"' quick_surface "${arguments[@]}" --state saved --seed 2
    expect_failure 'different search: "workload.parameters"' quick_surface "${arguments[@]}" --state saved --links 3
    sed 's/"offered_ops_per_s": 500/"offered_ops_per_s": -7/' saved >damaged
    expect_failure 'damaged: trial 1' quick_surface "${arguments[@]}" --state damaged

    touch mended
    expect_status 0 quick_surface "${arguments[@]}"
    expect_message 'resuming after'
    expect_json surface.json '.complete and [.cells[].status] == ["lower_bound", "lower_bound"]'
    expect_equal "$(cut -d ' ' -f 1 log | xargs)" '5 10 10'
    expect_output '^5 \$\(touch oops\)$' log
    expect_equal "$(find . -name oops -o -name '*.state')" ''
}

test_compare_finds_a_slower_server() {
    serve --workers 8 --service-time 1ms
    local fast=$SERVER_URL
    serve --workers 8 --service-time 40ms
    nfsplay compare "${GETATTRS[@]}" --target "$fast" --target "$SERVER_URL" \
        --rate 100 --duration 30ms --trials 4 --confidence 50 --json compare.json >stdout
    expect_json compare.json '[.trials[].server] | add == "ABBAABBA"'
    expect_json compare.json '.comparisons[0] | .verdict == "slower" and .by_op.getattr.change > 0'
    expect_output '^B is slower than A'
}

test_a_trace_is_searched_on_ganesha_and_leaves_nothing() {
    ganesha
    nfsplay sweep "$(capture build-v3)" --target "$NFS_URL" --copies 2 --rates 3000,4000 --duration 100ms \
        --threshold 10s --json sweep.json
    expect_json sweep.json 'all(.points[]; .copies == 2 and .played_share == 1)'
    expect_json sweep.json 'all(.points[]; .mismatched_share < 0.01)'
    expect_equal "$(ls -A "$NFS_DIR")" ''
}

test_wrong_usage_is_explained() {
    local message arguments
    while IFS='|' read -r message arguments; do
        # shellcheck disable=SC2086  # The words are meant to be split.
        expect_status 2 nfsplay $arguments
        expect_message "$message"
    done <<ROWS
--rates takes|sweep mail --rates 100,,200
--rates takes|sweep mail --rates 0
no room for a trial|peak mail --budget 1s
--files is for workloads|peak $(capture corners-v3) --files 3
at least one --factor|surface mail
no parameter of the load|surface mail --factor disks=1,2
factor files|surface mail --factor files=1,many
at least 6|surface mail --factor files=1,2,3 --factor links=1,2,3 --samples 5
2 to 8 times|compare mail --target 127.0.0.1:/
--speed is for traces|compare mail --target 127.0.0.1:/ --target 127.0.0.1:/ --speed 2
ROWS
}

test_surface_keeps_only_sound_trials() {
    serve --fault no-permissions
    local surface=(nfsplay surface "$(capture perms-v3)" --max-rate 2000 --start 2000 --no-seeding --duration 10ms
        --threshold 10m --factor depth=8 --target "$SERVER_URL" --json surface.json)
    expect_failure 'must be made again' "${surface[@]}"
    expect_json surface.json '.valid | not'
    serve_stop
    serve --port "$SERVER_PORT"
    expect_status 0 "${surface[@]}"
    expect_json surface.json '.valid and all(.cells[].trials[]; .verdict == "sustained")'
}
