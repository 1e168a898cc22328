# shellcheck shell=bash
# --engines: several engines in one process. mpi.sh has the same over ranks.
source tests/e2e/lib.sh

# What must be the same, however the calls were divided.
SAME='[.ops, .side_ops, (.by_op | map_values(.count)), .bytes_read, .bytes_written, .clients,
    .fidelity.entries_listed, [.by_client[].calls]]'

test_one_copy_is_divided_in_every_order_and_pace() {
    ganesha
    nfsplay prepare "$(capture churn-v3)" -o churn.feut >stdout
    local way n=0
    for way in '--order object' '--order fine' '--order captured' '--pace clients' --verify; do
        # shellcheck disable=SC2086  # An option and its value.
        nfsplay replay churn.feut --target "$NFS_URL" --speed max --engines 2 $way --dir "run$((++n))" \
            --keep --json result.json >stdout
        expect_json result.json '.ops.matched == 3364 and .engines == 2 and .valid'
        expect_json result.json '.between_engines | .messages > 0 and .calls_that_waited > 0 and .waited_s > 0'
        expect_output '^Calls .* from 2 engines'
        expect_output '^Shared .* waited for another engine'
        expect_tree churn-v3 "$NFS_DIR/run$n/copy-1"
    done
}

test_a_mail_server_is_divided_over_either_version() {
    ganesha
    nfsplay prepare "$(capture mail-v3)" -o mail.feut >stdout
    for version in 3 4.1; do
        local replay=(nfsplay replay mail.feut --target "$NFS_URL?version=$version" --speed max --order fine)
        "${replay[@]}" --engines 1 --json one.json >stdout
        "${replay[@]}" --engines 2 --json two.json >stdout
        expect_json two.json '.ops.mismatched + .ops.failed == 0 and .ops.matched > 2000 and .engines == 2'
        expect_equal "$(jq "$SAME" two.json)" "$(jq "$SAME" one.json)"
    done
    [[ -z $(ls -A "$NFS_DIR") ]]
}

test_the_merged_result_is_that_of_one_engine() {
    local replay=(nfsplay replay "$(capture churn-v3)" --speed max --warmup 1s --json -)
    "${replay[@]}" --engines 1 >one.json
    "${replay[@]}" --engines 3 >three.json
    expect_equal "$(jq "$SAME" three.json)" "$(jq "$SAME" one.json)"
    # shellcheck disable=SC2016  # A variable of jq.
    expect_json three.json '$one[0] as $one | .warmup_ops == $one.warmup_ops and
        .touched.bytes == $one.touched.bytes and
        (.touched.objects / $one.touched.objects - 1 | fabs) < 0.02' --slurpfile one one.json
}

test_clients_that_share_nothing_cost_no_messages() {
    "$ROOT/tools/bench/multiply-capture" "$(capture build-v3)" 2 >two.pcap
    nfsplay replay two.pcap --speed max --engines 2 --json clients.json >stdout
    expect_json clients.json '.ops.matched == 2 * 2438 and .engines == 2 and .between_engines.messages == 0'
    nfsplay replay "$(capture churn-v3)" --speed max --copies 2 --engines 2 --json copies.json >stdout
    expect_json copies.json '.ops.matched == 2 * 3364 and .engines == 2 and (has("between_engines") | not)'
}

test_waiting_for_another_engine_is_not_laid_on_the_server() {
    serve --workers 64 --service-time 300us
    nfsplay replay "$(capture churn-v3)" --target "$SERVER_URL" --speed max --order captured --engines 3 \
        --json result.json >stdout
    expect_json result.json '.ops.matched == 3364 and .limited_by != "server" and .between_engines.waited_s > 0.1'
}

test_wrong_answers_are_caught_across_engines() {
    serve --fault lost-write
    expect_status 3 nfsplay replay "$(capture churn-v3)" --target "$SERVER_URL" --speed max --engines 3 --verify
}

test_a_run_that_is_cut_off_or_fails_leaves_no_engine_waiting() {
    nfsplay prepare "$(capture churn-v3)" -o churn.feut >stdout
    for pace in clock clients; do
        nfsplay replay churn.feut --engines 3 --pace $pace --speed 8 --duration 400ms --json cut.json >stdout
        expect_json cut.json '.complete and .ops.mismatched == 0 and .ops.matched > 100 and .ops.matched < 3364'
        serve --fault silent:1500
        expect_failure 'not answer|silent' nfsplay replay churn.feut --target "$SERVER_URL" --engines 3 \
            --pace $pace --speed max --timeout 500ms --json silent.json
        expect_json silent.json '(.valid | not) and .ops.matched > 0'
        serve_stop
    done
}

test_engines_share_a_workloads_rate_and_files() {
    nfsplay run specsfs97 --files 200 --rate 2000 --duration 200ms --engines 2 --verify --json run.json >stdout
    expect_json run.json '[.engines, .offered_ops_per_s, .files, .ops.mismatched] == [2, 2000, 200, 0]'
    nfsplay sweep mail --files 40 --rates 400,800 --duration 100ms --engines 2 --json sweep.json >stdout
    expect_json sweep.json '(.points | length) == 2'
    printf '%s\n' 'set number 20' 'set transactions 50' run >small.cfg
    for engines in 1 2; do
        nfsplay postmark small.cfg --copies 2 --engines $engines --json "postmark$engines.json" >stdout
    done
    expect_equal "$(jq '[.ops, .postmark.created]' postmark2.json)" "$(jq '[.ops, .postmark.created]' postmark1.json)"
}

test_engines_that_would_have_nothing_to_do_are_not_started() {
    expect_status 0 nfsplay replay "$(capture corners-v3)" --speed max --engines 4 --json result.json
    expect_message 'only 1 of the --engines can be used: there are no more clients'
    expect_json result.json '.engines == 1 and .ops.matched == 401'
}

test_large_writes_from_several_engines_hold_the_right_data() {
    serve --fault drop-connection:97
    nfsplay run database --mix write:3,read:1 --files 4 --file-size 4M --block-size 1M --write-size 1M \
        --read-size 1M --rate max --duration 300ms --engines 2 --verify --target "$SERVER_URL" --json run.json >stdout
    expect_json run.json '.verify.wrong_answers == 0 and .verify.bytes > 1e6 and .ops.failed == 0'
}
