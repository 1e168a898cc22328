# shellcheck shell=bash
# Captures of SMB: what they become, and how that replays.
source tests/e2e/lib.sh

RECORDED=(untar pair sqlite corners)

prepare() {
    nfsplay prepare "$@" -o trace.feut --quiet --json trace.json >/dev/null
}

# expect_calls PYTHON LINE...: the capture that spell-smb makes of it gives these operations and paths.
expect_calls() {
    spell-smb <<<"$1" >spelled.pcap
    prepare spelled.pcap
    expect_equal "$(nfsplay dump trace.feut --script | awk '/^[a-z]/ && $1 != "initial" && $1 != "trace" { print $1, $2 }')" \
        "$(printf '%s\n' "${@:2}")"
}

# expect_replay INPUT TARGET [OPTION...]
expect_replay() {
    nfsplay replay "$1" --target "${@:2}" --speed max --verify --quiet --json result.json >/dev/null
    expect_json result.json '.valid and .ops.matched > 0 and .ops.mismatched == 0 and .events.excused == 0'
}

# expect_true_tree NAME TARGET FOLDER
expect_true_tree() {
    expect_replay "$(capture "smb/$1")" "$2" --keep
    # One file is only ever opened in another case, so its true spelling cannot be known.
    compare-tree --no-access "$DATA/smb/$1.before.tsv" <(sed s/Report.txt/report.TXT/ "$DATA/smb/$1.after.tsv") "$3" >&2 || fail "another tree from $1"
    find "$3" -mindepth 1 -delete
}

test_counts_the_requests_that_wireshark_counts() {
    local name
    for name in "${RECORDED[@]}"; do
        prepare "$(capture "smb/$name")"
        # shellcheck disable=SC2016  # The variables are jq's.
        expect_json trace.json '
            [$text | split("\n")[] | split("\t") | select(length == 3 and .[1] != "STATUS_PENDING")] as $rows |
            def count($command): [$rows[] | select(.[0] | test($command)) | .[2] | tonumber] | add // 0;
            .unanswered == 0 and .repairs == 0 and .quality.orphans == 0 and
            .quality.unseen_state == 0 and
            .quality.smb_requests == count("") - count("break-notice") and
            .quality.smb_breaks == count("break-notice") and .quality.smb_leases == count("^break$") and
            (.calls_by_op | (.read // 0) == count("read") and (.commit // 0) == count("flush") and
                            (.lock // 0) + (.locku // 0) == count("lock")) and
            .calls_by_op.write + ([.quality.smb_streams, 1] | min) == count("write")' \
            --rawfile text "$DATA/smb/$name.counts.tsv"
    done
}

test_replays_on_ganesha() {
    ganesha --nlm
    local name
    for name in "${RECORDED[@]}"; do
        expect_true_tree "$name" "$NFS_URL?version=4.2" "$NFS_DIR"
    done
    expect_true_tree pair "$NFS_URL" "$NFS_DIR"
    spell-smb <<<'a = Link(); a.open("f", 1); a.set(1, BASIC, pack("<32xI4x", 2)); a.close(1)' >hidden.pcap
    expect_replay hidden.pcap "$NFS_URL?version=4.1"
}

test_replays_in_a_folder() {
    local name
    mkdir folder
    for name in "${RECORDED[@]}"; do
        expect_true_tree "$name" ./folder folder
    done
}

test_replays_what_survives_of_a_poor_capture() {
    local kind kinds=(lose=1 lose=10 late calls)
    mkdir folder
    vary-capture "$(capture smb/pair)" "${kinds[@]}"
    for kind in "${kinds[@]}"; do
        nfsplay replay "$kind.pcap" --target ./folder --speed max --verify --quiet --json result.json >/dev/null
        expect_json result.json '.ops.matched > 100 and .ops.mismatched == 0'
    done
}

test_the_same_traffic_gives_the_same_trace() {
    local kind
    prepare "$(capture smb/pair)"
    nfsplay dump trace.feut >wanted.txt
    vary-capture "$(capture smb/pair)" doubled swapped nat
    for kind in doubled swapped nat; do
        prepare $kind.pcap
        expect_equal "$kind $(nfsplay dump trace.feut | wc -l)" "$kind $(wc -l <wanted.txt)"
        expect_json trace.json '.repairs == 0 and .unanswered == 0'
    done
}

test_names_what_has_no_counterpart() {
    expect_status 0 nfsplay prepare "$(capture smb/corners)" -o trace.feut --json trace.json
    expect_message '^Capture quality'
    expect_json trace.json '.quality | [.smb_notices, .smb_pipes, .smb_streams, .smb_security, .smb_refused] == [1, 2, 4, 1, 2]'
    expect_json trace.json '.calls_by_op | [.copy, .deallocate, .seek, .link, .rename, .fsstat] == [1, 1, 1, 2, 3, 1]'
    nfsplay info trace.feut --json info.json >/dev/null
    expect_json info.json '(.calls_by_version | keys) == ["smb2.1", "smb3.0.2"] and
        (.profile.users | map(.uid) | sort) == [4000001, 4000002] and .image.bytes < 100000'
    mkdir folder
    expect_replay trace.feut ./folder
    expect_json result.json '.fidelity.calls_share < 0.95 and .fidelity.smb_calls == .ops.total and
        (.fidelity.notes | any(test("translated from SMB")) and any(test("2 requests on named pipes"))) and
        .traced_latency_us == null and
        [.by_op | to_entries[] | select(.value.traced_latency_us) | .key] == ["read", "write", "commit"]'
}

test_says_what_it_cannot_read() {
    expect_failure "no usable call.*SMB's encryption" nfsplay prepare "$(capture smb/sealed)" -o trace.feut
    spell-smb <<<'Link().send(0, b"\xffSMB\x2e" + bytes(40))' >old.pcap
    expect_failure 'SMB1 \(CIFS\), which cannot be read, carries 1 call' nfsplay prepare old.pcap -o trace.feut
    expect_calls 'a = Link(); a.open("f", 1); a.send(1, b"\xfcSMB" + bytes(40)); a.close(1)' 'open /f' 'close /f'
    expect_json trace.json '.quality.smb_compressed == 1'
}

test_channels_share_a_session_and_addresses_a_tree() {
    expect_calls '
a, b = Link(11, 1), Link(12, 2)
for each in a, b:
    each.negotiate(0x311, b"one filer")
    each.log_on(binds=each is b)
a.connect("Home")
a.open("f", 1, CREATE)
b.write(1, 0, b"data")
b.close(1)' 'open /f' 'write /f' 'close /f'
    nfsplay info trace.feut --json info.json >/dev/null
    expect_json info.json '.export == "/Home" and (.clients | length) == 1 and .calls_by_version == {"smb3.1.1": 3}'
}

test_reads_a_session_that_opens_in_smb1() {
    expect_calls '
a = Link()
a.send(0, b"\xffSMB\x72" + bytes(30) + b"\x02SMB 2.002\0")
a.send(1, b"\xfeSMB" + pack("<H10xI44xHHH58x", 64, 1, 65, 1, 0x202))
a.open("f", 1)' 'open /f'
    expect_json trace.json '.quality | .lone_replies == 0 and .smb1 == 0'
    expect_output 'version=smb2.0.2' <(nfsplay dump trace.feut --script)
}

test_deletes_the_link_that_was_asked_for() {
    expect_calls '
a = Link()
a.open("f", 1, CREATE); a.set_name(1, "g", LINK)
a.open("g", 2); a.set(2, DISPOSITION, b"\1"); a.close(1); a.close(2)' \
        'open /f' 'link /g' 'open /g' 'close /f' 'close /f' 'remove /g'
}

test_takes_neither_pipes_nor_snapshots_for_files() {
    expect_calls '
a = Link(port=1445)
a.open("lsarpc", 1); a.write(1, 0, b"data"); a.close(1)
a.write(2, 0, bytes([5, 0, 0, 3, 16, 0, 0, 0, 16, 0]) + bytes(6))
a.open("old", 3, context=b"TWrp"); a.close(3)
a.open(r"filer\home\f", 4, flags=1 << 28)' 'open /f'
    expect_json trace.json '.quality | .smb_pipes == 4 and .smb_other == 2'
}

test_follows_files_whose_opens_were_not_seen() {
    expect_calls '
a = Link()
a.open("f", 1, CREATE, loses_reply=True); a.write(1, 0, b"data"); a.close(1)
a.set_name(2, "g", RENAME); a.write(2, 0, b"data")' 'open /f' 'write /f' 'close /f' 'rename /.nfsplay-orphans/.nfsplay-5/.nfsplay-open' 'write /g'
    expect_json trace.json '.unanswered == 1 and .repairs == 0'
}

test_shortens_a_name_that_only_smb_can_hold() {
    spell-smb <<<'a = Link(); a.open("語" * 200, 1, CREATE); a.close(1); a.open("語" * 200, 2)' >long.pcap
    mkdir folder
    expect_replay long.pcap ./folder
}

test_both_protocols_give_one_trace() {
    prepare "$(capture smb/pair)" "$(capture corners-v3)"
    nfsplay info trace.feut --json info.json >info.txt
    expect_json info.json '.calls_by_version["3"] == 401 and .calls_by_version["smb3.1.1"] == .calls - 401 and .repairs == 0'
    expect_output 'SMB3.1.1 \([0-9.]+%\)' info.txt
    mkdir folder
    nfsplay replay trace.feut --target ./folder --speed max --verify --quiet --json result.json >/dev/null
    expect_json result.json '.ops.mismatched == 0'
}

test_a_state_gives_the_same_trace() {
    local part
    prepare "$(capture smb/untar)"
    gzip -dc "$(capture smb/untar)" | tcpdump -r - -Z "$(id -un)" -C 1 -w part 2>/dev/null
    for part in part*; do
        nfsplay prepare "$part" --state saved.state -o same.feut --quiet >/dev/null
    done
    cmp same.feut trace.feut
}

test_anonymizes_shares_users_and_hosts() {
    prepare "$(capture smb/corners)" --anonymize
    { nfsplay dump trace.feut --script && nfsplay info trace.feut --json -; } >all.txt
    expect_no_output 'mount-share|mount-other|400000[12]|127\.0\.0|Report|carol' all.txt
}

test_forgets_removed_files() {
    spell-smb >churn.pcap <<'END'
a = Link()
a.open("held", 1, CREATE)
for number in range(34000):
    a.open(f"f{number}", 2, CREATE, options=0x1000)
    a.close(2)
a.write(1, 0, b"data")
a.open("HELD", 2, size=4)
END
    prepare churn.pcap
    expect_json trace.json '.repairs == 0 and .objects == 34002 and .calls_by_op.remove == 34000'
}
