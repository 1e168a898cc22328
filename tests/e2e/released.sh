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

test_a_padded_image_and_a_used_file_set_are_taken_up() {
    ganesha
    tar -C "$NFS_DIR" --numeric-owner -xpf "$RELEASED/padded-export.tar.xz"
    local on=(--target "$NFS_URL" --json result.json) sound='.ops.mismatched == 0 and .verify.wrong_answers == 0'
    nfsplay verify "$(capture spool-v3)" "${on[@]}" >stdout
    expect_json result.json '.complete and .image.objects > 2500 and .verify.bytes > 300000'
    for _ in 1 2; do
        nfsplay replay "$(capture spool-v3)" --existing --verify --speed max "${on[@]}" >stdout
        expect_json result.json "$sound and .ops.matched == 260 and .fidelity.shortfalls == []"
    done
    nfsplay run mail --files 20 --folders-per-folder 0 --existing --verify --rate 500 --duration 200ms "${on[@]}" >stdout
    expect_json result.json "$sound and .ops.matched == 100"
    nfsplay clean --target "$NFS_URL" --kept
    expect_equal "$(ls -A "$NFS_DIR")" ''
}

test_a_search_that_a_release_saved_is_resumed() {
    cp "$RELEASED"/*.state .
    touch mended
    for seed in 1 2; do
        # shellcheck disable=SC2016  # For the command's shell.
        expect_status 0 nfsplay surface webserver --mix getattr:1 --folders-per-folder 0 --max-rate 500 --start 500 \
            --no-seeding --duration 20ms --threshold 10m --factor files=5,10 --seed $seed \
            --configure '[ $NFSPLAY_FILES = 5 ] || [ -e mended ]'
        expect_message 'resuming after the 3 trials'
        expect_no_output '^files=5' stderr
    done
}

# goes_on STATE WHOLE SECOND THIRD: the state holds the first part. The second is added to it in a run
# of its own, so that the third finds it in today's format.
goes_on() {
    nfsplay prepare "$2" -o whole.feut -q >stdout
    nfsplay prepare --state "$1" "$3" -q >stdout
    nfsplay prepare --state "$1" "$4" -o steps.feut -q >stdout
    cmp whole.feut steps.feut
}

test_a_state_that_a_release_prepared_goes_on() {
    tar -xf "$RELEASED/prepare-states-1.tar.xz"
    vary-capture "$(capture corners-v3)" proxy
    editcap -F pcap -r proxy.pcap second 614-1200
    editcap -F pcap proxy.pcap third 1-1200
    goes_on proxy.state proxy.pcap second third
    editcap -F pcap -r "$(capture corners-v42)" second 998-1200
    editcap -F pcap "$(capture corners-v42)" third 1-1200
    goes_on corners-v42.state "$(capture corners-v42)" second third
    xz -dc "$SAMPLES/build-v3.nfsdump.xz" >text
    sed -n 302,1000p text >second
    sed 1,1000d text >third
    goes_on text.state text second third
}
