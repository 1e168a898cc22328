# shellcheck shell=bash
source tests/e2e/lib.sh

CLEAN='.ops.total > 0 and .ops.matched == .ops.total'
EVERY_PROCEDURE=null,getattr,setattr,lookup,access,readlink,read,write,create,mkdir,symlink,mknod
EVERY_PROCEDURE+=,remove:4,rmdir,rename,link,readdir,readdirplus,fsstat,fsinfo,pathconf,commit

# Exactly $1 calls, all due at once.
run_calls() {
    nfsplay run --rate "${1}000" --duration 1ms --timeout 60s --quiet "${@:2}"
}

test_every_canned_workload_runs_on_ganesha() {
    ganesha
    local name sizes
    for name in $(nfsplay run --list | cut -d ' ' -f 1); do
        sizes=()
        [[ $name == data* || $name == peerpeer || $name == random-4k || $name == stream-* ]] &&
            sizes=(--file-size 100k)
        run_calls 200 "$name" --files 10 "${sizes[@]}" --verify --target "$NFS_URL" --json "$name.json"
        expect_json "$name.json" "$CLEAN and .ops.total == 200 and .verify.wrong_answers == 0"
    done
    expect_equal "$(find . -name '*.json' | wc -l)" 16
    expect_equal "$(ls -A "$NFS_DIR")" ""
}

test_the_wire_shows_every_procedure_in_its_share() {
    ganesha
    record_start wire.pcap
    run_calls 1000 --mix "$EVERY_PROCEDURE" --files 10 --writes random,sequential,append \
        --truncations 50% --verify --target "$NFS_URL" --json result.json
    record_stop
    expect_json result.json "$CLEAN and (.mix | length) == 22 and .mix.remove.good == 160"
    wire-counts wire.pcap >counts
    # Building, checking and deleting the set use none of these.
    local name
    for name in access link mknod pathconf rename; do
        expect_output "^v3	$name	0	40$" counts
    done
    expect_no_output '^v3	(read|write|create|rmdir)	[1-9]' counts
}

test_the_result_has_the_table_and_the_verdict() {
    nfsplay run specsfs97 --data-per-rate 2k --print >small
    nfsplay run small --rate 1000 --duration 300ms --json result.json >stdout 2>stderr
    expect_message 'building [0-9]+ objects with [0-9.]+ MiB'
    expect_output '^Operation +Target +Share +Matched +Other +Skipped +Failed +Mean +p99$'
    expect_output '^lookup +27% +2[67][.0-9]*% +8[01] +0 +0 +0 '
    expect_json result.json '.kind == "run" and .offered_ops_per_s == 1000 and .files == 75
        and .settings.duration_s == 0.3
        and .workload.parameters["data-per-rate"] == "2048" and .mix.read.target == 0.18
        and ([.mix[].time_share] | add | . > 0.999 and . < 1.001)
        and (.sfs.valid | not) and (.sfs.faults | length) == (if .response_us.mean <= 40000 then 1 else 2 end)'
    run_calls 100 specsfs97 --files 10 >stdout
    expect_output 'this run is invalid'
    expect_output 'not sized by the load'
    expect_output '--files changed the workload'
}

test_the_offered_rate_holds_when_the_server_is_slow() {
    serve --workers 1 --service-time 2ms
    nfsplay run --mix getattr --files 1 --max-depth 1 --rate 2000 --duration 50ms --depth 200 \
        --target "$SERVER_URL" --json result.json
    # A closed loop would send 25 calls in that time, and each would take 2 ms.
    expect_json result.json "$CLEAN and .ops.total == 100 and .response_us.mean > 50000"
}

test_copies_warm_up_and_full_speed() {
    nfsplay run webproxy --files 50 --copies 3 --warmup 100ms --rate max --duration 100ms --verify --json result.json
    expect_json result.json '.ops.mismatched == 0 and .warmup_ops > 0 and .files == 150
        and .offered_ops_per_s == null'
}

test_a_printed_workload_runs_the_same() {
    nfsplay run mail --print >mail.workload
    cmp mail.workload "$ROOT/workloads/mail.workload"
    nfsplay run "$DATA/workloads/fstress" --files 40 --print >printed
    sed 's/$/\r/' printed | tr '[:lower:]' '[:upper:]' | iconv -t UTF-16 >windows
    local summary='[.bytes_read, .bytes_written, .image.bytes, (.by_op | map_values(.count))]' first
    first=$(run_calls 500 "$DATA/workloads/fstress" --files 40 --verify --json - | jq -c "$summary")
    expect_equal "$(run_calls 500 windows --verify --json - | jq -c "$summary")" "$first"
    [[ $(run_calls 500 windows --verify --seed 2 --json - | jq -c "$summary") != "$first" ]] ||
        fail "another seed gave the same calls"
}

test_mistakes_are_named() {
    printf 'rate 10\nfile-size @sizes\n' >w
    printf '# sizes\n8k 1\n16q 2\n' >sizes
    expect_failure '^nfsplay: w:2: file-size: ./sizes:3: expected a size' nfsplay run w
    expect_failure 'cannot open the workload webservr' nfsplay run webservr
    expect_failure 'no file "op"' nfsplay run .
    expect_status 2 nfsplay run mail --mix getattr:9,raed:1
    expect_message '--mix: expected an operation.*"raed"'
    expect_status 2 nfsplay run "$(capture mail-v3)" --print
    expect_message 'nfsplay fit'
    expect_status 2 nfsplay run mail --rate 0
    expect_status 2 nfsplay run
    expect_status 1 nfsplay run w --json w
    expect_output '^rate 10$' w
}

test_a_set_that_cannot_fit_is_refused() {
    ganesha --size 8m
    expect_failure 'needs 9[5-9][0-9] MiB of space' nfsplay run specsfs97 --target "$NFS_URL"
    expect_equal "$(ls -A "$NFS_DIR")" ""
}

# Calls that fall far behind are cut off, so the export is in memory and the rate is low.
test_a_fitted_workload_does_the_work_of_its_trace_over_its_version() {
    ganesha --nlm --size 512m
    for case in sqlite-v42:4.2 mail-v42:4.2 sqlite-v3:3 database-v3:3 vm-v3:3; do
        local target="$NFS_URL?version=${case#*:}"
        nfsplay replay "$(capture "${case%:*}")" --target "$target" --speed max --quiet --json trace.json >stdout
        nfsplay fit "$(capture "${case%:*}")" -o fitted --quiet
        nfsplay run fitted --target "$target" --rate 1000 --duration 1500ms --arrivals even --verify --quiet \
            --files "$(grep -Po '"files \K[0-9]+' fitted)" --json result.json >stdout
        # shellcheck disable=SC2016  # These are jq's variables.
        expect_json result.json 'def mix: .by_op + .side_by_op | map_values(.count - .skipped) | add as $all | map_values(. / $all);
            def mean($op; $bytes): .[$bytes] / (.by_op[$op].count // 1) + 1;
            $trace[0] as $t | mix as $run | .ops.total == 1500 and .ops.matched == 1500 and
            .verify.wrong_answers + .events.repairs_failed + .side_ops.mismatched == 0 and
            ($t | mix | to_entries | all(.value - ($run[.key] // 0) | fabs < 0.005)) and
            (mean("read"; "bytes_read") / ($t | mean("read"; "bytes_read")) - 1 | fabs < 0.1) and
            (mean("write"; "bytes_written") / ($t | mean("write"; "bytes_written")) - 1 | fabs < 0.1)' \
            --slurpfile trace trace.json
    done
    expect_json result.json '.image.bytes == 4198400'
}

test_a_workload_of_format_2_runs() {
    run_calls 1000 "$DATA/workloads/format-2.workload" --files 20 --arrivals even --json result.json
    expect_json result.json '.ops.mismatched == 0 and .by_op.open.matched > 20 and .bytes_read > 0'
}

test_a_fitted_workload_has_the_mix_of_its_trace() {
    local name
    for name in build-v3 mail-v3; do
        nfsplay prepare "$(capture "$name")" -o trace.feut --json trace.json --quiet
        nfsplay fit trace.feut -o fitted
        run_calls 2000 fitted --arrivals even --files 100 --json result.json
        # shellcheck disable=SC2016  # These are jq's variables.
        expect_json result.json "$CLEAN"' and (. as $run | $trace[0] | .calls as $calls
            | .calls_by_op | to_entries
            | all(.value / $calls - ($run.by_op[.key].count // 0) / $run.ops.total | fabs < 0.001))' \
            --slurpfile trace trace.json
    done
    expect_status 1 nfsplay fit trace.feut -o trace.feut
}
