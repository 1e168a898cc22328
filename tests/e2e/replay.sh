# shellcheck shell=bash
# Real captures on a real server.
source tests/e2e/lib.sh

expect_all_matched() {
    expect_json "$1" '.ops.total > 0 and .ops.matched == .ops.total and .events.repairs_failed == 0'
}

test_captures_match_and_leave_the_traced_tree() {
    ganesha
    for run in corners-v3:object build-v3:fine churn-v3:object churn-v3:captured database-v3:fine; do
        nfsplay replay "$(capture "${run%:*}")" --target "$NFS_URL" --speed max --order "${run#*:}" \
            --keep --dir "$run" --json result.json >stdout
        expect_all_matched result.json
        expect_tree "${run%:*}" "$NFS_DIR/$run"
    done
}

test_races_and_a_squashed_root_need_no_repair() {
    ganesha --size 256m # not on ext4, where a removed file's handle may get an error other than STALE
    for name in folders-v3 squash-v3; do
        nfsplay prepare "$(capture $name)" -o trace.feut --quiet --json trace.json >stdout
        expect_json trace.json '.repairs == 0 and .quality.adjustments == 0'
    done
    # This CREATE was unchecked, and met a symbolic link, which Ganesha would follow.
    nfsplay dump trace.feut >records
    grep -q ' create "/a/c/z" ok .*how=guarded' records || fail "it could follow the link"
    nfsplay replay "$(capture folders-v3)" --target "$NFS_URL" --speed max --verify --keep \
        --dir kept --json result.json >stdout
    expect_all_matched result.json
    expect_tree folders-v3 "$NFS_DIR/kept"
}

test_a_sound_server_raises_no_alarm_and_is_left_clean() {
    ganesha
    nfsplay replay "$(capture corners-v3)" "$(capture mail-v3)" "$(capture churn-v3)" --age \
        --target "$NFS_URL" --speed max --verify --json result.json >stdout
    expect_all_matched result.json
    expect_json result.json '.ops.total == 401 + 4469 + 3364 and .verify.bytes > 9e6'
    expect_equal "$(ls -A "$NFS_DIR")" ""
}

test_udp() {
    ganesha
    nfsplay replay "$(capture corners-v3)" --target "$NFS_URL?proto=udp" --speed max --verify --json - >result.json
    expect_all_matched result.json
    expect_json result.json '.events.split > 0'
}

test_wireshark_sees_the_traced_calls_again() {
    ganesha
    nfsplay prepare "$(capture churn-v3)" -o churn.feut >stdout
    nfsplay image churn.feut --target "$NFS_URL" >stdout
    record_start all.pcap
    nfsplay replay churn.feut --target "$NFS_URL" --existing --speed max --depth 1 --json result.json \
        --before-measure 'date +%s.%N >began' >stdout
    record_stop
    editcap -A "$(<began)" all.pcap replay.pcap
    expect_json result.json '.connections == 3'
    expect_json result.json '.events.excused <= 2'
    # The traced server answered a GETATTR and a WRITE on a removed file, which it need not do.
    # Greeting the server, and the run's markers, add successes of these few kinds.
    local own='^v3\s(null|remove)\s0|^v3\s(write|getattr)'
    wire-counts replay.pcap >counts.tsv
    diff <(grep -Ev "$own" "$DATA/churn-v3.counts.tsv") <(grep -Ev "$own" counts.tsv)
    while read -r version op status count; do
        local seen
        seen=$(grep -P "^$version\t$op\t$status\t" counts.tsv | cut -f4)
        ((seen >= count - 1 && seen <= count + 45)) || fail "$op $status: $seen, not $count"
    done <"$DATA/churn-v3.counts.tsv"
}

test_a_squashing_export_gets_one_identity_and_no_blame() {
    ganesha --squash
    expect_status 0 nfsplay replay "$(capture corners-v3)" --target "$NFS_URL" --speed max --verify --json result.json
    expect_message 'squashes root'
    expect_json result.json '.one_identity and .ops.mismatched == 0 and .ops.matched >= 400'
    expect_equal "$(ls -A "$NFS_DIR")" ""
}

test_the_image_has_data_holes_links_and_owners() {
    ganesha
    nfsplay image "$(capture corners-v3)" --target "$NFS_URL" --dir remote >stdout
    nfsplay image "$(capture corners-v3)" --local "$NFS_DIR" --dir local --age >stdout
    diff <(manifest "$NFS_DIR/remote/copy-1") <(manifest "$NFS_DIR/local/copy-1")
    cd "$NFS_DIR/remote/copy-1" || fail "no image"
    expect_equal "$(stat -c '%s %h %u' link1 sparse | xargs)" "4096 2 1001 5368709120 1 1001"
    (($(stat -c %b sparse) < 10000)) || fail "the sparse file has no holes"
    (($(xz -c shrink | wc -c) >= 300000)) || fail "the data compresses"
    expect_equal "$(readlink abs)" /etc/passwd
}

test_bytes_changed_in_an_image_are_caught() {
    ganesha
    nfsplay prepare "$(capture corners-v3)" -o t.feut >stdout
    for dir in sound changed; do
        nfsplay image t.feut --local "$NFS_DIR" --dir $dir >stdout
    done
    printf nfsplay | dd of="$NFS_DIR/changed/copy-1/a/b/c/leaf" bs=1 seek=5000 conv=notrunc status=none
    local replay=(nfsplay replay t.feut --target "$NFS_URL" --existing --speed max --verify --dir)
    expect_status 0 "${replay[@]}" sound
    expect_status 3 "${replay[@]}" changed
    expect_output 'record [0-9]+, read /.*/leaf: data expected .* got .*at offset 500[0-6]'
    expect_status 0 "${replay[@]}" sound
    expect_failure 'no such folder' "${replay[@]}" other
}

test_bytes_written_into_a_hole_are_caught() {
    ganesha
    nfsplay image "$(capture corners-v3)" --local "$NFS_DIR" >stdout
    printf nfsplay | dd of="$(echo "$NFS_DIR"/*/copy-1/sparse)" bs=1 seek=3000000 conv=notrunc status=none
    expect_status 3 nfsplay replay "$(capture corners-v3)" --target "$NFS_URL" --existing --speed max --verify
    expect_output 'whole tree, read /sparse: data expected 00 .*at offset 3000000'
}

test_an_ordinary_users_image_is_replayed_as_that_user() {
    ganesha
    nfsplay image "$(capture corners-v3)" --target "$NFS_URL?uid=1234&gid=1234" >stdout
    expect_status 0 nfsplay replay "$(capture corners-v3)" --target "$NFS_URL" --existing --speed max --verify --json result.json
    expect_message 'ordinary user built the image.*uid 1234'
    expect_json result.json '.one_identity and .ops.mismatched == 0 and .ops.matched >= 400'
}

test_an_image_in_use_on_another_host_is_left_alone() {
    ganesha
    nfsplay prepare "$(capture churn-v3)" -o t.feut >stdout
    nfsplay image t.feut --local "$NFS_DIR" --dir image >stdout
    local folder replay=(nfsplay replay t.feut --target "$NFS_URL" --existing --dir image --speed max)
    folder=$(readlink "$NFS_DIR/image/.nfsplay-kept" | cut -d : -f 1,2)
    ln -s "$folder:1:1:1" "$NFS_DIR/image/.nfsplay-live"
    expect_failure 'another run is using it' "${replay[@]}"
    ganesha_stop # or it would answer from its cache
    touch -d '1 hour ago' "$NFS_DIR/image"
    ganesha_start
    expect_status 0 "${replay[@]}"
}

test_a_hostile_trace_touches_nothing_outside() {
    ganesha
    mkdir "$NFS_DIR/outside"
    echo precious >"$NFS_DIR/outside/victim"
    "$BUILD/tests/unit/replay/test_engine" hostile.feut
    manifest "$NFS_DIR" >before
    for version in 3 4.1; do
        nfsplay replay hostile.feut --target "$NFS_URL?version=$version" --json - >result.json
        expect_json result.json '.skips.unsafe_name == 9'
    done
    diff before <(manifest "$NFS_DIR")
    expect_equal "$(cat "$NFS_DIR/outside/victim")" precious
}

test_an_existing_folder_is_never_entered() {
    ganesha
    mkdir "$NFS_DIR/mine"
    touch "$NFS_DIR/mine/file"
    expect_failure 'exists already' nfsplay replay "$(capture corners-v3)" --target "$NFS_URL" --dir mine
    expect_failure 'not an image' nfsplay replay "$(capture corners-v3)" --target "$NFS_URL" --dir mine --existing
    expect_failure 'no folder that nfsplay made' nfsplay clean --target "$NFS_URL" --dir mine
    expect_status 2 nfsplay replay "$(capture corners-v3)" --target "$NFS_URL" --dir ../mine
    expect_equal "$(ls -A "$NFS_DIR/mine")" file
}

test_an_export_without_readdirplus() {
    ganesha --no-readdirplus
    nfsplay replay "$(capture corners-v3)" --target "$NFS_URL" --speed max --json - >result.json
    expect_json result.json '.ops.matched == 401 and .by_op.readdirplus.translated == 4'
    expect_equal "$(ls -A "$NFS_DIR")" ""
}

test_a_read_only_export() {
    ganesha --read-only
    expect_failure 'read-only' nfsplay replay "$(capture corners-v3)" --target "$NFS_URL"
}

test_too_small_an_export() {
    ganesha --size 8m
    expect_failure 'too small.*needs' nfsplay replay "$(capture database-v3)" --target "$NFS_URL"
    expect_equal "$(ls -A "$NFS_DIR")" ""
}

# Starts a slow replay in the background, and waits until it is under way.
start_replay() {
    nfsplay replay "$(capture churn-v3)" --target "$NFS_URL" --dir "$1" --json "$1.json" "${@:2}" >"$1.out" 2>&1 &
    REPLAY_PID=$!
    wait_for test -e "$NFS_DIR/$1/copy-1/d3/f9"
    wait_for changed_since_built "$NFS_DIR/$1"
}

changed_since_built() {
    [[ $(find "$1/copy-1" -type f | wc -l) -gt 30 ]]
}

test_an_interrupt_leaves_a_partial_result_and_no_files() {
    ganesha
    start_replay run --speed 0.5
    kill -INT "$REPLAY_PID"
    expect_status 130 wait "$REPLAY_PID"
    expect_json run.json '(.complete | not) and .ops.matched > 0 and .ops.total < 3364'
    expect_equal "$(ls -A "$NFS_DIR")" ""
}

test_a_replay_outlasts_a_restart() {
    ganesha
    start_replay run --speed 4
    ganesha_stop
    ganesha_start
    wait "$REPLAY_PID"
    expect_json run.json '.complete and .ops.total == 3364 and .ops.matched > 3350 and .events.reconnects >= 3'
}

test_clean_takes_only_what_dead_runs_left() {
    ganesha
    mkdir "$NFS_DIR/nfsplay-20260101-000000-12345678"
    nfsplay image "$(capture churn-v3)" --target "$NFS_URL" --dir image >stdout
    start_replay killed --speed 0.5
    kill -KILL "$REPLAY_PID"
    wait "$REPLAY_PID" || true
    cp -a "$NFS_DIR/killed" "$NFS_DIR/saved-copy"
    start_replay live --speed 0.5
    kill -STOP "$REPLAY_PID"
    nfsplay clean --target "$NFS_URL" --json - >result.json
    expect_json result.json '.removed == ["killed"] and .in_use == ["live"] and .kept == ["image"]'
    nfsplay clean --target "$NFS_URL" --kept >stdout
    expect_equal "$(cd "$NFS_DIR" && echo *)" "live nfsplay-20260101-000000-12345678 saved-copy"
}

test_clean_goes_on_after_a_folder_that_it_may_not_remove() {
    serve
    local user="$SERVER_URL?uid=1234&gid=1234"
    nfsplay prepare "$(capture churn-v3)" -o t.feut >stdout
    nfsplay image t.feut --target "$SERVER_URL" --dir a >stdout
    nfsplay image t.feut --target "$user" --dir b >stdout
    nfsplay image t.feut --target "$SERVER_URL" --dir c >stdout
    expect_failure 'write to a .*permission denied' nfsplay clean --target "$user" --kept --json result.json
    expect_message 'write to c .*permission denied'
    expect_json result.json '.removed == ["b"]'
}
