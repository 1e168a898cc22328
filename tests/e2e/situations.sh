# shellcheck shell=bash
# What current clients and servers do that a capture can be misread by.
source tests/e2e/lib.sh

# prepared NAME: that capture, or NAME.pcap if there is one, as trace.feut, info.json and `records`.
prepared() {
    local input=$1.pcap
    [[ -e $input ]] || input=$(capture "$1")
    nfsplay prepare "$input" -o trace.feut --quiet
    nfsplay info trace.feut --quiet --json info.json >/dev/null
    nfsplay dump trace.feut >records
}

# The same for the text of spell-capture on standard input.
spelled() {
    spell-capture >spelled.pcap
    prepared spelled
}

nothing_inserted() {
    expect_no_output ' repair' records
}

# count REGEX N: of the lines in `records`.
count() {
    [[ $(grep -cE -e "$1" records || true) == "$2" ]] && return
    show records
    fail "not $2 lines match: $1"
}

# replays VERSION...: on Ganesha, with the last one's result in result.json.
replays() {
    local version
    for version; do
        nfsplay replay trace.feut --target "$NFS_URL?version=$version" --speed max --verify \
            --quiet --json result.json >/dev/null
        expect_json result.json '.valid and .ops.mismatched + .side_ops.mismatched == 0'
    done
}

# takes ADDED LOW HIGH: the predicted seconds.
takes() {
    nfsplay info trace.feut --added-latency="$1" --quiet --json time.json >/dev/null
    expect_json time.json ".predicted_elapsed_s | . > $2 and . < $3"
}

# NFSv4's operations, and their results.
open4() { echo "18 0 3 0 L0 '$1 0 0 '$2; 10"; } # OWNER NAME
opened4() { echo "18 0 $1 z20 0 0 0; 10 0 $2"; } # STATEID HANDLE
lock4() { echo "12 2 0 L0 L9 1 0 $1 0 L0 '$2"; } # OPEN OWNER
sequence4() { echo "53 $1 0 0 0 0"; }            # SESSION
SEQUENCED='53 0 z36'

# attributes3 TYPE OWNER GROUP SIZE FILEID: a post_op_attr.
attributes3() { echo "1 $1 511 1 $2 $3 L$4 L$4 L0 L1 L$5 z24"; }
FOLDER=$(attributes3 2 0 0 4096 1)

# nlm COOKIE FLAGS HOST: the arguments for all of the file +f.
nlm() { echo "'$1 $2 '$3 +f 'owner 7 L0 L0 0 0"; }

test_an_open_may_find_its_handle_among_the_attributes() {
    ganesha
    prepared open-without-getfh
    replays 4.1
    expect_json result.json '.ops.matched == 122'
}

test_a_handle_is_followed_wherever_a_compound_learns_it() {
    ganesha
    spelled <<END
11 1 nfs4 1 : 22 +top; 15 'a; 25 z16 L0 4; 10 = 22 0; 15 0; 25 0 1 'data; 10 0 +a
11 1 nfs4 1 : 22 +top; 15 'b; 32; 22 +top; 9 0; 31; 10 = 22 0; 15 0; 32 0; 22 0; 9 0 0 0; 31 0; 10 0 +b
11 1 nfs4 1 : 22 +b; 25 z16 L0 4 = 22 0; 25 0 1 'data
11 1 nfs4 1 : 22 +top; 15 'd; 10; 16; 15 'a; 10 = 22 0; 15 0; 10 0 +d; 16 0; 15 0; 10 0 +a
11 1 nfs4 1 : 22 +top; $(open4 me a); 32; 22 +top; 31; 4 0 1 z12 = 22 0; $(opened4 @A +a); 32 0; 22 0; 31 0; 4 0 z16
END
    nothing_inserted
    expect_no_output orphans records
    count 'read "/[ab]" ok' 2
    count 'lookup "/a" ok' 2
    count 'close "/a" ok .*state=1 ' 1
    replays 3 4.1
}

test_named_attributes_leave_their_file_alone() {
    ganesha
    prepared named-attributes
    nothing_inserted
    expect_json info.json '.quality.orphans == 0'
    expect_equal "$(nfsplay dump trace.feut --tree | grep -c '"/doc.*mode=0644.* size=5000')" 20
    replays 3 4.1
    expect_json result.json '.ops.matched == 161'
    spelled <<<"11 1 nfs4 1 : 22 +f; 19 0; 15 'colour = 22 0; 19 2"
    replays 4.1
}

test_a_granted_lock_is_held() {
    ganesha --nlm
    prepared nlm-granted
    nothing_inserted
    count 'nlm_lock' 20
    count 'nlm_lock "/f0" ok' 20
    takes 0 4.45 4.49
    takes 30ms 17.7 17.9
    takes -9ms 0.47 0.50 # the 20 ms for which each host waits for the other at the start stay
    replays 3 4.1
    mv trace.feut whole.feut
    editcap -F pcap -c 40 "$(capture nlm-granted)" part.pcap
    for part in part_0000[0-2]*; do
        nfsplay prepare "$part" --state state --quiet
    done
    nfsplay prepare part_* --state state -o parts.feut --quiet
    cmp whole.feut parts.feut
}

# The cookies never change, the grant names the server, and one message gets no empty reply.
test_asynchronous_locks_get_their_results() {
    spelled <<END
11 1 nfs3 1 : +f = 0 1 511 1 z72
11 1 nlm 7 : $(nlm c '1 1' one) =
1 11 nlm 12 : 'c 0 =
12 1 nlm 7 : $(nlm c '1 1' two)
1 12 nlm 12 : 'c 3
11 1 nlm 9 : $(nlm c '' one) =
1 11 nlm 14 : 'c 0 =
1 12 nlm 10 : $(nlm g 1 server)
11 1 nlm 7 : $(nlm c '1 1' one) =
1 11 nlm 12 : 'c 3 =
12 1 nlm 4 : $(nlm c '' two) = 'c 0
1 11 nlm 5 : $(nlm g 1 server) = 'g 0
12 1 nlm 6 : $(nlm c 1 two) =
1 12 nlm 11 : 'c 1 1 7 'owner L0 L0 =
END
    expect_equal "$(awk '/nlm_/ {print substr($3, 9), $4, $6}' records)" "11 nlm_lock ok
11 nlm_unlock ok
12 nlm_lock ok
12 nlm_unlock ok
11 nlm_lock ok
12 nlm_test denied"
    expect_no_output 'unanswered|repair' records
    expect_json info.json '.clients | length == 2'
}

# polls_without HOST: a lock is held for 5 s, and the client that waits for it sleeps for 8 s.
polls_without() {
    local try="12 1 nfs4 1 : 22 +f; 12 4 0 L0 L9 1 0 @B 0 L0 'second = 22 0; 12"
    grep -v "^$1" <<END | spell-capture >polls.pcap
12 1 nfs4 1 : 22 +top; $(open4 you f) = 22 0; $(opened4 @B +f)
11 1 nfs4 1 : 22 +top; $(open4 me f) = 22 0; $(opened4 @A +f)
11 1 nfs4 1 : 22 +f; $(lock4 @A first) = 22 0; 12 0 @L
$try 10010
wait 4
$try 10010
wait 1
11 1 nfs4 1 : 22 +f; 14 2 0 @L L0 L9 = 22 0; 14 0 @L
wait 3
$try 0 @M
END
    prepared polls
}

test_polling_for_a_lock_is_no_think_time() {
    polls_without nobody
    takes 0 5.0 5.1
    polls_without 11
    takes 0 8.0 8.1
}

test_a_lock_never_says_that_it_waits() {
    ganesha
    prepared blocking-lock
    record_start replay.pcap
    replays 4.1
    record_stop
    expect_equal "$(dissect replay.pcap -Y 'rpc.msgtyp == 0 && nfs.locktype4' -T fields \
        -e nfs.locktype4 | tr , '\n' | sort -u)" 2
}

# state_over SECOND-CLIENT: opens and unlocks at one address, and locks and closes at another.
state_over() {
    spelled <<END
11 1 nfs4 1 : $(sequence4 @S); 22 +top; $(open4 me f) = $SEQUENCED; 22 0; $(opened4 @A +f)
$1 2 nfs4 1 : $(sequence4 @S); 22 +f; $(lock4 @A mine) = $SEQUENCED; 22 0; 12 0 @L
11 1 nfs4 1 : $(sequence4 @S); 22 +f; 14 2 0 @L L0 L9 = $SEQUENCED; 22 0; 14 0 @L
$1 2 nfs4 1 : $(sequence4 @S); 22 +f; 4 0 @A = $SEQUENCED; 22 0; 4 0 z16
END
}

test_state_is_the_same_at_every_address_of_a_trunk() {
    ganesha
    for client in 11 21; do
        state_over $client
        nothing_inserted
        expect_json info.json '.clients | length == 1'
        replays 4.1
        expect_json result.json '.ops.matched == 4'
    done
}

test_linux_trunks_blocks_and_reclaims() {
    ganesha --nlm
    prepared trunk-v41
    nothing_inserted
    replays 4.1
    prepared flock-v3
    nothing_inserted
    count 'nlm_lock "/l" ok .*waited_ns' 5
    count 'nlm_lock "/l" denied' 0
    replays 3
    prepared reclaim-v41
    count ' repair' 1
    count ' (lock|locku|nlm_unlock) .* ok' 4
    replays 4.1
}

test_two_servers_may_give_one_stateid() {
    spelled <<END
11 1 nfs4 1 : 22 +top; $(open4 me f) = 22 0; $(opened4 @A +f)
11 2 nfs4 1 : 22 +other; $(open4 me g) = 22 0; $(opened4 @A +g)
11 1 nfs4 1 : 22 +f; 4 0 @A = 22 0; 4 0 z16
11 2 nfs4 1 : 22 +g; 4 0 @A = 22 0; 4 0 z16
END
    nothing_inserted
    count 'close .*/f" .*state=1 |close .*/g" .*state=2 ' 2
}

test_a_restart_leaves_a_valid_replay() {
    ganesha --nlm
    prepared restart
    count 'nlm_unlock "/export/restart/held2" .* repair' 1
    replays 3 4.1
    expect_json result.json '.ops.skipped == .skips.upkeep'
}

test_lost_locks_leave_and_calls_in_vain_do_not_count() {
    ganesha --nlm
    spelled <<END
11 1 nfs4 1 : 22 +top; $(open4 me f) = 22 0; 18 10008
11 1 nfs4 1 : 22 +top; $(open4 me f) = 22 0; $(opened4 @A +f)
11 1 nfs4 1 : 22 +f; $(lock4 @A mine) = 22 0; 12 0 @L
11 1 nfs4 1 : 22 +f; 38 @L L0 0 'data = 22 0; 38 10011
11 1 nfs4 1 : 22 +top; 46 0 0 z24 0 0 = 22 0; 46 0 1 0
11 1 nfs4 1 : 22 +top; 46 0 0 z24 0 0; 9 1 16 = 22 0; 46 0 1 0; 9 0 1 16 { L4096 }
12 1 nlm 2 : $(nlm c '0 1' two) = 'c 4
12 1 nlm 2 : $(nlm c '0 1' two)
END
    count '^4 .* nlm_unlock .* repair' 1
    count 'nlm_lock "/f" ok .*unanswered' 1
    count 'getattr "/" ok' 1
    replays 3 4.1
    expect_json result.json '.skips.upkeep == 3 and .fidelity.calls_share == 1'
}

test_delegations_bring_times_and_stand_for_opens() {
    ganesha
    prepared delegated-times
    count 'setattr .* atime=[0-9]+ mtime=[0-9]+ state=' 13
    count ' open .* ok .*state2=' 17
    record_start replay.pcap
    replays 4.1
    record_stop
    expect_equal "$(dissect replay.pcap -Y 'nfs.opcode == 18 && nfs.opcode == 4 &&
        nfs.pathname.component matches "^f[0-9]+$"' | wc -l)" 0
}

test_a_metadata_server_may_lag_and_is_no_client() {
    for name in pnfs-late-size pnfs-control; do
        prepared $name
        nothing_inserted
        expect_json info.json '.calls == 131 and (.clients | length) == 2 and .objects == 11 and
            .image.growth_bytes == 655360'
    done
}

# calls_by_a_server OPERATION RESULT: it makes a file on another before it answers that.
calls_by_a_server() {
    spelled <<END
11 1 nfs4 1 : 22 +top; 9 0 = 22 0; 9 0 0 0
1 2 nfs3 8 : +store 'part 0 z24 = 0 1 +part 0 0 0
11 1 nfs4 1 : 22 +f; $1 = 22 0; $2
END
}

test_only_layouts_show_a_metadata_server() {
    calls_by_a_server '50 0 4 2 L0 L9 L0 z16 4096' '50 0 0 @L 0'
    expect_json info.json '.calls == 2 and (.clients | length) == 1'
    calls_by_a_server '9 0' '9 0 0 0'
    expect_json info.json '.calls == 3 and (.clients | length) == 2'
    count '^2 .* create ' 1
}

test_a_kerberos_context_is_a_user() {
    ganesha
    prepared krb5-v3
    nothing_inserted
    count ' (mkdir|create|symlink) .* ok .*uid=1001 gid=1001' 24
    count 'create "/src/mine" acces .*uid=30000[0-9][0-9] ' 1
    expect_no_output unexplained records
    replays 3 4.1
    expect_json result.json '.ops.matched == 210'
}

test_a_kerberos_user_may_have_a_name_or_several_groups() {
    ganesha
    local named="2 0 0x30 { 'ann@lab 'staff@lab }"
    spelled <<END
11 1 nfs3 1 gss=a : +top = 0 ${FOLDER#1 }
11 1 nfs3 9 gss=a : +top 'a z24 = 0 1 +a $(attributes3 2 1001 50 0 2) 0 0
11 1 nfs3 9 gss=b : +top 'b z24 = 0 1 +b $(attributes3 2 1002 60 0 3) 0 0
11 1 nfs3 9 gss=a : +top 'c z24 = 0 1 +c $(attributes3 2 1001 70 0 4) 0 0
11 1 nfs4 1 gss=n : 22 +top; 6 2 'd 0 0; 10; 9 2 0 0x30 = 22 0; 6 0 z24; 10 0 +d; 9 0 $named
11 1 nfs4 1 gss=n : 22 +d; 9 2 0 0x30 = 22 0; 9 0 $named
END
    nothing_inserted
    count '"/a?" .*uid=1001 gid=50|"/b" .*uid=1002 gid=60|"/c" .*uid=1001 gid=70' 4
    count '"/d" .*uid=1[0-9]{6} ' 2
    replays 3
}

test_a_handle_may_change_at_a_rename() {
    ganesha
    prepared handles-change
    expect_json info.json '.repairs == 0'
    replays 3
    # A folder moves, a fileid changes too, and a handle passes to the file that takes its name.
    spelled <<END
11 1 nfs3 3 : +top 'd = 0 +d $(attributes3 2 0 0 0 2) $FOLDER
11 1 nfs3 3 : +d 'f = 0 +d/f $(attributes3 1 0 0 5 3) 0
11 1 nfs3 3 : +top 'g = 0 +g $(attributes3 1 0 0 9 4) 0
11 1 nfs3 14 : +top 'd +top 'e = 0 0 0 0 0
11 1 nfs3 7 : +d/f L0 4 2 'data = 70 0 0
11 1 nfs3 3 : +top 'e = 0 +e $(attributes3 2 0 0 0 12) 0
11 1 nfs3 3 : +e 'f = 0 +e/f $(attributes3 1 0 0 5 13) 0
11 1 nfs3 14 : +e 'f +top 'g = 0 0 0 0 0
11 1 nfs3 1 : +g = 0 $(attributes3 1 0 0 5 13 | cut -c 3-)
END
    nothing_inserted
    expect_json info.json '.objects == 4'
    replays 3
}

test_rotated_logs_may_swap_their_handles() {
    spelled <<END
11 1 nfs3 3 : +top 'log = 0 +log $(attributes3 1 0 0 5 3) $FOLDER
11 1 nfs3 3 : +top 'log.1 = 0 +log.1 $(attributes3 1 0 0 9 4) 0
11 1 nfs3 14 : +top 'log.1 +top 'log.2 = 0 0 0 0 0
11 1 nfs3 14 : +top 'log +top 'log.1 = 0 0 0 0 0
11 1 nfs3 8 : +top 'log 0 z24 = 0 1 +log $(attributes3 1 0 0 0 5) 0 0
11 1 nfs3 3 : +top 'log.1 = 0 +log.1 $(attributes3 1 0 0 5 3) 0
11 1 nfs3 3 : +top 'log.2 = 0 +log.2 $(attributes3 1 0 0 9 4) 0
END
    nothing_inserted
    expect_json info.json '.objects == 4'
}

test_a_handle_that_outlived_its_rename_can_still_go_stale() {
    spelled <<END
11 1 nfs3 3 : +top 'f = 0 +f $(attributes3 1 0 0 5 3) $FOLDER
11 1 nfs3 14 : +top 'f +top 'g = 0 0 0 0 0
11 1 nfs3 4 : +f 1 = 0 0 1
11 1 nfs3 1 : +f = 70
END
    count 'remove "/g" .* repair' 1
}

test_zstd_may_have_a_long_window() {
    prepared restart
    zcat "$(capture restart)" | zstd --long=31 | nfsplay prepare - -o long.feut --quiet
    cmp trace.feut long.feut
}

# as_snoop LINK-TYPE: the raw IP of spelled.pcap.
as_snoop() {
    editcap -F snoop -T ether spelled.pcap snoop
    printf '%b' "$1" | dd of=snoop bs=1 seek=12 conv=notrunc status=none
}

test_snoop_tells_6to4_from_wifi() {
    spelled <<<"11 1 nfs3 1 : +f = 70"
    as_snoop '\x80\0\0\x07'
    nfsplay prepare snoop -o tunnel.feut --quiet
    cmp trace.feut tunnel.feut
    as_snoop '\x80\0\0\x04'
    expect_failure '802.?11' nfsplay prepare snoop -o wifi.feut
}

test_a_workload_is_no_capture() {
    for command in 'prepare -o trace.feut' info replay; do
        # shellcheck disable=SC2086  # It has several words.
        expect_failure 'it holds a workload.*nfsplay run' nfsplay $command "$ROOT/workloads/mail.workload"
        expect_no_output editcap stderr
    done
}
