# shellcheck shell=bash
# A day of traffic: files that rotate, and memory that does not grow with the calls.
source tests/e2e/lib.sh

site_capture() {
    "$BUILD/tools/bench/site_capture" "$@"
}

# in_steps FILE...: adds each to a state and deletes it. The trace must be that of one pass.
in_steps() {
    local file
    nfsplay prepare "$@" -o whole.feut -q >stdout
    rm -f state
    for file in "${@:1:$#-1}"; do
        nfsplay prepare --state state "$file" -q >stdout
        rm "$file"
    done
    nfsplay prepare --state state "${!#}" -o steps.feut -q >stdout
    cmp whole.feut steps.feut
    nfsplay prepare --state state "${!#}" -q >stdout # a second time adds nothing
    nfsplay prepare --state state -o steps.feut -q >stdout
    cmp whole.feut steps.feut
    rm "${!#}"
}

rotate() {
    editcap -F pcap -c "$2" "$1" part.pcap
}

test_rotated_files_give_the_trace_of_one_pass() {
    local name
    for name in churn-v3 corners-v42; do
        rotate "$(capture $name)" 997
        in_steps part_*.pcap
    done
    xz -dc "$SAMPLES/build-v3.nfsdump.xz" | split -l 1001 - text_
    in_steps text_*
}

test_what_is_half_read_at_the_end_of_a_file_is_kept() {
    local kind
    for kind in lose=10 proxy swapped; do
        vary-capture "$(capture corners-v3)" $kind
        rotate $kind.pcap 613
        in_steps part_*.pcap
    done
}

test_an_interrupted_run_goes_on() {
    site_capture 40000 2000 >site.pcap
    nfsplay prepare site.pcap -o whole.feut -q >stdout
    mkfifo pipe
    nfsplay prepare --state state pipe -o steps.feut 2>stderr &
    local reader=$! status=0
    { head -c 5000000 site.pcap && kill -TERM $reader && { wait $reader || status=$?; }; } >pipe
    expect_equal $status 130
    expect_message 'state holds what was read'
    nfsplay prepare --state state -o part.feut --json part.json -q
    expect_json part.json '.calls > 5000 and .calls < 20000'
    head -c 3000 /dev/urandom >>state # as a run that is killed leaves it
    nfsplay prepare --state state site.pcap -o steps.feut -q >stdout
    cmp whole.feut steps.feut
}

# refused REGEX STATE ARGUMENT...
refused() {
    cp "$2" before
    expect_failure "$1" nfsplay prepare --state "${@:2}"
    cmp "$2" before
}

test_a_damaged_or_foreign_state_is_refused_and_left_alone() {
    local parts at
    rotate "$(capture churn-v3)" 2000
    parts=(part_*.pcap)
    nfsplay prepare --state state "${parts[1]}" >stdout
    expect_output '^state: [0-9,]+ calls so far'
    for at in 12 100 $(($(stat -c %s state) - 9)); do
        cp state damaged
        printf '\xa5\x5a\xa5' | dd of=damaged bs=1 seek="$at" conv=notrunc status=none
        refused 'damaged: the state is damaged' damaged "${parts[2]}"
    done
    head -c -1 state >short
    refused 'the state is cut short' short "${parts[2]}"
    refused 'no state that' "${parts[0]}" "${parts[2]}"
    refused 'starts before the end' state "${parts[0]}"
    refused 'another --filter or --server' state "${parts[2]}" --filter tcp
    refused 'cannot be read into one state' state "$SAMPLES/build-v3.nfsdump.xz"
    expect_failure 'is using this state' flock state nfsplay prepare --state state "${parts[2]}"
    expect_failure 'holds a saved state' nfsplay prepare "${parts[2]}" -o state
    expect_failure 'missing' nfsplay prepare --state new missing.pcap
    [[ ! -e new ]] || fail 'a run that failed has left a state'
    expect_status 2 nfsplay prepare --state state "${parts[2]}" --anonymize
}

peak_kibibytes() {
    site_capture "$1" "$2" | python3 -c 'import os, subprocess, sys
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
print(os.wait4(child.pid, 0)[2].ru_maxrss)' nfsplay prepare - -o site.feut --json site.json -q
    expect_json site.json ".calls >= $1 and .objects == $2 and .quality.repairs == 0"
}

test_memory_goes_by_the_objects_and_not_by_the_calls() {
    local long wide # The budget is 30 MB, and 400 bytes for each object.
    long=$(peak_kibibytes 2000000 10000) wide=$(peak_kibibytes 500000 200000)
    ((long * 1024 < 34000000 && wide * 1024 < 110000000)) || fail "$long KiB, and $wide KiB for 200,000 objects"
}

test_a_trace_longer_than_the_horizon_replays_in_every_order() {
    local how
    site_capture 90000 20000 | nfsplay prepare - -o site.feut -q >stdout
    for how in --order=fine --pace=clients; do
        nfsplay replay site.feut $how --speed max --window 100000 --json result.json -q
        expect_json result.json '.ops.matched >= 90000 and .ops.matched == .ops.total'
    done
}

test_a_replay_says_how_long_it_will_last() {
    expect_status 0 nfsplay replay "$(capture churn-v3)" --speed 50
    expect_message 'the replay will last 101 ms, if the server keeps up'
    expect_status 0 nfsplay replay "$(capture churn-v3)" --duration 50ms
    expect_message 'the replay will last 50.0 ms$'
}

test_calls_without_replies_still_size_their_files() {
    vary-capture "$(capture churn-v3)" calls
    nfsplay replay calls.pcap --speed max --json result.json -q
    expect_json result.json '.ops.mismatched == 0 and .image.bytes > 50000'
}
