# shellcheck shell=bash
# Whether a replay costs the server what the original did, and says so where it does not.
source tests/e2e/lib.sh

# replies CAPTURE PROTOCOL PROCEDURE: how many Wireshark finds.
replies() {
    dissect "$1" -Y "$2 && rpc.msgtyp == 1" -T fields -e "$2.procedure_v$([[ $2 == nlm ]] && echo 4 || echo 3)" |
        tr , '\n' | grep -cx "$3" || true
}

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

test_acl_calls_are_replayed_and_counted_apart() {
    ganesha
    record_start run.pcap
    nfsplay replay "$(capture perms-v3)" --target "$NFS_URL" --speed max --verify --json result.json >stdout
    record_stop
    expect_json result.json '.ops.total == 170 and .ops.matched == 170 and .verify.wrong_answers == 0 and
        .side_ops == {total: 47, matched: 47, mismatched: 0, skipped: 0, failed: 0} and
        ([.by_op[].count] | add) == 170 and .side_by_op.getacl.translated == 0 and .fidelity.calls_share == 1'
    expect_equal "$(replies run.pcap nfsacl 1)" 38
    # Ganesha keeps no ACL on this file system, and its SETATTR has to give the mode.
    expect_output 'GETATTR or SETATTR stood in for 7'
    nfsplay replay "$(capture perms-v3)" --target "$NFS_URL?version=4.1" --speed max --json result.json >stdout
    expect_json result.json '.ops.mismatched == 0 and .side_ops.matched == 47'
}

test_a_target_without_side_services_gets_stand_ins_or_nothing_and_says_so() {
    nfsplay replay "$(capture sqlite-v3)" --speed max --copies 2 --json result.json >stdout
    expect_json result.json '.ops.matched == 2338 and .ops.skipped == 0 and .side_ops.matched == 58 and
        .side_ops.skipped == 2242 and (.fidelity.calls_share - 1198 / 2319 | fabs) < 1e-9'
    expect_output '^Shortfall +The server got 2,396 of the 4,638'
    expect_output 'no NLM service in reach, so the replay skipped 2,242'
}

test_locks_meet_the_traced_answers_over_either_version() {
    ganesha --nlm
    nfsplay prepare "$(capture sqlite-v42)" --client 192.0.2.11 -o one-v42.feut --quiet >/dev/null
    nfsplay prepare "$(capture sqlite-v3)" --client 192.0.2.12 -o one-v3.feut --quiet >/dev/null
    for trace in "$(capture sqlite-v3)" "$(capture sqlite-v42)" "$(capture held-v41)" one-*.feut; do
        for version in 3 4.2; do
            nfsplay replay "$trace" --target "$NFS_URL?version=$version" --speed max --order fine --copies 2 \
                --quiet --json result.json >stdout
            expect_json result.json '.ops.mismatched + .side_ops.mismatched + .events.repairs_failed == 0 and
                ([(.by_op + .side_by_op) | (.lock, .nlm_lock, .locku) | values] | length > 0 and all(.matched == .count))'
        done
    done
    nfsplay prepare "$(capture sqlite-v42)" -o whole.feut --quiet --json trace.json >/dev/null
    expect_json trace.json '.quality.unseen_state == 0 and .quality.reordered > 0'
}

test_locks_of_a_poor_capture_still_match() {
    ganesha
    vary-capture "$(capture sqlite-v42)" lose=10 late
    for trace in *.pcap; do
        nfsplay replay "$trace" --target "$NFS_URL?version=4.2" --speed max --quiet --json result.json >stdout
        expect_json result.json '.ops.mismatched + .events.repairs_failed == 0 and .by_op.lock.matched > 300'
    done
}

test_no_lock_outlives_a_replay_and_no_host_is_monitored() {
    ganesha --nlm
    nfsplay prepare "$(capture sqlite-v3)" --to 71s -o holds.feut --quiet >/dev/null
    nfsplay dump holds.feut | grep nlm_ | tail -1 >last
    expect_output 'nlm_lock .* ok' last
    record_start run.pcap
    nfsplay replay holds.feut --target "$NFS_URL" --speed max --keep --json result.json >stdout
    record_stop
    expect_equal "$(replies run.pcap nlm 22)" "$(jq .side_by_op.nlm_lock.matched result.json)"
    expect_equal "$(replies run.pcap nlm 2)" 0
    find "$NFS_DIR" -type f -printf ':%i \n' >inodes
    if grep -Ff inodes /proc/locks; then fail "a lock is left"; fi
}

test_a_folder_is_as_large_as_its_size_says() {
    ganesha
    nfsplay replay "$(capture spool-v3)" --target "$NFS_URL" --speed max --verify --age --keep --dir padded \
        --json result.json >stdout
    expect_json result.json '.ops.matched == 260 and .verify.wrong_answers == 0 and .fidelity.shortfalls == []'
    local names
    names=$(find "$NFS_DIR/padded/copy-1/spool" -mindepth 1 | wc -l)
    ((names > 2400 && names < 2700)) || fail "it holds $names names, and the traced one some 2,530"
    nfsplay image "$(capture spool-v3)" --local . --dir bare --no-padding >stdout
    expect_equal "$(find bare/copy-1/spool -mindepth 1 | wc -l)" 31

    nfsplay prepare "$(capture spool-v3)" --from 3s --anonymize -o part.feut --quiet --json part.json >stdout
    expect_json part.json '.image.padding + .image.objects | . > 2400 and . < 2700'
    nfsplay prepare "$(capture corners-v3)" -o listed.feut --quiet --json listed.json >stdout
    expect_json listed.json '.image.padding == 0'
}

test_a_sparse_file_has_its_data_where_it_is_read() {
    nfsplay prepare "$(capture vm-v3)" --from 1ms -o part.feut --quiet >stdout
    for trace in "$(capture vm-v3)" part.feut; do
        nfsplay image "$trace" --local . --dir image --json image.json >stdout
        expect_json image.json '.image.bytes == 4198400'
        for extent in {0..15}; do
            dd if=image/copy-1/disk.img bs=256k skip=$((extent * 256)) count=1 status=none | tr -d '\0' >data
            (($(wc -c <data) > 250000)) || fail "extent $extent is a hole"
        done
        rm -r image
    done
    nfsplay replay "$(capture vm-v3)" --speed max --verify --age --json result.json >stdout
    expect_json result.json '.verify.wrong_answers == 0 and .verify.bytes > 8000000'
}

test_what_is_known_only_by_name_is_guessed_and_counted() {
    nfsplay dump "$(capture held-v41)" --tree --quiet >tree
    expect_equal "$(grep -Ec '^[0-9]+ folder ".*/(a|b|.nfsplay-9)"' tree)" 3
    expect_output '^[0-9]+ file ".*/log"' tree
    nfsplay replay "$(capture purge-v3)" --speed max >stdout
    expect_output 'does not show the size of 3 files'
}

test_a_trace_of_format_1_says_what_it_lacks() {
    nfsplay replay "$DATA/released/perms-v3.feut" --speed max --json result.json >stdout
    expect_json result.json '.ops.mismatched == 0 and .side_ops.total == 0'
    expect_output 'The replay lacks 47 NFSACL or NLM calls'
    expect_output 'The trace was prepared in format 1'
}

test_a_shortfall_is_near_the_top_and_upkeep_is_none() {
    ganesha
    nfsplay replay "$(capture corners-v42)" --speed max --json result.json --html page.html >stdout
    expect_equal "$(head -c 20 stdout)" 'With less work to do'
    head -7 stdout >top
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

test_creates_in_folders_of_unseen_mode_cost_no_further_calls() {
    ganesha
    nfsplay replay "$(capture mail-v42)" --target "$NFS_URL?version=4.2" --speed max --verify -q --json result.json
    expect_json result.json '.ops.mismatched == 0 and .events.repairs_sent < 10'
}
