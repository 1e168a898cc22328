# shellcheck shell=bash
source tests/e2e/lib.sh

LOCKED=1106 # the packet of copy-v42 after which a file is open and has two locks

# replay TRACE VERSION [OPTION...]: on Ganesha, into result.json.
replay() {
    nfsplay replay "$1" --target "$NFS_URL?version=$2" --quiet --json result.json "${@:3}"
}

all_matched() {
    expect_json result.json '.complete and .ops.matched > 0 and .ops.mismatched + .ops.failed == 0'
}

# with_pause NAME PACKET SECONDS: that capture as paused.pcap, with nothing sent for a while.
with_pause() {
    editcap -r "$(capture "$1")" first.pcap "1-$2"
    editcap -t "$3" "$(capture "$1")" second.pcap "1-$2"
    mergecap -a -F pcap -w paused.pcap first.pcap second.pcap
}

# compounds CAPTURE: each reply's status and operations, as Wireshark reads them. A packet may hold
# several, so replay with --depth 1.
compounds() {
    dissect "$1" -Y '(rpc.msgtyp == 1 && nfs.opcode) || _ws.malformed' \
        -T fields -e nfs.opcode -e nfs.nfsstat4 -e _ws.malformed
}

test_counts_the_calls_that_wireshark_does() {
    for name in corners-v42 build-v41 churn-v40 mail-v42 copy-v42; do
        nfsplay prepare "$(capture $name)" -o trace.feut --quiet --json info.json
        expect_json info.json ".calls == $(awk '{n += $4} END {print n}' "$DATA/$name.counts.tsv")"
        expect_json info.json '.unanswered == 0 and .calls_by_op.unknown == null'
    done
}

test_leaves_the_traced_tree_across_versions() {
    ganesha --size 256m # not on ext4, where a removed file's handle may get an error other than STALE
    for pair in copy-v42:3 churn-v40:4.2 corners-v3:4.1; do
        replay "$(capture "${pair%:*}")" "${pair#*:}" --speed max --keep --dir "run-$pair"
        all_matched
        expect_tree "${pair%:*}" "$NFS_DIR/run-$pair"
    done
}

test_sends_the_traced_shapes_and_leaves_no_state() {
    ganesha
    editcap -r "$(capture copy-v42)" locked.pcap "1-$LOCKED"
    mkdir -p "$NFS_DIR/a/b"
    echo text >"$NFS_DIR/a/b/file"
    record_start chains.pcap # libnfs puts several main operations in one COMPOUND
    nfs-cat "$NFS_URL/a/b/file?version=4" >text
    record_stop

    record_start sent.pcap
    replay locked.pcap 4 chains.pcap --speed max --depth 1 --verify
    record_stop
    all_matched
    expect_json result.json '.nfs_version == "4.2" and .by_op.copy.translated > 0'
    compounds sent.pcap >replies
    expect_no_output 'alformed' replies
    expect_output '^53,22,18,10,3,9\s0,' replies
    expect_output '^53,22,32,22,11,31,9\s0,' replies
    expect_output '^53,22(,15){3,},9,10\s0,' replies
    expect_output '^53,22,9,3,18,10\s0,' replies
    expect_output '^53,22,14\s0,' replies # a LOCKU of our own
    # DESTROY_CLIENTID fails while any state is left.
    expect_equal "$(grep -Ec '^57\s0,0' replies)" 2
}

test_keeps_its_lease_through_an_idle_stretch() {
    ganesha --lease 3
    with_pause copy-v42 "$LOCKED" 300
    replay paused.pcap 4.1 --speed 100
    all_matched
    expect_json result.json '.elapsed_s > 3 and .events.session_recoveries == 0'
    expect_json result.json '.by_op.locku.matched == 2'
}

test_finishes_across_a_restart() {
    ganesha --lease 2 --grace 2
    with_pause copy-v42 "$LOCKED" 100
    nfsplay replay paused.pcap --target "$NFS_URL?version=4.2" --speed 100 --keep --dir run \
        --quiet --json result.json &
    local player=$!
    wait_for test -e "$NFS_DIR/run/copy-1/export/mirror/docs/note6.txt"
    kill -STOP $player # so that it cannot finish first, however slow the restart
    ganesha_stop
    ganesha_start
    kill -CONT $player
    wait $player
    all_matched
    expect_json result.json '.events.session_recoveries > 0'
    expect_tree copy-v42 "$NFS_DIR/run"
}

test_picks_the_minor_version_or_says_why_not() {
    ganesha
    offer() {
        ganesha_stop
        sed -i "/Minor_Versions/d; /^NFSV4 {/a Minor_Versions = $1;" "$GANESHA_HOME/conf"
        ganesha_start
    }
    offer '0, 1'
    replay "$(capture copy-v42)" 4 --speed max
    expect_json result.json '.nfs_version == "4.1"'
    expect_failure 'does not offer NFSv4.2' replay "$(capture copy-v42)" 4.2
    NFS_URL+=/absent expect_failure 'no such folder' replay "$(capture copy-v42)" 4
    offer 0
    expect_failure 'offers neither NFSv4.1 nor NFSv4.2' replay "$(capture copy-v42)" 4
    expect_message 'version=3'
}

test_runs_a_workload() {
    ganesha
    nfsplay run specsfs97 --target "$NFS_URL?version=4.1" --files 100 --rate 2000 --warmup 0 \
        --duration 300ms --verify --quiet --json result.json
    all_matched
    expect_equal "$(ls -A "$NFS_DIR")" ''
}
