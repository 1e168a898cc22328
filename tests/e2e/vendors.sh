# shellcheck shell=bash
# Servers with other vendors' habits: NFS-Ganesha with other settings, or behind tests/tools/odd-relay.
source tests/e2e/lib.sh

# odd STATUS HABITS ARGUMENT...: $URL_OPTIONS are added to the target.
odd() {
    expect_status "$1" odd-relay "$2" nfsplay "${@:3}" --json result.json \
        --target "$NFS_URL?nfsport=3049&mountport=20048${URL_OPTIONS:-}"
}

expect_nothing_left() {
    expect_equal "$(ls -A "$NFS_DIR")" ''
}

# expect_adapted WORDS...: the causes in result.json are just those with these words, in this order.
expect_adapted() {
    local causes wanted
    causes=$(jq -j '.adaptations[].cause + ";"' result.json)
    wanted=${1:+$(printf '[^;]*%s[^;]*;' "$@")}
    [[ $causes =~ ^$wanted$ ]] || fail "the adaptations are: $causes"
}

# replays_cleanly HABITS CAPTURE LEAST-MATCHED CAUSE...
replays_cleanly() {
    odd 0 "$1" replay "$(capture "$2")" --speed max --verify
    expect_json result.json ".ops.matched >= $3 and .ops.mismatched == 0"
    expect_adapted "${@:4}"
    expect_nothing_left
}

test_a_plain_server_needs_no_adaptation() {
    ganesha
    expect_status 0 nfsplay probe --target "$NFS_URL" --json result.json
    expect_json result.json '.versions == ["3", "4.1", "4.2"] and .slots > 1 and all(.can[]; .) and .adaptations == []'
    expect_status 0 nfsplay replay "$(capture perms-v3)" --target "$NFS_URL" --speed max --json result.json
    expect_adapted
    expect_nothing_left
}

test_probe_shows_what_a_run_would_meet() {
    ganesha
    odd 0 no-chmod,no-link,no-mknod,no-case,plain-names probe
    expect_json result.json '[.can | to_entries[] | select(.value | not).key] | sort ==
        ["case_sensitive", "chmod", "hard_links", "odd_names", "special_files", "users"]'
    expect_output '^Hard links +no$'
    expect_nothing_left
}

test_refused_attributes() {
    ganesha
    replays_cleanly no-chmod build-v3 2438 'does not change modes'
    replays_cleanly no-chown build-v3 2438 'other owners'
    replays_cleanly no-owner-in-create build-v3 2438 'attributes in a create'
}

test_a_synthetic_load_sets_no_owner() {
    ganesha
    odd 0 no-chown run --mix create:1,mkdir:1,symlink:1 --files 5 --rate 100 --duration 100ms
    expect_json relay.json '.refused == null'
    expect_adapted
}

test_stand_ins_for_objects_and_names() {
    ganesha
    replays_cleanly no-exclusive,no-symlink,no-link,no-mknod,no-case,plain-names,short-names,snapshot corners-v3 401 \
        exclusive 'symbolic links' 'hard links' 'special files' 'letter case' 'refuses some names' 'of its own'
    replays_cleanly no-link churn-v3 3364 'hard links'
}

test_an_image_with_stand_ins_is_found_again_and_cleaned() {
    ganesha
    local habits=no-symlink,no-link,no-case trace
    trace=$(capture build-v3)
    odd 0 $habits image "$trace" --dir image
    [[ -f $NFS_DIR/image/.nfsplay-image && ! -L $NFS_DIR/image/.nfsplay-image ]] || fail 'the marker is no file'
    odd 0 $habits verify "$trace" --dir image
    odd 0 $habits replay "$trace" --dir image --existing --speed max --verify
    expect_json result.json '.ops.matched == 2438'
    odd 0 $habits,snapshot,small-pages clean --kept
    expect_nothing_left
}

test_a_handle_may_go_stale_at_a_rename() {
    ganesha
    replays_cleanly stale-after-rename mail-v3 4469 'went stale'
}

test_any_lasting_error_is_a_refusal_and_a_passing_one_is_a_fault() {
    ganesha
    replays_cleanly vague-refusals build-v3 2438 exclusive 'symbolic links' 'hard links' READDIRPLUS
    odd 3 one-stray-refusal replay "$(capture purge-v3)" --speed max --verify
    expect_adapted 'then took the same call'
}

test_clean_up_never_follows_an_entry_out_of_the_folder() {
    ganesha
    mkdir "$NFS_DIR/bin" && touch "$NFS_DIR/bin/theirs"
    odd 0 shared-bin replay "$(capture perms-v3)" --speed max --verify
    expect_equal "$(find "$NFS_DIR" -mindepth 1 -printf '%P ')" 'bin bin/theirs '
    expect_json relay.json '."looked into the bin" > 0'
}

test_small_refusals() {
    ganesha
    replays_cleanly no-plus,empty-writes build-v3 2438 READDIRPLUS 'count of 0 bytes'
    expect_json relay.json '.refused < 10'
    odd 1 thin replay "$(capture build-v3)" --speed max
    expect_message 'add --no-space-check'
    odd 0 thin replay "$(capture build-v3)" --speed max --no-space-check
}

test_a_server_that_leaves_nothing_to_measure_is_named_with_a_path() {
    ganesha
    odd 1 no-files replay "$(capture build-v3)" --speed max
    expect_message 'cannot build the initial image: the server refused most of it'
    expect_message 'The first to fail was create /.*, with acces'
    expect_nothing_left
}

# replays_as_one_identity CAUSE GANESHA-OPTION...
replays_as_one_identity() {
    ganesha "${@:2}"
    expect_status 0 nfsplay replay "$(capture build-v3)" --target "$NFS_URL?version=4.1" --speed max --verify --json result.json
    expect_json result.json '.ops.matched == 2438 and .one_identity'
    expect_adapted "$1"
    expect_nothing_left
}

test_a_squashed_root_with_owners_as_names() {
    replays_as_one_identity 'squashes root' --squash --owner-names
}

test_owners_refused_as_numbers() {
    replays_as_one_identity 'other owners' --no-numbers
}

test_users_that_the_server_does_not_know() {
    if getent passwd 1001 >/dev/null; then skip 'this host has the traced user'; fi
    replays_as_one_identity 'refuses traced users' --known-users
}

test_a_connection_that_died_in_silence_is_replaced() {
    ganesha
    odd 0 forgetful replay "$(capture purge-v3)" --speed max --before-measure 'sleep 1.2' --timeout 3s
    expect_json result.json '.ops.matched == 8'
    expect_adapted 'died in silence'
    expect_nothing_left
}

test_a_slow_v4_call_is_not_sent_again() {
    ganesha
    URL_OPTIONS='&version=4.1' odd 0 slow-commit run --mix commit --files 1 --rate 2 --duration 500ms --arrivals even --timeout 1s
    expect_json result.json '.ops.matched == 1 and .events.retransmissions == 0'
    expect_json relay.json '.commits == 1'
}

test_slots_grow_when_the_server_offers_more() {
    ganesha
    URL_OPTIONS='&version=4.1' odd 0 growing-slots run --mix getattr --files 5 --rate max --duration 200ms --depth 32
    expect_json relay.json '."highest slot" >= 16'
}

test_an_open_is_closed_though_its_getattr_failed() {
    ganesha
    record_start wire.pcap
    URL_OPTIONS='&version=4.1' odd 0 failing-getattr replay "$(capture held-v41)" --speed max
    record_stop
    expect_json relay.json '.failed > 0'
    expect_json result.json '.ops.mismatched > 0 and .ops.matched + .ops.mismatched == 50 and all(.mismatches.by_kind[]; .got == "serverfault")'
    expect_equal "$(dissect wire.pcap -Y 'tcp.srcport == 2049 && nfs.opcode == 57' -T fields -e nfs.nfsstat4 | sort -u)" 0,0
}

test_a_referral_is_named() {
    ganesha
    mkdir -m 1000 "$NFS_DIR/away"
    python3 -c 'import os, sys; os.setxattr(sys.argv[1], "user.fs_location", b"other.example:/vol/home")' "$NFS_DIR/away" ||
        skip 'needs extended attributes'
    expect_failure 'is a referral to nfs://other.example/vol/home' nfsplay probe --target "$NFS_URL/away?version=4.1"
}

test_more_connections_than_clients_ever_get() {
    serve
    expect_status 0 nfsplay run --mix getattr --files 5 --rate max --duration 50ms --target "$SERVER_URL?nconnect=200" --json result.json
    expect_json result.json '.connections == 200 and .ops.failed == 0'
}

test_reserved_ports_are_reused_and_a_lack_of_them_stops_the_run_at_once() {
    ganesha --secure
    local version load=(run --mix getattr --files 5 --rate max --duration 50ms)
    for version in 3 4.1; do
        expect_failure 'wants reserved source ports' nfsplay "${load[@]}" --target "$NFS_URL?nconnect=512&version=$version"
    done
    expect_status 0 nfsplay "${load[@]}" --copies 2 --engines 2 --target "$NFS_URL?nconnect=340" --json result.json
    expect_json result.json '.connections == 340 and .ops.matched == .ops.total'
    expect_nothing_left
}

test_ordinary_ports_serve_where_the_export_takes_them() {
    ganesha
    expect_status 0 nfsplay run --mix getattr --files 5 --rate max --duration 50ms --target "$NFS_URL?nconnect=400&version=4.1" --json result.json
    expect_json result.json '.connections == 400 and .ops.matched == .ops.total'
}

test_refused_credentials() {
    ganesha
    odd 1 wants-kerberos replay "$(capture purge-v3)"
    tr -s '\n ' ' ' <stderr >message
    expect_output 'refuses our calls.*came from a reserved source port.*add sec=krb5' message
    expect_no_output 'Run as root' message
    odd 0 refuses-a-user replay "$(capture build-v3)" --speed max
    expect_json result.json "[.mismatches.by_kind[] | [.op, .got, .count]] == [[\"getattr\", \"acces\", $(jq .denied relay.json)]]"
    expect_nothing_left
}

test_garbage_costs_a_connection_and_a_cut_reply_is_a_mismatch() {
    ganesha
    odd 0 garbage run --mix write --files 1 --file-size 0 --rate 200 --duration 100ms --arrivals even
    expect_json result.json '.ops.matched == .ops.total and .events.malformed_replies == 1 and .events.reconnects == 1'
    odd 0 cut-replies run --mix readlink --files 1 --rate 20 --duration 100ms --arrivals even
    expect_json result.json '.ops.mismatched == 2 and .events.malformed_replies == 6 and .mismatches.by_kind[0].got == "badxdr"'
    expect_nothing_left
}

test_the_version_is_named_where_it_is_the_cause() {
    ganesha
    URL_OPTIONS='&version=4.1' odd 1 only-version-3 replay "$(capture purge-v3)"
    expect_message 'does not offer NFS'
    expect_status 0 nfsplay replay "$(capture held-v41)" --speed max --target "$NFS_URL" --json result.json
    expect_json result.json 'any(.fidelity.notes[]; test("NFSv3 does not have.*add version=4.1"))'
    expect_status 0 nfsplay replay "$(capture held-v41)" --speed max --target "$NFS_URL?version=4.1" --json result.json
    expect_json result.json 'all(.fidelity.notes[]; test("version=") | not)'
    expect_status 0 nfsplay sweep "$(capture held-v41)" --rates 100 --duration 200ms --threshold 10s --target "$NFS_URL" --json result.json
    expect_json result.json 'any(.notes[]; test("add version=4.1"))'
}

test_commit_is_needless_only_where_writes_are_stable() {
    ganesha
    replays_cleanly no-commit,stable-writes corners-v3 401 'has no COMMIT'
    odd 0 no-commit run --mix write:1,commit:1 --files 1 --file-size 0 --rate 400 --duration 100ms
    expect_json result.json '.valid == false and .mismatches.by_kind[0].got == "notsupp"'
}

test_a_listing_without_an_end_is_one_wrong_answer() {
    ganesha
    odd 3 first-page,small-pages run --mix getattr --files 100 --files-per-folder 100 --file-size 0 --rate 100 --duration 10ms --verify
    expect_json result.json '.verify.wrong_answers == 1 and .verify.first[0].expected == "the name once"'
    expect_json relay.json '.pages < 100'
    expect_nothing_left
}

test_a_change_that_got_an_error_may_have_been_made() {
    ganesha
    odd 0 link-then-error run --mix symlink:1 --files 1 --rate 30 --duration 100ms --arrivals even
    expect_json result.json '.mismatches.by_kind == [{op: "symlink", expected: "ok", got: "io", count: 3}]'
    expect_adapted 'made a change'
    expect_nothing_left
}

test_a_failure_after_the_main_operation_is_a_mismatch() {
    ganesha
    URL_OPTIONS='&version=4.1' odd 3 last-part-fails run --mix create:1 --files 1 --rate 30 --duration 100ms --arrivals even --verify
    expect_json result.json '.mismatches.by_kind == [{op: "create", expected: "ok", got: "bad_stateid", count: 3}]'
    expect_nothing_left
}

test_a_server_that_puts_off_every_call_ends_the_run() {
    ganesha
    odd 1 always-busy run --mix read --files 1 --file-size 4k --rate max --depth 1 --duration 60s --timeout 1s
    expect_message 'has put off every call'
    expect_nothing_left
}

test_handles_that_stand_for_paths_are_renewed_after_a_rename() {
    ganesha
    printf '%s\n' 'mkdir /a' 'mkdir /a/b' 'create /a/b/f' 'rename /a to=/c' 'write /c/b/f offset=0 length=10' \
        'lookup /c/b/g noent' 'rename /c/b to=/d' 'rename /d/f to=/c/f' 'read /c/f offset=0 length=10' >moves.txt
    odd 0 path-handles replay moves.txt --speed max --verify
    expect_json result.json '.ops.matched == 9'
    expect_adapted 'still means the old path'
    expect_nothing_left
}

test_a_server_may_forget_handles() {
    ganesha
    odd 0 forgets-handles run --mix read,write --files 100 --files-per-folder 10 --file-size 1k --rate 500 --duration 200ms --verify
    expect_json result.json '.valid and .ops.matched == .ops.total'
    expect_json relay.json '.era >= 4'
    expect_adapted 'went stale'
    expect_nothing_left
}

test_another_folder_with_the_name_of_the_runs_is_never_entered() {
    ganesha
    local swap="cp -r $NFS_DIR/mine $NFS_DIR/theirs && touch -h -d yesterday $NFS_DIR/theirs/.nfsplay-live &&
        rm -r $NFS_DIR/mine && mv $NFS_DIR/theirs $NFS_DIR/mine && find $NFS_DIR >before"
    odd 1 forgets-handles run --mix create --files 40 --file-size 1k --rate 100 --duration 100ms --dir mine --before-measure "$swap"
    expect_equal "$(find "$NFS_DIR")" "$(cat before)"
}

test_clean_up_finds_an_entry_that_the_server_lost() {
    ganesha
    echo 'mkdir /a/lost' >lost.txt
    odd 0 hides-an-entry replay lost.txt --speed max
    expect_json relay.json '.renames == 1'
    expect_nothing_left
}

test_adaptations_say_what_the_server_does_and_count_what_was_sent() {
    ganesha
    odd 0 folds-accents probe
    expect_json result.json .can.case_sensitive
    expect_adapted 'how accents are spelled'
    odd 0 count-setattrs replay "$(capture purge-v3)" --speed max
    local plain
    plain=$(jq .setattrs relay.json)
    odd 0 count-setattrs,no-owner-in-create replay "$(capture purge-v3)" --speed max
    expect_json result.json "(.adaptations[0].count - ($(jq .setattrs relay.json) - $plain) | fabs) <= 1"
}
