# shellcheck shell=bash
# nfsplay-mpi. Every test is isolated, since a launcher listens on every address that it has.
source tests/e2e/lib.sh

# What Open MPI needs to run as root, on few cores. MPI libraries leak.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_rmaps_base_oversubscribe=1
export ASAN_OPTIONS=${ASAN_OPTIONS:-}:detect_leaks=0

# Open MPI names its shared memory by process ID, and isolated tests have the same IDs.
if [[ ${ISOLATED:-} == new ]]; then mount -t tmpfs tmpfs /dev/shm; fi

ranks() {
    mpiexec -n "$1" nfsplay-mpi "${@:2}"
}

is_empty() {
    [[ -z $(ls -A "$NFS_DIR") ]]
}

# Hosts h0 to hN-1 on a bridge, where the server has two addresses. on-host runs a rank on its own.
make_hosts() {
    local i
    ip link add bridge up type bridge
    ip address add 192.0.2.1/24 dev bridge
    ip address add 192.0.2.2/24 dev bridge
    for ((i = 0; i < $1; i++)); do
        ip netns add "h$i"
        ip link add "h$i" up master bridge type veth peer eth0 netns "h$i"
        printf '%s\n' 'link set lo up' 'link set eth0 up' "address add 192.0.2.1$i/24 dev eth0" |
            ip -n "h$i" -batch -
    done
    cat >on-host <<'END'
#!/bin/sh
host=h${PMI_RANK:-$OMPI_COMM_WORLD_RANK}
exec ip netns exec "$host" unshare --uts \
    sh -c 'echo "$0" >/proc/sys/kernel/hostname && exec "$@"' "$host" "$@"
END
    chmod +x on-host
    export PMIX_MCA_ptl_tcp_remote_connections=1 PMIX_MCA_ptl_base_if_include=bridge
}

write_note_pid() {
    cat >note-pid <<'END'
#!/bin/sh
echo $$ >"supervisor${PMI_RANK:-$OMPI_COMM_WORLD_RANK}" && exec "$@"
END
    chmod +x note-pid
}

test_hosts_add_up_on_ganesha() {
    ganesha
    make_hosts 3
    nfsplay prepare "$(capture corners-v3)" -o corners.feut --json trace.json
    mpiexec -n 3 ./on-host nfsplay-mpi replay corners.feut --copies 4 --speed max --verify \
        --target "nfs://192.0.2.1$NFS_DIR" --target "nfs://192.0.2.2$NFS_DIR" --dir site --keep \
        --json result.json >stdout
    expect_json result.json '.ops.total == 4 * 401 and .ops.matched == .ops.total and .complete'
    # shellcheck disable=SC2016  # A variable of jq.
    expect_json result.json \
        '(.by_op | map_values(.count)) == ($trace[0].calls_by_op | map_values(4 * .))' \
        --slurpfile trace trace.json
    expect_json result.json '[.hosts[] | [.host, .copies, .ops.matched, .target[6:15], .folder]] ==
        [["h0", 2, 802, "192.0.2.1", "site-rank0"], ["h1", 1, 401, "192.0.2.2", "site-rank1"],
         ["h2", 1, 401, "192.0.2.1", "site-rank2"]]'
    expect_json result.json '[[.timeline[].ops], [.buckets.latency_us[][1]] | add] == [1604, 1604]'
    expect_json result.json '.latency_us.max == ([.hosts[].latency_us.max] | max) and
        (.latency_us.mean * 1604 / ([.hosts[] | .latency_us.mean * .ops.total] | add) - 1 | fabs) < 1e-6'
    expect_equal "$(grep -c '^Calls' stdout) $(grep -Ec '^ +[012] +h[012] ' stdout)" '1 3'
    expect_equal "$(cd "$NFS_DIR" && echo ./*/copy-*)" \
        './site-rank0/copy-1 ./site-rank0/copy-2 ./site-rank1/copy-3 ./site-rank2/copy-4'
    expect_tree corners-v3 "$NFS_DIR/site-rank2/copy-4"
}

test_one_copy_is_divided_among_hosts() {
    ganesha
    make_hosts 3
    local replay=(mpiexec -n 3 ./on-host nfsplay-mpi replay --speed max --json result.json
        --target "nfs://192.0.2.1$NFS_DIR" --target "nfs://192.0.2.2$NFS_DIR")
    local way n=0
    nfsplay prepare "$(capture churn-v3)" -o churn.feut >stdout
    for way in '--order object' '--order fine' '--order captured' '--pace clients' --verify; do
        # shellcheck disable=SC2086  # An option and its value.
        "${replay[@]}" churn.feut $way --dir "run$((++n))" --keep >stdout
        expect_json result.json '.ops.matched == 3364 and .valid and .between_engines.calls_that_waited > 0'
        expect_json result.json '[.hosts[] | select(.ops.matched > 500) | .host] == ["h0", "h1", "h2"]'
        expect_equal "$(cd "$NFS_DIR" && echo "run$n"*/copy-*)" "run$n-rank0/copy-1"
        expect_tree churn-v3 "$NFS_DIR/run$n-rank0/copy-1"
    done
    rm -r "$NFS_DIR"/run*
    "${replay[@]}" "$(capture mail-v3)" >stdout
    expect_json result.json '.ops.total > 2000 and .ops.matched == .ops.total'
    is_empty
}

test_ranks_that_share_a_copy_need_one_export() {
    isolate
    serve
    local first=$SERVER_URL
    serve
    expect_failure '^nfsplay: rank 1 on .* does not show the folder' ranks 2 replay "$(capture churn-v3)" \
        --speed max --target "$first" --target "$SERVER_URL"
}

# Kills a rank's worker while the others play the same copy.
lose_sharing_rank() {
    local launcher supervisor status=0
    write_note_pid
    mpiexec -n 3 ./note-pid nfsplay-mpi replay "$(capture churn-v3)" --speed 0.02 --order captured \
        --target "$NFS_URL" "${@:2}" >stdout 2>stderr &
    launcher=$!
    wait_for grep -q 'will last' stderr
    sleep 1
    supervisor=$(<"supervisor$1")
    kill -KILL "$(cut -d ' ' -f 1 "/proc/$supervisor/task/$supervisor/children")"
    wait "$launcher" || status=$?
    expect_equal $status 1
    expect_message "^nfsplay: rank $1 on .* was ended by a signal: Killed"
}

test_a_rank_that_others_wait_for_is_named_when_it_dies() {
    ganesha
    lose_sharing_rank 2
    is_empty
    lose_sharing_rank 0
}

test_the_result_has_a_single_hosts_form() {
    isolate
    local run=(replay "$(capture build-v3)" --copies 2 --speed max --warmup 3s --json -)
    nfsplay "${run[@]}" >one.json
    expect_status 0 ranks 3 "${run[@]}"
    expect_message 'only 2 of the 3 ranks'
    local same='[(keys - ["hosts"]), .ops, .warmup_ops, .bytes_written, .image.objects, .settings]'
    expect_equal "$(jq "$same" stdout)" "$(jq "$same" one.json)"
    expect_json stdout '[.hosts[].copies] == [1, 1, 0] and .warmup_ops > 0'
}

test_ranks_share_a_rate() {
    isolate
    ranks 2 run --mix getattr:1 --files 40 --rate 1000 --duration 100ms --json run.json
    expect_json run.json '[.offered_ops_per_s, .files, .ops.total, .hosts[].ops.total] ==
        [1000, 40, 100, 50, 50]'
    ranks 2 sweep mail --files 40 --rates 400,800 --duration 100ms --json sweep.json
    expect_json sweep.json '(.points | length) == 2 and [.hosts[].ops.total] == [60, 60]'
}

test_postmark_reports_once() {
    isolate
    printf '%s\n' 'set number 20' 'set transactions 50' run 'run report.txt' >small.cfg
    nfsplay postmark small.cfg --copies 2 --json one.json
    rm report.txt
    ranks 2 postmark small.cfg --copies 2 --json two.json
    local same='[.ops, .postmark.created, .postmark.bytes_written]'
    expect_equal "$(jq "$same" two.json)" "$(jq "$same" one.json)"
    expect_json two.json '([.hosts[].ops.total] | add) == .ops.total'
    expect_equal "$(grep -c '^Time:' report.txt)" 1
}

test_each_rank_finds_its_image() {
    isolate
    serve
    local common=("$(capture corners-v3)" --copies 2 --target "$SERVER_URL")
    ranks 2 image "${common[@]}"
    ranks 2 replay "${common[@]}" --existing --speed max --json result.json
    expect_json result.json '.ops.matched == 802'
}

test_the_space_check_counts_every_rank() {
    ganesha --size 8m
    expect_failure 'is too small' ranks 2 run --mix getattr:1 --files 10 --file-size 1M \
        --target "$NFS_URL"
    is_empty
}

test_what_makes_no_sense_is_refused() {
    isolate
    expect_status 2 ranks 2 serve
    expect_equal "$(grep -c '^nfsplay: serve runs on one host' stderr)" 1
    expect_status 2 nfsplay run mail --target a.invalid:/x --target b.invalid:/x
    expect_message '2 --target addresses need as many ranks'
}

test_a_rank_with_other_files_is_named() {
    isolate
    local first=(-n 1 nfsplay-mpi replay "$(capture corners-v3)" --copies 2 : -n 1 nfsplay-mpi)
    expect_failure '^nfsplay: rank 1 on .*gone.feut' mpiexec "${first[@]}" replay gone.feut
    expect_failure '^nfsplay: rank 1 does not have the same load' \
        mpiexec "${first[@]}" replay "$(capture build-v3)" --copies 2
    expect_failure '^nfsplay: rank 1 on .* another step' mpiexec "${first[@]}" run --list
}

is_playing() {
    kill -0 "$1" 2>/dev/null || { show stderr && fail 'the run has ended'; }
    [[ $(find "$NFS_DIR" -path '*/copy-*/*' -newer started -size +0 -type f |
        grep -o 'rank.' | sort -u | wc -l) == 2 ]]
}

# Starts ten minutes' work on two ranks, and sends a signal to one's supervisor or worker.
strike() {
    local signal=$1 rank=$2 process=$3 wanted=$4 launcher victim status=0
    touch started
    write_note_pid
    mpiexec -n 2 ./note-pid nfsplay-mpi run --mix write:1 --files 2 --file-size 0 --rate 50 \
        --duration 10m --target "$NFS_URL" --json result.json >stdout 2>stderr &
    launcher=$!
    wait_for is_playing "$launcher"
    victim=$(<"supervisor$rank")
    [[ $process == supervisor ]] || victim=$(cut -d ' ' -f 1 "/proc/$victim/task/$victim/children")
    kill "-$signal" "$victim"
    wait "$launcher" || status=$?
    [[ $status == @($wanted) ]] || { show stderr && fail "status $status, not $wanted"; }
}

expect_only_folder_of() {
    expect_equal "$(find "$NFS_DIR" -mindepth 1 -maxdepth 1 | sed 's/.*-//')" "rank$1"
}

test_an_interrupted_rank_stops_all() {
    ganesha
    strike TERM 1 supervisor 130
    expect_message '^nfsplay: rank 1 on .*: interrupted'
    expect_json result.json '(.complete | not) and all(.hosts[]; .ops.matched > 0)'
    is_empty
}

test_a_crashed_rank_is_named() {
    ganesha
    strike KILL 1 worker 1
    expect_message '^nfsplay: rank 1 on .* was ended by a signal: Killed'
    expect_json result.json '(.complete | not) and [.hosts[].rank] == [0]'
    expect_only_folder_of 1
}

test_a_crashed_leader_is_named() {
    ganesha
    strike KILL 0 worker 1
    expect_message '^nfsplay: rank 0 on .* was ended by a signal: Killed'
    expect_only_folder_of 0
}

test_ranks_clean_up_when_the_launcher_kills_them() {
    ganesha
    strike KILL 1 supervisor '[1-9]*'
    wait_for is_empty
}

test_a_silent_host_is_not_waited_for() {
    ganesha
    NFSPLAY_MPI_TIMEOUT=2s strike STOP 1 supervisor '[1-9]*'
    expect_message '^nfsplay: rank 1 on .* has been silent for 2'
    wait_for is_empty
}

test_paced_copies_are_merged_by_client() {
    ganesha --size 64m # in memory, so that the client that thinks ends last, not the one that waits
    ranks 2 replay "$DATA/jobs/pair-v3.0ms.feut" --target "$NFS_URL" --pace clients --speed 10 --copies 3 --json result.json
    expect_json result.json '.ops.matched == 3 * 543 and [.by_client[].calls] == [3 * 246, 3 * 297]'
    expect_json result.json '.critical_path.thinking_s > 0.5 and (.traced_elapsed_s - 9.0747 | fabs) < 0.001'
}

test_one_rank_runs_the_command_before_the_measurement() {
    isolate
    serve
    local replay=(replay "$(capture corners-v3)" --target "$SERVER_URL" --speed max)
    for copies in 1 2; do
        ranks 2 "${replay[@]}" --copies "$copies" --before-measure 'echo >>ran' --json result.json
        expect_json result.json ".ops.matched == 401 * $copies and .fidelity.entries_listed.traced == 1704 * $copies"
        expect_equal "$(wc -l <ran)" "$copies"
    done
    expect_failure 'failed with status 7' ranks 2 "${replay[@]}" --copies 2 --before-measure 'exit 7'
}

test_a_rank_whose_first_calls_wait_for_another_starts() {
    ganesha
    ranks 2 replay "$(capture held-v41)" --pace clients --speed max --verify --target "$NFS_URL?version=4.1" --json result.json >stdout
    expect_json result.json '.valid and .ops.mismatched == 0 and (.hosts | length) == 2'
}
