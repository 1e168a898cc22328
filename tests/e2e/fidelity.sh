# shellcheck shell=bash
# Whether a replay costs the server what the original did, and says so where it does not.
source tests/e2e/lib.sh

test_a_whole_replay_does_the_traced_work_over_either_version() {
    ganesha
    for case in 3:1704 4.1:1700; do
        nfsplay replay "$(capture corners-v3)" --target "$NFS_URL?version=${case%:*}" --speed max --json result.json >stdout
        expect_json result.json ".fidelity | .entries_listed == {traced: ${case#*:}, replayed: ${case#*:}} and
            .bytes_read == {traced: 1660228, replayed: 1660228} and
            .bytes_written == {traced: 3557475, replayed: 3557475} and .shortfalls == []"
        expect_no_output '^Shortfall'
    done
}

test_side_calls_count_against_the_share_in_every_copy() {
    nfsplay replay "$(capture churn-v3)" --speed max --copies 2 --json result.json >stdout
    expect_json result.json '(.fidelity.calls_share - 3364 / 3404 | fabs) < 1e-9'
    expect_output 'lacks 80 NFSACL or NLM calls'
}

test_a_shortfall_is_near_the_top_and_upkeep_is_none() {
    ganesha
    nfsplay replay "$(capture corners-v42)" --speed max --json result.json --html page.html >stdout
    head -4 stdout >top
    expect_output '^Shortfall +The server got [0-9]+ of the [0-9]+ captured calls' top
    expect_output 'It did less work than the traced server' page.html
    nfsplay replay "$(capture corners-v42)" --target "$NFS_URL?version=4.2" --speed max --json result.json >stdout
    expect_json result.json '.skips.upkeep > 0 and .fidelity.calls_share > 0.99'
}

test_nothing_touches_the_files_after_the_command() {
    ganesha
    nfsplay image "$(capture corners-v3)" --target "$NFS_URL" --dir image --quiet >/dev/null
    local replay=(nfsplay replay "$(capture corners-v3)" --target "$NFS_URL" --dir image --existing --speed max)
    expect_failure 'before-measure command failed with status 7' "${replay[@]}" --before-measure 'exit 7'
    "${replay[@]}" --before-measure 'touch waiting; until [ -e go ]; do sleep 0.02; done' --depth 1 \
        --json result.json >stdout &
    local pid=$!
    wait_for test -e waiting
    record_start after.pcap
    touch go
    wait "$pid"
    record_stop
    expect_json result.json '.ops.matched == 401 and .settings.before_measure'
    nfsplay prepare after.pcap -o after.feut --quiet >/dev/null
    nfsplay dump after.feut | awk '$4 != "null" && !/ repair/ { print $4 }' >sent
    nfsplay dump "$(capture corners-v3)" | awk '$4 != "null" { print $4 }' >traced
    expect_equal "$(grep -cx lookup sent)" "$(grep -cx lookup traced)"
}

test_a_restart_by_the_command_is_not_measured() {
    ganesha
    for version in 3 4.2; do
        rm -f waiting go
        nfsplay replay "$(capture corners-v3)" --target "$NFS_URL?version=$version" --speed max --json result.json \
            --before-measure 'touch waiting; until [ -e go ]; do sleep 0.02; done' >stdout &
        local pid=$!
        wait_for test -e waiting
        ganesha_stop
        ganesha_start
        touch go
        wait "$pid"
        expect_json result.json '.ops.matched == 401 and .events.reconnects + .events.session_recoveries == 0'
    done
}

test_the_command_runs_before_each_trial() {
    nfsplay sweep "$(capture churn-v3)" --rates 1000,2000 --duration 100ms --before-measure 'echo >>ran' >stdout 2>stderr
    expect_equal "$(wc -l <ran)" "$(grep -c '^trial' stderr)"
}
