# shellcheck shell=bash
# Checks that must miss nothing, and verdicts that the evidence must bear.
source tests/e2e/lib.sh

flip_a_byte() {
    python3 -c 'import sys
with open(sys.argv[1], "r+b") as file:
    at = file.seek(0, 2) * 2 // 3
    file.seek(at), file.write(bytes([(file.read(1)[0] ^ 1, file.seek(at))[0]]))' "$1"
}

test_one_changed_byte_in_each_file_of_an_image_is_found() {
    ganesha
    local file count=0 traces=("$(capture churn-v3)" "$(capture vm-v3)")
    nfsplay image "${traces[@]}" --local "$NFS_DIR" --dir image -q >stdout
    while read -r file; do
        flip_a_byte "$file"
        count=$((count + 1))
    done < <(find "$NFS_DIR" -type f -size +0)
    ((count > 20)) || fail "only $count files"
    manifest "$NFS_DIR" >before
    expect_status 3 nfsplay verify "${traces[@]}" --target "$NFS_URL" --dir image --json result.json
    expect_json result.json ".verify.wrong_answers == $count and all(.verify.first[]; .aspect == \"data\")"
    manifest "$NFS_DIR" | diff before -
}

test_a_replay_checks_its_image_before_it_changes_it() {
    ganesha
    local file count=0
    nfsplay image "$(capture churn-v3)" --local "$NFS_DIR" -q >stdout
    while read -r file; do
        flip_a_byte "$file"
        count=$((count + 1))
    done < <(find "$NFS_DIR" -type f -size +0 | head -n 15)
    expect_status 3 nfsplay replay "$(capture churn-v3)" --target "$NFS_URL" --existing --verify --speed max --json result.json
    expect_json result.json ".verify.wrong_answers >= $count and (.valid | not)"
}

test_verify_only_reads_and_finds_lost_names_modes_and_owners() {
    ganesha --read-only
    local verify=(nfsplay verify "$(capture churn-v3)" --target "$NFS_URL" --json result.json) files
    nfsplay image "$(capture churn-v3)" --local "$NFS_DIR" --dir sound -q >stdout
    expect_status 0 "${verify[@]}" --dir sound
    expect_json result.json '.verify.wrong_answers == 0 and .verify.bytes == .image.bytes'
    cp -a "$NFS_DIR/sound" "$NFS_DIR/restored"
    mapfile -t files < <(find "$NFS_DIR/restored" -type f -links 1 | sort)
    rm "${files[0]}"
    chmod 4 "${files[1]}"
    chown 77 "${files[2]}"
    expect_status 3 "${verify[@]}" --dir restored
    expect_json result.json '[.verify.first[].aspect] | unique == ["mode", "owner", "status"]'
}

test_what_may_not_be_read_does_not_pass_for_sound() {
    ganesha --squash
    nfsplay image "$(capture perms-v3)" --local "$NFS_DIR" -q >stdout
    expect_failure 'acces' nfsplay verify "$(capture perms-v3)" --target "$NFS_URL"
}

test_each_new_fault_is_a_wrong_answer() {
    local fault trace
    for fault in no-permissions:status lost-chmod:mode lost-chown:owner lost-stable:data; do
        serve --fault "${fault%:*}"
        case $fault in *status) trace=perms-v3 ;; *data) trace=churn-v3 ;; *) trace=corners-v3 ;; esac
        expect_status 3 nfsplay replay "$(capture $trace)" --target "$SERVER_URL" --speed max --verify --json result.json --html page.html
        expect_json result.json "any(.verify.first[]; .aspect == \"${fault#*:}\") and (.valid | not)"
        [[ $(head -n 1 stdout) == 'NOT VALID   The server gave wrong answers: '* ]] || fail "$(head -n 1 stdout)"
        expect_output "class='banner'" page.html
        serve_stop
    done
}

# relayed STATUS HABIT ARGUMENT...
relayed() {
    expect_status "$1" odd-relay "$2" nfsplay "${@:3}" --target "$NFS_URL?nfsport=3049&version=4.2" --json result.json
}

test_a_range_that_was_not_deallocated_is_found() {
    ganesha
    relayed 3 short-deallocate replay "$(capture copy-v42)" --speed max --verify
    expect_json result.json '.verify.first[0] | .aspect == "data" and (.expected | startswith("00 00"))'
}

test_a_live_session_has_no_excuse() {
    ganesha
    relayed 0 bad-stateid replay "$(capture build-v41)" --speed max
    expect_json result.json '.ops.mismatched > 0 and .excused.lost_state == 0'
    relayed 0 removes-twice replay "$(capture build-v41)" --speed max --keep
    expect_json result.json '.ops.mismatched > 0 and .events.retransmissions > 0 and .excused.ran_twice == 0'
}

test_a_change_that_ran_twice_over_v3_is_counted_as_that() {
    serve --fault lost-reply:41
    expect_status 0 nfsplay replay "$(capture churn-v3)" --target "$SERVER_URL" --speed max --depth 1 --json result.json
    expect_json result.json '.excused.ran_twice > 0 and ([.excused[]] | add) == .events.excused'
}

test_wrong_answers_are_not_throughput() {
    serve
    local sound=$SERVER_URL load=("$(capture squash-v3)" -q --json result.json)
    serve --fault no-permissions
    expect_status 0 nfsplay replay "${load[@]}" --target "$SERVER_URL" --speed max
    expect_json result.json '(.valid | not) and (.ops_per_s * .elapsed_s - .ops.matched | fabs) < 1'
    # Every call is wrong, so it does not matter how many a trial plays before its time is up.
    printf '%s\n' 'initial folder / mode=0755 owner=0 group=0' 'create /'{a,b}' acces uid=5 gid=5' >script
    load[0]=script
    expect_status 0 nfsplay sweep "${load[@]}" --target "$SERVER_URL" --rates 100 --duration 100ms --threshold 1m
    expect_json result.json '.points[0].verdict == "invalid" and .sustained_ops_per_s == null and (.valid | not)'
    expect_status 0 nfsplay compare "${load[@]}" --target "$sound" --target "$SERVER_URL" --rate 100 --duration 80ms --trials 2
    expect_json result.json '.comparisons[0].verdict == "inconclusive" and (.valid | not) and (.conclusion | test("cannot be compared"))'
}

test_a_run_that_cannot_tell_its_limit_says_so() {
    expect_status 0 nfsplay run --mix getattr --files 5 --rate max --duration 20ms --json result.json
    expect_json result.json '.limited_by == "unknown" or .elapsed_s >= 0.2'
    serve --fault silent:500
    expect_status 1 nfsplay replay "$(capture churn-v3)" --target "$SERVER_URL" --speed max --timeout 300ms --json result.json
    expect_json result.json '.limited_by == "unknown" and .invalid_because[:2] == ["The server went silent.", "The run was cut short."]'
}

test_every_trial_plays_the_whole_trace() {
    expect_status 0 nfsplay sweep "$(capture build-v3)" --rates 8000,40000 --duration 100ms --threshold 1s --json result.json
    expect_json result.json '[.points[] | [.copies, .played_share]] == [[1, 1], [2, 1]] and .elapsed_s > 2438 / 8000 + 4876 / 40000'
}

test_a_warm_up_runs_at_its_rate_for_its_time() {
    local rate began
    for rate in 100 max; do
        began=$EPOCHREALTIME
        expect_status 0 nfsplay run --mix getattr --files 5 --rate $rate --warmup 600ms --duration 50ms --arrivals even --json result.json
        expect_json result.json "$EPOCHREALTIME - $began >= 0.6 and (.warmup_ops == 60 or \"$rate\" == \"max\")"
    done
    expect_status 0 nfsplay run specsfs97 --rate 1 --duration 10ms --json result.json
    expect_json result.json 'any(.sfs.faults[]; test("needs --warmup 5m"))'
}

test_no_output_replaces_a_file_of_another_kind() {
    local file
    cp "$(capture purge-v3)" capture.gz
    gzip -dc capture.gz >capture
    cp "$DATA/surface-v1.state" state
    printf '# mine\nmix getattr\n' >workload
    printf 'set number 5\nrun\n' >postmark
    nfsplay prepare capture -o trace --json result -q >stdout
    cksum capture capture.gz state workload postmark trace >before
    for file in capture capture.gz state workload postmark trace; do
        expect_failure "will not write $file: it holds" nfsplay replay "$(capture vm-v3)" --json $file
    done
    expect_failure 'it holds a capture' nfsplay prepare -o capture "$(capture vm-v3)"
    expect_failure 'it holds a result' nfsplay replay capture --html result
    expect_failure 'it holds a trace' nfsplay fit capture -o trace
    cksum capture capture.gz state workload postmark trace | diff before -
    expect_status 0 nfsplay prepare "$(capture vm-v3)" -o trace --json result
}

test_a_search_stays_within_its_share_of_the_space() {
    serve --capacity 64MiB
    expect_status 0 nfsplay peak specsfs97 --target "$SERVER_URL" --data-per-rate 100k --start 100 --duration 100ms --threshold 1s \
        --accuracy 70% --json result.json
    expect_message 'the files grow with the load, up to 32.0 MiB: 50% of the free space'
    expect_json result.json '.outcome == "space" and .lower_bound and .peak_ops_per_s * 102400 < .space_limit_bytes'
}
