# shellcheck shell=bash
# Parts of a trace, and anonymized traces: what they hold, and that they replay on their own.
source tests/e2e/lib.sh

# cut_to NAME ARGUMENT...: prepares NAME.feut and NAME.json.
cut_to() {
    nfsplay prepare "${@:2}" -o "$1.feut" --json "$1.json" --quiet >/dev/null
}

calls_in() {
    jq -s 'map(.calls) | add' "$@"
}

expect_clean_replay() {
    nfsplay replay "$@" --target "$NFS_URL" --speed max --quiet --json result.json >&2
    expect_json result.json '.ops.total > 0 and .ops.mismatched == 0 and .ops.failed == 0'
}

test_selecting_everything_changes_nothing() {
    local name same='{calls, calls_by_op, repairs, objects, image, export, duration_s}'
    for name in corners-v3 corners-v42 mail-v3; do
        cut_to whole "$(capture $name)"
        cut_to part whole.feut --to 1h
        expect_equal "$(jq "$same" part.json)" "$(jq "$same" whole.json)"
    done
}

test_clients_share_out_the_calls_and_replay_alone() {
    ganesha
    cut_to whole "$(capture churn-v3)"
    for host in 11 12 13; do
        cut_to $host whole.feut --client 192.0.2.$host
        expect_json $host.json '.repairs > 0 and .calls + .quality.deselected == 3364'
    done
    expect_equal "$(calls_in 1?.json)" 3364
    cut_to pair "$(capture churn-v3)" --client 192.0.2.11 --client 192.0.2.13
    expect_equal "$(calls_in pair.json)" "$(calls_in 11.json 13.json)"
    expect_clean_replay 11.feut 12.feut 13.feut
}

test_a_late_part_starts_from_the_tree_of_its_time() {
    ganesha
    cut_to early "$(capture build-v3)" --to 6s
    cut_to late "$(capture build-v3)" --from 6s
    expect_equal "$(calls_in early.json late.json)" 2438
    expect_json late.json '.quality.orphans == 0 and .duration_s < 8'
    expect_clean_replay late.feut --dir late --keep
    manifest "$NFS_DIR/late/copy-1" | grep -P '^proj/.*\tf\t' | cut -f 1-6 >found
    (($(wc -l <found) > 50)) || fail 'too few files are left'
    # Each has the name, size, mode and owner that it had on the traced server.
    expect_equal "$(cut -f 1-6 "$DATA/build-v3.after.tsv" | grep -vFx -f - found)" ''
}

test_a_path_keeps_only_what_is_below_it() {
    ganesha
    cut_to relative "$(capture build-v3)" --path ./proj//src/
    cut_to absolute "$(capture build-v3)" --path /export/build-v3/proj/src
    cmp relative.feut absolute.feut
    expect_clean_replay relative.feut --dir part --keep
    manifest "$NFS_DIR/part/copy-1" | cut -f 1 >found
    expect_output '^proj/src/m7.c$' found
    expect_equal "$(grep -Ev '^(proj$|proj/src|\.nfsplay)' found)" ''
}

test_a_path_may_start_with_any_of_several_exports() {
    ganesha
    mkdir "$NFS_DIR/home" "$NFS_DIR/my.data"
    record_start two.pcap
    for folder in home my.data; do
        nfsplay replay "$(capture corners-v3)" --target "$NFS_URL/$folder" --dir "in-$folder" --speed max >stdout
    done
    record_stop
    for path in my.data my.data/in-my.data/; do
        cut_to part two.pcap --path "$NFS_DIR/$path"
        nfsplay dump part.feut >stdout
        expect_output 'in-my.data/copy-1/'
        expect_no_output 'in-home'
    done
}

test_users_and_groups_share_out_the_calls() {
    cut_to user "$(capture build-v3)" --uid 1001
    cut_to group "$(capture build-v3)" --gid 1001
    cut_to root "$(capture build-v3)" --uid 0
    cmp user.feut group.feut
    expect_equal "$(calls_in user.json root.json)" 2436 # the two NULL calls name no user
}

test_a_change_that_is_left_out_comes_back_as_a_repair() {
    cat >text <<'TEXT'
10.000000 31.0001 30.0801 U C3 1 8 create fh 01 name "f" how X euid 1 egid 1 con=1
10.000100 30.0801 31.0001 U R3 1 8 create OK fh 02 status=0
11.000000 32.0001 30.0801 U C3 2 2 setattr fh 02 mode 1b6 size 9 euid 1 egid 1 con=1
12.000000 31.0001 30.0801 U C3 3 6 read fh 02 off 0 count 9 euid 2 egid 2 con=1
12.000100 30.0801 31.0001 U R3 3 6 read OK count 9 eof 1 status=0
TEXT
    cut_to part text --client 31
    expect_status 0 nfsplay dump part.feut
    expect_output '^1 .* create "/f" ok .* uid=1 gid=1 latency_us=100$' # by its user, and not by root
    expect_output '^2 .* setattr "/f" .* mode=0666 .*repair'
    expect_output '^3 .* write "/f" .* length=9 .*repair'
    expect_output '^4 .* read "/f" ok'
    # Where the folder's mode forbids it, root makes the file and hands it over.
    sed -i '1i 9.000000 31.0001 30.0801 U C3 9 1 getattr fh 01 euid 1 egid 1 con=1\n9.000100 30.0801 31.0001 U R3 9 1 getattr OK ftype 2 mode 1ed nlink 2 uid 0 gid 0 size 1000 used 1000 rdev 0 rdev2 0 fsid 1 fileid 1 atime 1.000000 mtime 1.000000 ctime 1.000000 status=0' text
    cut_to other text --client 31
    expect_status 0 nfsplay dump other.feut
    expect_output '^3 .* setattr "/f" .* owner=1 group=1 .*repair'
}

test_an_nfsv4_part_replays() {
    ganesha
    cut_to part "$(capture corners-v42)" --from 2500ms
    NFS_URL="$NFS_URL?version=4.2" expect_clean_replay part.feut
}

test_a_server_is_cut_from_a_capture_only() {
    cut_to both "$(capture corners-v3)" "$(capture database-v3)"
    cut_to one "$(capture corners-v3)" "$(capture database-v3)" --server 2001:DB8:0::1
    expect_json one.json '.calls == 1512 and .quality.deselected == 401'
    cut_to again one.feut --server '[2001:db8::1]'
    expect_failure 'cannot be cut by server' cut_to x both.feut --server 192.0.2.1
    expect_failure 'no server 192.0.2.9' cut_to x "$(capture corners-v3)" --server 192.0.2.9
}

test_says_why_nothing_is_selected() {
    cut_to whole "$(capture corners-v3)"
    expect_failure 'no client 192.0.2.99' cut_to x whole.feut --client 192.0.2.99
    expect_message 'Its clients: 192.0.2.11'
    expect_failure 'lasts only 2.07 s' cut_to x whole.feut --from 1m
    expect_failure 'none of the 401 calls' cut_to x whole.feut --path no/such
}

test_an_anonymized_trace_shows_no_name_and_replays_the_same() {
    ganesha
    cut_to open "$(capture corners-v3)"
    cut_to closed open.feut --anonymize
    expect_clean_replay open.feut --dir open --keep
    expect_clean_replay closed.feut --dir closed --keep
    expect_json result.json '.ops.matched == 401'
    local tree # the same shape: depths, types, sizes, modes and link counts
    for tree in open closed; do
        find "$NFS_DIR/$tree/copy-1" ! -type d -printf '%d %y %s %m %n\n' | sort >$tree.shape
    done
    cmp open.shape closed.shape

    nfsplay dump closed.feut --tree >shown
    nfsplay dump closed.feut >>shown
    nfsplay info closed.feut --json - >>shown
    expect_no_output '192\.0\.2\.|/export|corners-v3' shown
    expect_equal "$(manifest "$NFS_DIR/closed" | cut -f 5,6 | grep -cw 1001)" 0
    cut -f 1 "$DATA"/corners-v3.{before,after}.tsv | tr / '\n' | grep -E '.{6}' | sort -u >names
    expect_equal "$(manifest "$NFS_DIR/closed" | cut -f 1,8 | grep -F -f names)" ''
}

test_the_key_decides_the_stand_ins() {
    head -c 32 /dev/urandom >key
    echo short >weak
    cut_to open "$(capture corners-v3)"
    cut_to a open.feut --anonymize --key-file key
    cut_to b "$(capture corners-v3)" --anonymize --key-file key
    cut_to c open.feut --anonymize
    cut_to d open.feut --anonymize
    cmp a.feut b.feut
    expect_status 1 cmp c.feut d.feut
    expect_json a.json '.anonymized and .calls == 401 and (.export | test("^/.{6}/.{10}$"))'
    expect_failure 'weak must hold' cut_to x open.feut --anonymize --key-file weak
    expect_failure 'key file absent' cut_to x open.feut --anonymize --key-file absent
}

test_nfsdump_text_replays() {
    ganesha
    nfsplay replay "$SAMPLES/build-v3.nfsdump.xz" --target "$NFS_URL" --speed max --json result.json
    expect_json result.json '.ops.total == 2435 and .ops.matched == 2435'
}

operations_in() {
    nfsplay dump "$1" --quiet | awk '$NF != "repair" { printf "%s ", $4 }'
}

test_a_file_is_followed_through_its_renames() {
    printf '%s\n' 'create /tmp/f' 'write /tmp/f' 'create /tmp/other' 'rename /tmp/f to=/new/g' \
        'read /new/g' 'rename /new/g to=/old/h' 'commit /old/h' >script.txt
    cut_to file script.txt --path /new/g
    expect_equal "$(operations_in file.feut)" 'create write rename read rename commit '
    cut_to folder script.txt --path /new
    expect_equal "$(operations_in folder.feut)" 'rename read rename '
    cut_to followed script.txt --path /new --follow
    expect_equal "$(operations_in followed.feut)" "$(operations_in file.feut)"
}

test_calls_are_left_out_by_client_user_path_and_operation() {
    printf '%s\n' 'getattr /a/f client=x uid=1' 'access /a/f client=y uid=1' \
        'read /b/f client=y uid=2' 'commit /b/f client=y uid=3' >script.txt
    cut_to part script.txt --exclude-client x --exclude-uid 2
    expect_equal "$(operations_in part.feut)" 'access commit '
    cut_to part script.txt --exclude-path /a --exclude-op COMMIT
    expect_equal "$(operations_in part.feut)" 'read '
    cut_to part script.txt --op read --op access
    expect_equal "$(operations_in part.feut)" 'access read '
}

test_merged_traces_keep_their_own_folders_and_locks() {
    ganesha
    cut_to one "$(capture held-v41)"
    cut_to two "$(capture perms-v3)"
    cut_to all one.feut two.feut one.feut
    expect_json all.json '.calls == 60 + 170 + 60'
    nfsplay dump all.feut --tree >tree.txt
    expect_equal "$(awk '$4 == "folder=1" { print $3 }' tree.txt | xargs)" '/one /two /one-2'
    expect_equal "$(nfsplay dump all.feut | awk '$2 == 0 { print $3 }' | sort -u | wc -l)" 3
    NFS_URL+='?version=4.2' expect_clean_replay all.feut --verify
}

test_a_strictly_anonymized_trace_shows_no_length_and_no_date() {
    cut_to hidden "$(capture corners-v3)" --anonymize-strictly
    nfsplay dump hidden.feut --script >script.txt
    expect_output '^trace start=0\.0+ export=/[a-z0-9]{12}/[a-z0-9]{12}$' script.txt
    expect_equal "$(grep -Eo ' [am]time=[0-9.]+' script.txt | cut -d = -f 2 | sort -u)" 946684800
    expect_equal "$(nfsplay dump hidden.feut --tree | cut -d '"' -f 2 | tr / '\n' |
        awk 'length && !/^\.nfsplay/ { print length }' | sort -u)" 12
    nfsplay replay hidden.feut --speed max --verify --quiet --json result.json >&2
    expect_json result.json '.ops.matched == 401'
}
