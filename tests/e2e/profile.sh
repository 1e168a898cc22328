# shellcheck shell=bash
# The profile that info gives.
source tests/e2e/lib.sh

test_the_profile_agrees_with_wireshark() {
    local name
    for name in build-v3 vm-v3; do
        nfsplay info "$(capture $name)" --quiet --json info.json --html page.html >stdout
        wire-profile "$(capture $name)" >wire.json
        # shellcheck disable=SC2016  # jq's variable.
        expect_json info.json '.profile | {calls, busiest_second_calls, working_set_bytes,
            active_s: (.active_s | ceil), users: (.users | sort_by(.uid)), hot_bytes: [.hot_files[:3][].bytes],
            read: .reads.bytes, written: .writes.bytes, cache: [.cache[] | [.bytes, (.hit_share * 1e4 | round)]]
            } == $wire[0]' --slurpfile wire wire.json
        expect_output '^This load is '
        expect_output 'What a cache would serve' page.html
    done
}

test_several_traces_make_one_load() {
    nfsplay info "$DATA/jobs/stream-v3.0ms.feut" --json one.json >/dev/null
    nfsplay info "$DATA/jobs/stream-v3.0ms.feut"{,} --json two.json >/dev/null
    expect_json one.json '.profile | .hot_files[0].path == "/big" and .hot_folders[0].bytes == .reads.bytes + .writes.bytes'
    # shellcheck disable=SC2016  # jq's variable.
    expect_json two.json '[., $one[0]] | map([.calls, (.profile | .busiest_second_calls, .working_set_bytes)]) |
        .[0] == (.[1] | map(2 * .))' --slurpfile one one.json
    expect_json two.json '.profile.hot_files[:2] | all(.path == "/big" and .load == "stream-v3.0ms.feut")'
}
