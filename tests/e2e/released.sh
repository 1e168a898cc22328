# shellcheck shell=bash
# What was released stays: tests/data/released/README.md describes the files.
source tests/e2e/lib.sh

RELEASED=$DATA/released

# What Open MPI needs to run as root, on few cores. MPI libraries leak.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_rmaps_base_oversubscribe=1

# missing_keys RELEASED CURRENT: a figure that a run could not give is null, which fits any type.
missing_keys() {
    awk 'NR == FNR { has[$0]; paths[$1 " " $2]; next }
         !($0 in has || ($1 " " $2 " null") in has || ($3 == "null" && ($1 " " $2) in paths))' "$2" "$1"
}

test_every_command_and_option_is_still_there() {
    list-interface options >current
    expect_equal "$(LC_ALL=C comm -23 "$RELEASED/options.txt" current)" ''
}

test_every_json_key_is_still_there_with_its_type() {
    ganesha
    mount -t tmpfs tmpfs /dev/shm
    ASAN_OPTIONS=${ASAN_OPTIONS:-}:detect_leaks=0 list-interface keys >current
    expect_equal "$(missing_keys "$RELEASED/keys.txt" current)" ''
    sed '/^replay .ops.total /d; s/^\(run .complete\) boolean/\1 string/' current >fewer
    expect_equal "$(missing_keys "$RELEASED/keys.txt" fewer)" $'replay .ops.total number\nrun .complete boolean'
}

test_exit_statuses_keep_their_meaning() {
    local trace=$DATA/version-1.feut status=0
    expect_status 0 nfsplay replay "$trace" --speed max
    expect_status 1 nfsplay replay absent.feut
    expect_status 2 nfsplay replay "$trace" --no-such-option
    serve --fault corrupt-read:1
    expect_status 3 nfsplay replay "$trace" --speed max --verify --target "$SERVER_URL"
    nfsplay replay "$trace" --speed 0.001 2>log &
    wait_for has_logged $! log building
    kill -INT $!
    wait $! || status=$?
    expect_equal $status 130
}

test_folders_that_a_release_left_are_found() {
    ganesha
    tar -C "$NFS_DIR" --numeric-owner -xpf "$RELEASED/export.tar.gz"
    touch -d '1 hour ago' "$NFS_DIR/killed"
    nfsplay clean --target "$NFS_URL" --json clean.json
    expect_json clean.json '.removed == ["killed"] and (.kept | length) == 2'

    nfsplay replay "$DATA/version-1.feut" --target "$NFS_URL" --existing --verify --speed max --json replay.json
    expect_json replay.json '.ops.matched == 43 and .verify.wrong_answers == 0 and .verify.bytes > 6000'
    nfsplay clean --target "$NFS_URL" --kept
    expect_equal "$(ls -A "$NFS_DIR")" ''
}

test_an_image_that_a_release_built_from_a_capture_is_used() {
    ganesha
    tar -C "$NFS_DIR" --numeric-owner -xpf "$RELEASED/spool-image.tar.gz"
    local replay=(nfsplay replay --target "$NFS_URL" --existing --speed max)
    expect_failure 'needs its name as --dir' "${replay[@]}" "$(capture spool-v3)"
    expect_failure 'the image is not whole' "${replay[@]}" "$(capture vm-v3)" --dir spool
    expect_status 0 "${replay[@]}" "$(capture spool-v3)" --dir spool --verify --json replay.json
    expect_message 'an earlier release built this image'
    expect_json replay.json '.ops.matched == 260 and .verify.wrong_answers == 0 and
        any(.fidelity.notes[]; test("it is not padded"))'
}

test_an_older_image_gets_the_types_and_sizes_that_are_inferred_now() {
    ganesha
    tar -C "$NFS_DIR" --numeric-owner -xpf "$RELEASED/held-image.tar.gz"
    local longest
    longest=$(find "$NFS_DIR/held" -type f -printf '%s %p\n' | sort -n | tail -1 | cut -d ' ' -f 2-)
    truncate -s 1 "$longest"
    expect_status 0 nfsplay replay "$(capture held-v41)" --target "$NFS_URL?version=4.1" --existing --dir held \
        --speed max --verify --json replay.json
    expect_message 'objects again, for another type or size'
    expect_json replay.json '.ops.mismatched == 0 and .verify.wrong_answers == 0 and .fidelity.shortfalls == []'
}

# Any new key in the description of a search would give it another file, and make it another search.
test_a_search_that_a_release_saved_is_resumed() {
    cp "$RELEASED"/*.state .
    touch mended
    # shellcheck disable=SC2016  # For the command's shell.
    expect_status 0 nfsplay surface webserver --mix getattr:1 --folders-per-folder 0 --max-rate 500 --start 500 \
        --no-seeding --duration 20ms --threshold 10m --factor files=5,10 \
        --configure '[ $NFSPLAY_FILES = 5 ] || [ -e mended ]'
    expect_message 'resuming after'
}
