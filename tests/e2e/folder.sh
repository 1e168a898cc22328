# shellcheck shell=bash
# A folder of this host as the target.
source tests/e2e/lib.sh

# mounted NAME TYPE [OPTIONS]: a file system of the test's own.
mounted() {
    mkdir "$1"
    mount -t "$2" -o "${3:-rw}" "$2" "$1"
}

script() {
    printf '%s\n' '# nfsplay script 1' "$@" >script
}

expect_clean() {
    expect_json result.json '.valid and .ops.mismatched + .side_ops.mismatched + .ops.failed == 0 and .verify.wrong_answers == 0'
}

test_captures_leave_their_true_trees() {
    isolate
    mounted memory tmpfs
    mkdir disk
    local name folder
    for name in corners-v3:disk corners-v42:memory copy-v42:disk build-v41:memory; do
        folder=${name#*:} name=${name%:*}
        nfsplay replay "$(capture "$name")" --target "./$folder" --speed max --verify --keep --dir "$name" --json result.json >stdout
        expect_clean
        expect_tree "$name" "$(find "$folder/$name" -mindepth 1 -maxdepth 1 -type d)"
    done
    expect_json result.json '.nfs_version == null and .mount.file_system == "tmpfs" and (.mount.options | startswith("rw"))'
    expect_output 'Mount +tmpfs from tmpfs'
}

test_the_engine_s_options_work_in_a_folder() {
    mkdir folder
    local replay=(nfsplay replay "$(capture corners-v3)" --target "file://$PWD/folder" --verify --quiet --json result.json)
    "${replay[@]}" --speed max --copies 2 --engines 2 >stdout
    expect_clean
    "${replay[@]}" --speed max --loop --duration 0.3s >stdout
    expect_clean
    expect_equal "$(ls -A folder)" ''
    nfsplay image "$(capture corners-v3)" --local folder --quiet >stdout
    nfsplay verify "$(capture corners-v3)" --target ./folder --quiet >stdout
    for _ in 1 2; do
        "${replay[@]}" --speed max --existing >stdout
        expect_clean
    done
    nfsplay clean --target ./folder --dir "$(ls folder)" --quiet >stdout
    expect_equal "$(ls -A folder)" ''
}

test_every_command_takes_a_folder() {
    mkdir folder
    serve
    nfsplay probe --target ./folder --json probe.json >stdout
    expect_json probe.json '.can.hard_links and .can.symbolic_links and .mount.file_system != ""'
    printf '%s\n' 'set number 20' 'set transactions 100' run >postmark.cfg
    nfsplay postmark postmark.cfg --target './folder?direct=0' --json result.json >stdout
    expect_json result.json '.ops.matched == .ops.total and .ops.total > 100 and (.mount.direct | not)'
    local target round=0
    for target in ./folder "$SERVER_URL"{,} ./folder; do
        nfsplay run webserver --files 20 --rate max --duration 0.1s --warmup 0 --verify --target "$target" --json "$((++round)).json" >stdout
        expect_json "$round.json" '.ops.matched == .ops.total and .verify.wrong_answers == 0'
    done
    nfsplay compare [1-4].json >stdout
    expect_output 'went through the kernel'
    expect_equal "$(ls -A folder)" ''
}

test_locks_attributes_and_unaligned_data_are_right() {
    isolate
    mounted cached ramfs
    mkdir disk
    script 'create /f' 'write /f offset=0 length=64k' 'write /f offset=4095 length=3' 'write /f offset=70001 length=9000' \
        'read /f offset=1 length=100k' 'open /f' 'open /f client=b' 'lock /f offset=0 length=10' \
        'lock /f denied offset=5 length=1 client=b' 'locku /f offset=0 length=10' 'lock /f offset=5 length=1 client=b'
    local target
    for target in ./disk './disk?uring=0' ./cached; do
        nfsplay replay script --target "$target" --speed max --verify --json result.json >stdout
        expect_clean
        expect_json result.json '.ops.matched == 11 and .bytes_read == 79000'
    done
    expect_output 'refuses direct I/O'
    expect_json result.json '.mount.direct | not'
}

test_root_acts_as_the_traced_users_and_others_as_themselves() {
    isolate
    mounted /run/folder tmpfs mode=777
    script 'initial file /secret mode=0600 owner=1001 size=10' 'mkdir /all mode=0777' 'create /all/f uid=1002' \
        'read /secret uid=1001' 'read /secret acces uid=1002'
    nfsplay replay script --target /run/folder --speed max --keep --json result.json >stdout
    expect_json result.json '.ops.matched == 4 and .events.excused == 0 and (.one_identity | not)'
    expect_equal "$(find /run/folder -name f -printf %U)" 1002
    cp "$BUILD/nfsplay" script /run/folder
    mount -o remount,exec /run/folder
    setpriv --reuid 1003 --regid 1003 --clear-groups env -u ASAN_OPTIONS -u UBSAN_OPTIONS -C /run/folder \
        ./nfsplay replay script --target /run/folder --speed max --json - >result.json
    expect_json result.json '.one_identity and .ops.mismatched == 0'
}

test_a_hostile_trace_reaches_nothing_outside_its_folder() {
    isolate
    mkdir -p folder/outside
    echo precious >folder/outside/victim
    "$BUILD/tests/unit/replay/test_engine" hostile.feut
    script "initial symlink /up target=$PWD/folder/outside" "initial symlink /trap target=$PWD/folder/outside/victim" \
        'setattr /trap mode=0777 owner=7 mtime=5' 'link /trap to=/again' 'setxattr /trap key=user.a length=1' \
        'mknod /pipe' 'read /pipe' 'write /pipe' 'setattr /pipe size=0' 'mknod /disk type=block device=1090921693184 mode=0666' \
        'read /disk' 'write /disk' 'create /shell mode=06777' 'setattr /shell mode=04777'
    manifest folder >before
    nfsplay replay hostile.feut --target ./folder --json result.json >stdout
    expect_json result.json '.skips.unsafe_name == 9'
    nfsplay replay script --target ./folder --speed max >stdout
    diff before <(manifest folder)
    expect_equal "$(<folder/outside/victim)" precious

    nfsplay replay script --target ./folder --speed max --keep --dir kept >stdout
    expect_equal "$(stat -c %a folder/kept) $(find folder/kept -name disk -exec stat -c %t:%T {} +)" '700 0:0'
}

test_a_mount_that_appears_inside_is_not_crossed() {
    isolate
    mkdir folder
    script 'initial file /inner/victim size=5' 'write /inner/victim length=3' 'remove /inner/victim'
    # shellcheck disable=SC2016  # The command's own shell expands it.
    nfsplay replay script --target ./folder --dir run --speed max --json result.json --before-measure \
        'inner=$(find folder/run -name inner) && mount -t tmpfs tmpfs $inner && echo precious >$inner/victim' >stdout || true
    expect_equal "$(find folder/run -name victim -exec cat {} +)" precious
}

test_a_bad_folder_gets_a_clear_error_and_keeps_nothing() {
    isolate
    mounted fixed tmpfs ro
    mounted small tmpfs size=1m
    script 'create /f' 'write /f length=4M'
    expect_failure 'cannot open the folder.*No such file' nfsplay replay script --target ./absent
    expect_failure 'Not a directory' nfsplay replay script --target ./script
    expect_failure 'read-only' nfsplay replay script --target ./fixed
    expect_failure 'too small|no space|is full' nfsplay replay script --target ./small --speed max
    expect_failure 'no space|is full' nfsplay replay script --target ./small --speed max --no-space-check
    expect_failure 'limit on open files is 40' prlimit --nofile=40 nfsplay replay script --target ./small
    expect_status 2 nfsplay replay script --target './small?drect=0'
    expect_equal "$(ls -A small)" ''
}

# Nobody reads the device, so every call on the mount waits for ever.
test_a_mount_that_hangs_holds_up_neither_the_timeout_nor_ctrl_c() {
    isolate
    [[ -w /dev/fuse ]] || skip "needs /dev/fuse"
    mkdir hung
    exec 7<>/dev/fuse
    mount -i -t fuse -o fd=7,rootmode=40000,user_id=0,group_id=0 hung hung
    script 'create /f'
    expect_failure 'has not answered for' nfsplay replay script --target ./hung --timeout 0.3s
    expect_status 130 timeout --preserve-status -s INT 1 nfsplay replay script --target ./hung --timeout 1h
}
