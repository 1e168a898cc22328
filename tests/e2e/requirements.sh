# shellcheck shell=bash
# Use in CI: --require, and compare on saved results.
source tests/e2e/lib.sh

LOAD=(--mix getattr --files 2 --max-depth 1 -q)

test_a_requirement_decides_the_status() {
    serve --workers 8 --service-time 5ms
    local run=(nfsplay run "${LOAD[@]}" --rate 200 --duration 300ms --target "$SERVER_URL" --json result.json)
    expect_status 0 "${run[@]}" --require 'p99<5s' --require 'p95 >= 5ms' --require 'getattr.mean>4ms' \
        --require 'response.max<5s' --require 'throughput>0.01k' --require 'MB/s<1' --require mismatches=0 --require 'skipped<1%'
    expect_json result.json '(.requirements | length) == 8 and all(.requirements[]; .holds)'
    expect_status 4 "${run[@]}" --require mismatches=0 --require 'p99<4ms' --require 'throughput>1MB/s' --require 'read.p50<1s'
    expect_message '--require "p99<4ms" does not hold: it is [0-9.]+ ms'
    expect_json result.json '[.requirements[].holds] == [true, false, false, false] and .requirements[1].value == .latency_us.p99'
}

test_other_failures_come_first_and_an_invalid_result_meets_nothing() {
    serve --fault corrupt-read:1
    expect_status 3 nfsplay replay "$DATA/version-1.feut" --speed max --verify --target "$SERVER_URL" --require 'p99<1us'
    expect_status 1 nfsplay replay absent.feut --require 'p99<1us'
    serve --fault no-permissions
    expect_status 4 nfsplay replay "$(capture perms-v3)" --speed max --target "$SERVER_URL" --require 'p99<1h' --require 'mismatches<=3'
    expect_output 'p99<1h FAILS: .* not valid'
}

test_a_faulty_requirement_is_wrong_usage() {
    local condition
    for condition in p99 'p99<5' 'p99<<5ms' 'slowdown<2' 'reed.p99<1s' 'read.throughput>1' '<1' 'throughput>fast' 'throughput>1Gb/s'; do
        expect_status 2 nfsplay run "${LOAD[@]}" --require "$condition"
    done
    expect_status 2 nfsplay run "${LOAD[@]}" --require 'thruoghput>1'
    expect_message 'Did you mean "throughput"'
}

test_every_measuring_command_takes_requirements() {
    serve --workers 4 --service-time 8ms
    local slow=$SERVER_URL short=(--duration 100ms --threshold 1s)
    expect_status 4 nfsplay replay "$(capture perms-v3)" --pace clients --max-gap 1ms --require 'slowdown<0.0001'
    expect_status 4 nfsplay postmark --require 'throughput<1' <<<$'set number 5\nset transactions 5'
    expect_status 0 nfsplay sweep "${LOAD[@]}" "${short[@]}" --rates 100,200 --require 'throughput>150' --require 'p99<1s'
    expect_status 4 nfsplay peak "${LOAD[@]}" "${short[@]}" --start 100 --max-rate 100 --require 'throughput>150'
    expect_status 4 nfsplay surface "${LOAD[@]}" "${short[@]}" --start 100 --max-rate 100 --factor clients=1,2 --require 'throughput>150'
    serve
    local compare=(nfsplay compare "${LOAD[@]}" --rate 100 --duration 100ms --trials 2 --require 'slowdown<1.5')
    expect_status 4 "${compare[@]}" --target "$SERVER_URL" --target "$slow" --label old --label new --json result.json --html page.html
    expect_json result.json '[.servers[] | .server + .label] == ["Aold", "Bnew"] and .comparisons[0].label == "new"'
    expect_output 'new against old' page.html
    expect_status 0 "${compare[@]}" --target "$slow" --target "$SERVER_URL"
}

save() {
    nfsplay run "${LOAD[@]}" --rate 100 --duration 600ms --target "$SERVER_URL" --json "$1.json" "${@:2}" >/dev/null
}

test_saved_results_show_a_regression() {
    local round
    serve --workers 8 --service-time 5ms
    for round in 1 2 3; do save "old$round" --label old; done
    serve --workers 64 --service-time 60ms
    for round in 1 2 3; do save "new$round" --label new; done
    save other --files 11
    expect_status 4 nfsplay compare old1.json new1.json --require 'slowdown<1.5' --json result.json --html page.html
    expect_output 'new is slower than old'
    expect_output 'One run does not show'
    expect_fit stdout stderr
    expect_json result.json '.saved and (.comparisons[0].overall.latency | .interval[0] > 0.5 and .interval[1] / .change > 1.14)'
    expect_status 0 nfsplay compare old1.json old1.json --require 'slowdown<1.5' --json result.json
    expect_json result.json '.comparisons[0].verdict == "no measurable difference"'
    expect_status 0 nfsplay compare new?.json old?.json --json result.json
    expect_json result.json '.rounds == 3 and .comparisons[0].verdict == "faster" and .servers[0].label == "new"'
    expect_failure 'given twice' nfsplay compare old1.json old1.json new1.json
    jq '.label = "new" | .settings.age = true' old2.json >good.json
    expect_status 4 nfsplay compare old1.json good.json new1.json --require 'mean<15ms'
    expect_output 'differ in "settings.age"'
    expect_failure 'not of the same load .* "files"' nfsplay compare old1.json other.json
    jq '.valid = false | .invalid_because = ["It was \u001b[31mbad."]' new1.json >bad.json
    expect_status 4 nfsplay compare old1.json bad.json --require 'slowdown<100'
    expect_output 'cannot be compared'
    expect_no_output $'\e'
}

test_results_of_the_first_release_can_be_compared() {
    local kind
    for kind in replay run postmark peak; do
        expect_status 0 nfsplay compare "$ROOT/tests/fuzz/seeds/report/$kind.json"{,} --html page.html --json result.json
        expect_json result.json '.comparisons[0] | .verdict != "faster" and .verdict != "slower"'
    done
    expect_failure 'is not a result of replay' nfsplay compare "$ROOT/tests/fuzz/seeds/report/info.json"{,}
}
