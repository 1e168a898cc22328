# shellcheck shell=bash
# Reading captures as people take them: other links, loss, wrappings, rotation, and live.
source tests/e2e/lib.sh

# facts INPUT...: what must not depend on how the traffic was captured.
facts() {
    nfsplay prepare "$@" -o facts.feut --quiet --json - |
        jq -c '{calls_by_op, unanswered, duplicates, repairs, objects, image,
                losses: (.quality | [.gaps, .unframed_bytes, .lone_replies, .unreadable_calls])}'
}

# expect_same_trace INPUT...: they give the very bytes of wanted.feut.
expect_same_trace() {
    nfsplay prepare "$@" -o same.feut --quiet >/dev/null
    cmp same.feut wanted.feut || fail "another trace from: $*"
}

# Makes whole.pcap, the start of a real capture, and from it wanted.feut.
small_capture() {
    gzip -dc "$(capture build-v3)" >all.pcap
    tcpdump -r all.pcap -c 900 -w - >whole.pcap 2>/dev/null
    nfsplay prepare whole.pcap -o wanted.feut --quiet >/dev/null
}

damage() {
    printf 'damage' | dd of="$1" bs=1 seek="$2" conv=notrunc status=none
}

refuses() {
    expect_failure "$1" nfsplay prepare "${@:2}" -o refused.feut
    [[ ! -e refused.feut ]] || fail "a trace was written from: ${*:2}"
}

test_counts_the_calls_that_wireshark_counts() {
    local counts name
    for counts in "$DATA"/*.counts.tsv; do
        name=$(basename "$counts" .counts.tsv)
        nfsplay prepare "$(capture "$name")" -o trace.feut --quiet --json "$name.json" >/dev/null
        # shellcheck disable=SC2016  # The variables are jq's.
        expect_json "$name.json" '
            [$text | split("\n")[] | select(. != "") | split("\t")] as $rows |
            .unanswered == 0 and .calls == ($rows | map(.[3] | tonumber) | add) and
            ($rows[0][0] == "v4" or .calls_by_op ==
                (reduce $rows[] as $row ({}; .[$row[1]] += ($row[3] | tonumber))))' \
            --rawfile text "$counts"
    done
}

test_the_same_traffic_gives_the_same_calls() {
    local kinds=(vlan qinq sll sll2 raw loopback big-endian doubled swapped port offload trailer)
    local kind wanted
    wanted=$(facts "$(capture build-v3)")
    expect_json <(echo "$wanted") '.repairs == 0 and .losses == [0, 0, 0, 0]'
    vary-capture "$(capture build-v3)" "${kinds[@]}"
    for kind in "${kinds[@]}"; do
        expect_equal "$kind $(facts "$kind.pcap")" "$kind $wanted"
    done
    expect_status 0 nfsplay prepare doubled.pcap -o trace.feut
    expect_message '^Capture quality: clean; .*repeated packets, 4 other RPC calls'
}

test_both_sides_of_a_nat_or_proxy_give_the_same_calls() {
    local name kind
    for name in build-v3 build-v41; do
        vary-capture "$(capture $name)" nat proxy
        for kind in nat proxy; do
            expect_equal "$kind $(facts $kind.pcap)" "$kind $(facts "$(capture $name)")"
            nfsplay prepare $kind.pcap -o trace.feut --quiet >/dev/null
            nfsplay info trace.feut --json info.json >/dev/null
            expect_json info.json '[.clients[].address, .servers[]] == ["192.0.2.11", "192.0.2.1"]'
        done
    done
}

test_unlike_interfaces_and_snoop_are_read() {
    local kind
    small_capture
    vary-capture whole.pcap big-endian interfaces snoop
    nfsplay prepare big-endian.pcap -o wanted.feut --quiet >/dev/null
    for kind in interfaces snoop; do
        expect_same_trace $kind.pcap
        expect_equal "$(facts $kind.pcap --filter 'dst port 2049')" "$(facts whole.pcap --filter 'dst port 2049')"
        head -c -30 $kind.pcap >short
        nfsplay prepare short -o trace.feut --quiet --json result.json >/dev/null
        expect_json result.json '.calls > 200 and .quality.cut_files == 1'
    done
    damage interfaces.pcap 32 && refuses 'damaged after 0 packets' interfaces.pcap
    damage snoop.pcap 20 && refuses 'damaged after 0 packets' snoop.pcap
}

test_the_advised_snap_length_holds_every_call() {
    local needed
    vary-capture "$(capture build-v41)" snap=256
    expect_status 0 nfsplay prepare snap=256.pcap -o trace.feut --json result.json
    expect_json result.json '.quality.unreadable_calls > 1300 and .quality.renamed == 0 and
        .calls + .quality.unreadable_calls + .quality.lone_replies == 2656 and .quality.snap_length_needed < 1024'
    needed=$(jq .quality.snap_length_needed result.json)
    expect_message "cut at 256 bytes.*tcpdump -s $needed "
    vary-capture "$(capture build-v41)" "snap=$needed"
    nfsplay prepare "snap=$needed.pcap" -o trace.feut --quiet --json result.json >/dev/null
    expect_json result.json '.calls == 2656 and .quality.unreadable_calls == 0'
}

test_most_calls_survive_loss() {
    local kind share advice
    vary-capture "$(capture build-v3)" lose=1 lose=10 snap=400 late cut
    while read -r kind share advice; do
        expect_status 0 nfsplay prepare "$kind.pcap" -o trace.feut --json result.json
        expect_json result.json ".calls >= 2438 * $share and .calls <= 2438"
        expect_message "$advice"
    done <<'END'
lose=1 0.98 gaps in TCP streams
lose=10 0.87 tcpdump -B
snap=400 0.99 tcpdump -s 0
late 0.7 Capture quality
cut 1 1 file cut short
END
}

test_wrappings_are_known_by_content() {
    local packer
    small_capture
    for packer in gzip bzip2 'xz -0' zstd; do
        $packer <whole.pcap >packed
        expect_same_trace packed
        # In two streams, as parallel packers write, and through a pipe.
        { head -c 100000 whole.pcap | $packer && tail -c +100001 whole.pcap | $packer; } |
            expect_same_trace -
    done
    zstd <whole.pcap | gzip | expect_same_trace -
    expect_same_trace <(cat whole.pcap)
    editcap -F nsecpcap whole.pcap nano && editcap -F pcapng nano next
    expect_same_trace nano
    expect_same_trace next
}

test_rotated_files_are_merged_in_any_order() {
    small_capture
    mkdir parts && editcap -F pcap -c 7 whole.pcap parts/part
    gzip parts/part_*0_* && zstd -q --rm parts/part_*1_*
    mapfile -t parts < <(find parts -type f | shuf --random-source whole.pcap)
    (ulimit -n 24 && expect_same_trace "${parts[@]}")

    tar cf plain.tar "${parts[@]}"
    tar czf nested.tgz plain.tar
    (ulimit -n 24 && expect_same_trace plain.tar && expect_same_trace nested.tgz)
    expect_same_trace - <plain.tar

    echo 'Captured on Tuesday.' >README && tar rf plain.tar README
    expect_status 0 nfsplay prepare plain.tar -o trace.feut
    expect_message '1 file that holds no capture'
}

test_captures_of_each_direction_are_merged() {
    small_capture
    tcpdump -r whole.pcap -w - 'src host 192.0.2.1' >replies.pcap 2>/dev/null
    tcpdump -r whole.pcap -w - 'not src host 192.0.2.1' >calls.pcap 2>/dev/null
    expect_equal "$(facts replies.pcap calls.pcap)" "$(facts whole.pcap)"
    refuses 'replies, but not their calls' replies.pcap
    nfsplay prepare calls.pcap -o trace.feut --quiet --json result.json >/dev/null
    expect_json result.json '.calls > 200 and .unanswered == .calls'
}

test_a_cut_file_is_used_and_a_damaged_one_refused() {
    local packer size
    small_capture
    for packer in gzip 'bzip2 -1' 'xz -0' zstd; do
        $packer <whole.pcap >packed
        size=$(stat -c %s packed)
        head -c $((size - 300)) packed >short
        nfsplay prepare short -o trace.feut --quiet --json result.json >/dev/null
        expect_json result.json '.calls > 50 and .quality.cut_files == 1'

        cp packed second && damage second 0 && cat packed second >twice
        refuses '^nfsplay: twice: .*damaged' twice
        damage packed $((size * 2 / 3))
        refuses '^nfsplay: packed: .*damaged' packed
    done
    tar cf whole.tar whole.pcap && head -c 200001 whole.tar >short.tar
    nfsplay prepare short.tar -o trace.feut --quiet --json result.json >/dev/null
    expect_json result.json '.calls > 50 and .quality.cut_files == 1'
    damage whole.pcap 30
    refuses 'damaged after 0 packets' whole.pcap
}

test_each_useless_input_has_its_message() {
    small_capture
    refuses 'cannot open absent: No such file' whole.pcap absent
    mkdir folder && refuses 'folder is a directory' folder
    : >empty && refuses 'empty is empty' empty
    refuses 'standard input is empty' - </dev/null
    echo hello >note && refuses 'note is not a capture' note
    tar cf notes.tar note && refuses 'the archive holds no capture' notes.tar
    head -c 24 whole.pcap >header && refuses 'it has no packets' header
    head -c 10 whole.pcap >stump && refuses 'cut short' stump
    refuses 'is a trace already' whole.pcap wanted.feut
    refuses 'cannot be read together' whole.pcap "$SAMPLES/build-v3.nfsdump.xz"
    refuses 'cannot use the filter' whole.pcap --filter 'port port'
    refuses 'no packet passed the filter' whole.pcap --filter 'port 1'
    refuses 'none of its [0-9]+ packets holds one' whole.pcap --filter 'port 111'
    editcap -F pcapng -T ieee-802-11 whole.pcap wireless
    refuses 'the commonest kind among them is link type 105' wireless
    local length
    vary-capture whole.pcap snap={54,96,128}
    for length in 54 96 128; do
        refuses "a snap length of $length bytes" snap=$length.pcap
    done
    cp whole.pcap radio && printf '\177' | dd of=radio bs=1 seek=20 conv=notrunc status=none
    refuses 'link type is not supported: 802.11' radio
    cp whole.pcap packed
    for length in {1..9}; do gzip -1 <packed >deeper && mv deeper packed; done
    refuses 'compressed too many times' packed
}

test_an_interrupt_stops_the_reading() {
    local status=0 pid
    small_capture
    mkfifo pipe
    nfsplay prepare pipe -o trace.feut 2>stderr &
    pid=$!
    exec 3>pipe
    cat whole.pcap >&3
    kill -TERM $pid
    wait $pid || status=$?
    expect_equal $status 130
    [[ ! -e trace.feut ]] || fail "a trace was written"
}

# The capture may start a moment after its socket appears, so the same work is done several times.
test_captures_live() {
    local pid
    isolate
    refuses 'cannot capture on absent0' --interface absent0
    serve
    nfsplay prepare --interface lo -o live.feut --json result.json >/dev/null &
    pid=$!
    wait_for grep -q '^[0-9a-f]* *[0-9]* *[0-9]* *0003' /proc/net/packet
    for _ in 1 2 3 4 5; do
        nfs-ls "nfs://127.0.0.1/?nfsport=$SERVER_PORT&mountport=$SERVER_PORT" >/dev/null
        sleep 0.05
    done
    kill -TERM $pid
    wait $pid
    expect_json result.json '.calls_by_op.readdirplus >= 1 and .quality.dropped_packets == 0'
}
