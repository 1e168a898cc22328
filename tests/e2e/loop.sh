# shellcheck shell=bash
# replay --loop.
source tests/e2e/lib.sh

CLEAN='.valid and .ops.mismatched == 0 and .side_ops.mismatched == 0 and .events.repairs_failed == 0'

# Its pauses are gone, so that a round takes a known time on any machine.
loop_rounds() {
    local trace=$1 rounds=$2 calls
    calls=$(nfsplay info "$trace" -q --json - | jq .calls)
    nfsplay replay "$trace" --loop --max-gap 1us --speed "$(jq -n "$calls * $rounds / 1e6")" \
        --duration 1s -q "${@:3}"
}

test_every_round_gets_the_traced_answers() {
    ganesha --nlm
    local run name version order seconds
    for run in 'corners-v3 3 fine' 'corners-v42 4.2 object' 'held-v41 4.1 object' 'perms-v3 3 captured'; do
        read -r name version order <<<"$run"
        for seconds in 1 3 9; do # as long as this machine needs to play on trees that were put back
            nfsplay replay "$(capture "$name")" --loop --speed max --duration "${seconds}s" --order "$order" --verify -q \
                --target "$NFS_URL?version=$version" --json result.json
            expect_json result.json "$CLEAN and .verify.wrong_answers == 0 and .settings.loop"
            [[ $(jq '.rounds > 3' result.json) == false ]] || break
        done
        expect_json result.json '.rounds > 3'
    done
    expect_equal "$(ls -A "$NFS_DIR")" ''
}

test_the_space_stays_bounded() {
    serve --capacity 24MB
    nfsplay replay "$(capture corners-v3)" --loop --speed max --duration 2s -q --target "$SERVER_URL" --json result.json
    expect_json result.json "$CLEAN and .bytes_written > 30e6"
}

test_rounds_follow_each_other_without_a_pause() {
    loop_rounds "$(capture corners-v3)" 5 --copies 2 --engines 2 --json result.json
    expect_json result.json "$CLEAN and (.rounds - 5 | fabs) < 0.5 and .engines == 2 and .settled == null"
    expect_json result.json '(.offered_ops_per_s / 4010 - 1 | fabs) < 0.05 and (.by_client | length) > 0'
}

test_a_wrong_answer_names_a_record_of_the_trace() {
    serve --fault corrupt-read:200
    expect_status 3 nfsplay replay "$(capture corners-v3)" --loop --speed max --duration 1s --verify \
        --target "$SERVER_URL" --json result.json
    expect_json result.json '[.verify.first[].record] | length > 0 and all(. < 600)'
}

test_a_loop_needs_an_end() {
    expect_status 2 nfsplay replay "$(capture corners-v3)" --loop
    expect_message 'needs a --duration'
}

test_a_loop_far_beyond_the_servers_reach_ends() {
    nfsplay replay "$(capture churn-v3)" --loop --speed 1000000 --duration 1s --json result.json >stdout
    expect_json result.json '.skips_estimated and .skips.cut_off > 1e8 and (.valid | not)'
    expect_output 'so estimated'
}
