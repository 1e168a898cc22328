# shellcheck shell=bash
# A workload's file set that is built once: image, verify and --existing.
source tests/e2e/lib.sh

CLEAN='.valid and .ops.total == .ops.matched and .settings.existing and .kept'
CHANGING=(--mix 'create:3,remove:2,rename:1,link:1,mkdir:2,rmdir:1,symlink:1,readlink:1,write:6,read:3,setattr:1'
    --writes 'append:1,sequential:1' --truncations 50%)
SET=(--files 40 --file-size 1k-20k --files-per-folder 10)

listing() {
    find "$1" -mindepth 2 \( -type d -printf '%P\n' \) -o -printf '%P %y %s\n' | LC_ALL=C sort
}

test_each_run_starts_from_the_set_as_it_was_built() {
    ganesha --size 16m # on a busy disk, its stable writes can outlast the run's grace
    local on=(--target "$NFS_URL" --dir set) version
    nfsplay image "${SET[@]}" "${on[@]}" -q
    listing "$NFS_DIR/set" >built
    for version in 3 4.1 3; do
        nfsplay run "${SET[@]}" "${CHANGING[@]}" --rate 200k --duration 2ms --existing --verify -q \
            --target "$NFS_URL?version=$version" --dir set --json result.json
        expect_json result.json "$CLEAN and .ops.total == 400 and .verify.wrong_answers == 0"
    done
    [[ $(listing "$NFS_DIR/set") != "$(<built)" ]] || fail 'the runs changed nothing'
    echo mine | tee "$NFS_DIR"/set/copy-1/{notes.txt,f20241224.001,p00000001.000}
    nfsplay run "${SET[@]}" --mix getattr --duration 10ms --existing -q "${on[@]}"
    expect_equal "$(listing "$NFS_DIR/set" | diff built - | grep '^[<>]')" \
        "$(printf '> copy-1/%s f 5\n' f20241224.001 notes.txt p00000001.000)"
    expect_failure 'a run has written to it' nfsplay verify "${SET[@]}" "${on[@]}"
}

test_a_set_that_is_only_read_is_not_written_again_and_can_be_verified() {
    ganesha
    local on=(--target "$NFS_URL") file
    nfsplay image webserver --rate 20 --seed 7 "${on[@]}" -q
    find "$NFS_DIR" -type f -printf '%p %i %T@\n' | sort >before
    expect_status 0 nfsplay run webserver --rate 500 --duration 200ms --existing --verify "${on[@]}" --json result.json
    expect_message 'keeps the size that it was built with, for 20 op/s'
    expect_no_output building stderr
    expect_json result.json "$CLEAN and .files == $(wc -l <before)"
    expect_equal "$(find "$NFS_DIR" -type f -printf '%p %i %T@\n' | sort)" "$(<before)"
    expect_status 0 nfsplay verify webserver "${on[@]}"
    file=$(find "$NFS_DIR" -type f -size +2k | sort | tail -1)
    printf 'damage' | dd of="$file" bs=1 seek=1000 conv=notrunc status=none
    expect_status 3 nfsplay verify webserver "${on[@]}"
    expect_output "${file##*/}"
}

test_searches_use_the_set_and_leave_it() {
    serve
    local on=(--target "$SERVER_URL" --dir set --existing -q --duration 100ms --json result.json)
    nfsplay image mail --rate 20 --target "$SERVER_URL" --dir set -q
    nfsplay sweep mail --rates 200,400 "${on[@]}"
    expect_json result.json '.settings.existing and .ops.matched == 60 and .ops.total == 60'
    nfsplay compare mail --rate 200 --trials 2 --target "$SERVER_URL" "${on[@]}"
    expect_json result.json '.complete and .ops.matched == 80'
    expect_status 2 nfsplay surface mail --factor files=4,8 "${on[@]}"
    expect_status 0 nfsplay clean --target "$SERVER_URL" --dir set
}

test_another_set_is_refused() {
    serve
    local on=(--target "$SERVER_URL" --dir set -q)
    nfsplay image "${SET[@]}" "${on[@]}"
    expect_failure 'other parameters' nfsplay run "${SET[@]}" --files 41 --existing "${on[@]}"
    expect_failure 'fewer --copies' nfsplay run "${SET[@]}" --copies 2 --existing "${on[@]}"
    expect_failure 'image of another' nfsplay replay "$DATA/version-1.feut" --existing "${on[@]}"
}

# Sets lie on servers, so their name and their layout are formats.
test_a_set_keeps_its_name_and_layout() {
    nfsplay image specsfs97 --rate 1 --local export -q
    expect_equal "$(ls export) $(listing export/* | cksum)" 'nfsplay-image-16202ba508a8685c 3526503412 16085'
}
