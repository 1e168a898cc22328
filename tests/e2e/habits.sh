# shellcheck shell=bash
# What people type, and what they see while a run goes on and after it.
source tests/e2e/lib.sh

commands() {
    nfsplay --help | awk '/^  [a-z]/ { print $1 }'
}

test_intervals_add_up_to_the_run() {
    expect_status 0 nfsplay run --mix read --files 10 --rate 1k --duration 1s --interval 250ms -q
    expect_message '^ +time +op/s +MB/s +latency +lateness +errors +left$'
    tr -d , <stderr | awk 'NR > 1 { calls += $3 * ($1 - end); bytes += $4 * ($1 - end); end = $1; rows++ }
        END { exit !(rows >= 3 && calls > 750 && calls < 1250 && bytes > 6 && bytes < 10.5) }' || fail "$(<stderr)"
    expect_status 0 nfsplay run --mix read --files 10 --rate 1k --duration 600ms
    expect_no_output 'op/s' stderr
}

test_a_terminal_shows_live_figures_and_wipes_them() {
    serve --fault no-permissions
    script -qec "nfsplay replay $(capture perms-v3) --loop --speed max --duration 1300ms --target $SERVER_URL" /dev/null >screen
    expect_output 'time +op/s +MB/s +latency +lateness +errors +left' screen
    expect_output $'\e\\[K +0\\.[0-9] s +[0-9,]+ +[0-9.]+ +[0-9.]+ [um]s +0 +[1-9][0-9,]* +[0-9]+ ms\r' screen
    expect_output $'\e\\[A\r\e\\[K' screen
}

test_what_people_type_is_understood() {
    serve
    nfsplay run --mix getattr --rate 10k --files 1k --duration 10ms --target "$SERVER_URL?vers=3,nconnect=2" -q --json result.json
    expect_json result.json '.files == 1000 and .offered_ops_per_s == 10000 and .connections == 2'
    nfsplay replay "$DATA/version-1.feut" --speed 400x -q --json result.json
    expect_json result.json '.settings.speed == 400'
    nfsplay peak --mix getattr --percentile p99 --start 0.1k --max-rate 0.1k --duration 100ms -q --json result.json
    expect_json result.json '.percentile == 99 and .workload.parameters.mix == "getattr:100"'
}

# options_in FILE: those that start a line, and those in the lists of names.
options_in() {
    sed -En '/^  -/ { s/([^ ])  .*/\1/; p }' "$1" | grep -oE -- ' --?[a-z][a-z-]*' | sort
}

test_every_help_fits_a_screen_and_names_every_option() {
    local command
    for command in $(commands); do
        nfsplay "$command" --help >short
        nfsplay "$command" --help-all >full
        expect_fit short full
        (($(wc -l <short) <= 50)) || fail "$command --help has $(wc -l <short) lines"
        expect_output '-q, --quiet' full
        expect_equal "$(options_in short)" "$(options_in full)"
        expect_equal "$(awk -v command="$command" '$1 == command { print " " $2 }' "$DATA/released/options.txt" |
            grep -Fxvf <(options_in short))" ''
    done
}

test_targets_and_workloads_have_a_help_of_their_own() {
    local option
    nfsplay help workload >workload.txt
    nfsplay help target >target.txt
    expect_fit workload.txt target.txt
    expect_output '^  --file-size DIST +the sizes of files' workload.txt
    expect_status 2 nfsplay probe --target 'nfs://127.0.0.1/?zzzzzz=1'
    for option in $(tr '\n' ' ' <stderr | sed -E 's/.*The options are//; s/ and |[,.]/ /g'); do
        expect_output "^  (.*, )?$option=" target.txt
    done
}

test_a_typo_gets_the_nearest_name() {
    local typed
    echo 'read-sise 1M' >typo.workload
    for typed in 'replay repaly' '--duration run --durtion 1s' 'specsfs97 run specsfs98' 'webserver peak webservr' \
        'getattr run --mix getatr' 'captured replay t --order captuerd' 'poisson run --arrivals poison' \
        'nconnect probe --target h:/?nconect=2' 'read-size run typo.workload' 'jukebox serve --fault jukbox' \
        'depth surface mail --factor dept=1,2'; do
        read -ra words <<<"$typed"
        if nfsplay "${words[@]:1}" 2>stderr; then fail "it took: $typed"; fi
        expect_message "Did you mean \"${words[0]}\"\?"
    done
}

test_a_request_size_is_that_of_the_calls_or_the_reason_is_given() {
    local run=(nfsplay run --files 2 --rate 100 --duration 100ms --json result.json)
    expect_status 0 "${run[@]}" --mix read --read-size 1M --file-size 4M
    expect_json result.json '.bytes_read == 10 * 1048576'
    expect_status 0 "${run[@]}" --mix write --write-size 256k
    expect_json result.json '.bytes_written == 10 * 262144'
    expect_status 0 "${run[@]}" --mix read --read-size 1M
    expect_message 'files hold at most 8.00 KiB: raise --file-size'
    expect_status 0 "${run[@]}" --mix read --read-size 1M --file-size 4M --block-size 64k
    expect_message 'calls of 64.0 KiB, the --block-size'
    expect_status 0 "${run[@]}" --mix read --block-size 64k -q
    expect_message 'only a limit'
    nfsplay surface --mix read --files 2 --file-size 1M --factor read-size=4k,1M --start 100 --max-rate 100 \
        --duration 50ms --threshold 1s -q 2>stderr
    expect_equal "$(<stderr)" ''
    expect_status 0 "${run[@]}" --read-size 1M
    expect_message 'the --mix has no read'
}

test_training_reads_whole_samples_and_keeps_its_checkpoints_apart() {
    ganesha
    nfsplay run training --files 20 --file-size 100k --new-file-size 64k --write-size 1k --rate 100k --duration 250ms \
        --target "$NFS_URL" --dir kept --keep -q --json result.json --timeout 60s
    expect_json result.json '.ops.mismatched == 0 and .bytes_read == .by_op.read.matched * 102400 and .by_op.write.count >= 64'
    expect_equal "$(find "$NFS_DIR/kept" -type f -size +0 -printf '%s\n' | sort -nu | xargs)" '65536 102400'
    expect_equal "$(find "$NFS_DIR/kept" -type f -size 100k | wc -l)" 20
}

test_uncounted_calls_are_in_the_headline() {
    expect_status 0 nfsplay run metadata --files 10 --mix remove --rate max --duration 300ms
    expect_output '^The server also did [0-9.]+% more calls than are counted'
}

test_uncounted_data_is_in_the_headline() {
    # A program on the traced server added 50,000 bytes to one file seven times, and made one of 100.
    expect_status 0 nfsplay replay "$(capture spool-v3)" --speed max --copies 2 --engines 2 --json result.json
    expect_json result.json '.fidelity.repair_bytes == 2 * 350100 and .bytes_written == 2 * 62'
    tr '\n' ' ' <stdout >one-line
    expect_output 'The server also wrote 684 KiB that is not counted here' one-line
    expect_status 0 nfsplay replay "$(capture build-v3)" --speed max --json result.json
    expect_json result.json '.fidelity.repair_bytes == 0'
    expect_no_output '\bwrote\b'
}

test_a_file_named_like_a_newer_workload_is_still_meant() {
    echo 'mix fsstat' >metadata
    nfsplay run metadata --duration 10ms -q --json result.json
    expect_json result.json '.by_op | keys == ["fsstat"]'
}

# Each option in a command's output is its own, unless another command is named with it.
expect_own_options() {
    local option
    nfsplay "$@" >stdout 2>stderr || true
    expect_fit stdout stderr
    nfsplay "$1" --help-all >help
    for option in $(cat stdout stderr | tr '\n' ' ' | sed -E 's/"nfsplay [^"]*"//g' | { grep -oE -- '--[a-z-]+' || true; }); do
        expect_output "^ +(-., )?$option( |$)" help
    done
}

test_advice_names_only_the_commands_options_and_lines_fit() {
    serve --service-time 1ms --fault jukebox:50
    local on=(--target "$SERVER_URL") trace
    trace=$(capture corners-v42)
    expect_own_options run --mix getattr --duration 300ms --rate 100
    expect_own_options run specsfs97 --files 10 --rate max --duration 10ms --verify
    expect_output '--duration'
    expect_own_options run --mix getattr --files 10 --rate 5k --duration 100ms "${on[@]}" --label filer --html page.html
    expect_output '^The run fell behind: it achieved [0-9,]+ op/s of the 5,000 offered'
    expect_output '^Server +filer'
    expect_output "^Client +$(uname -n), $(nproc) cores?, Linux"
    expect_output 'Offered.*5,000' page.html
    expect_own_options replay "$trace" --max-gap 1ms
    expect_own_options replay "$trace" --pace clients --max-gap 1ms
    expect_own_options postmark --json result.json --html page.html <<<$'set number 5\nset transactions 5'
    expect_no_output 'settings (bias|read)|transactions per s' page.html
    expect_own_options compare "$(capture perms-v3)" --trials 2 --duration 50ms --max-copies 2 "${on[@]}" "${on[@]}"
    expect_own_options sweep "$(capture perms-v3)" --rates 5k --duration 50ms --max-copies 2 "${on[@]}"
    expect_own_options image "$trace" --dir set "${on[@]}"
    expect_own_options postmark --dir set "${on[@]}" </dev/null
    expect_own_options info "$trace" --concurrency
    expect_own_options prepare "$trace" -o trace.feut
    expect_own_options probe "${on[@]}"
    expect_own_options run --list
}

test_a_replay_says_faster_or_slower_than_the_traced_server() {
    serve --workers 64 --service-time 15ms
    expect_status 0 nfsplay replay "$(capture vm-v3)" --duration 500ms --target "$SERVER_URL" --html page.html
    expect_output '^This server was slower than the traced one'
    expect_output "class='conclusion'>This server was slower" page.html
    expect_equal "$(grep ^Operation stdout | xargs -n 1 | sort | uniq -d)" ''
    expect_status 0 nfsplay replay "$(capture purge-v3)" --speed max
    expect_output '^With only 8 calls, this run cannot tell whether'
    nfsplay replay "$(capture perms-v3)" --speed max -q --json - | jq '.traced_latency_us.mean = 1e6 | .settings.speed = 1' >result.json
    nfsplay report result.json -o page.html
    expect_output 'This server was faster' page.html
    jq '.traced_latency_us.mean = 1e-3 | .limited_by = "generator"' result.json >held.json
    nfsplay report held.json -o page.html
    expect_output 'cannot tell whether the server is slower' page.html
}

test_results_that_windows_saved_are_read() {
    local form
    nfsplay run --mix getattr --files 1 --duration 10ms --label $'caf\xc3\xa9\xe2\x80\x93' -q --json result.json
    nfsplay report result.json -o wanted.html
    for form in UTF-8 UTF-16LE UTF-16BE; do
        { printf '\xef\xbb\xbf' && sed 's/$/\r/' result.json; } | iconv -f UTF-8 -t $form >saved.json
        nfsplay report saved.json -o page.html
        cmp wanted.html page.html
    done
}

test_a_surface_varies_the_clients_settings() {
    ganesha
    local search=(--mix getattr --files 4 --duration 200ms --threshold 50ms --start 100 --max-rate 100 -q --json result.json)
    record_start wire.pcap
    nfsplay surface "${search[@]}" --factor version=3,4.1 --target "$NFS_URL"
    record_stop
    expect_equal "$(dissect wire.pcap -Y 'nfs && rpc.procedure == 1' -T fields -e rpc.programversion | cut -c 1 | sort -u | xargs)" '3 4'
    serve --workers 64 --service-time 20ms
    nfsplay surface "${search[@]}" --factor depth=1,16 --factor nconnect=2 --no-seeding --accuracy 50% --target "$SERVER_URL"
    expect_json result.json '[.cells[].trials[0].ops_per_s] | .[0] <= 50 and .[1] > 60'
    expect_status 2 nfsplay surface "${search[@]}" --factor version=3,4.1
    # shellcheck disable=SC2016  # For the command's own shell.
    nfsplay surface "${search[@]}" --factor depth=1 --target "$SERVER_URL" --configure 'echo $NFSPLAY_DEPTH >seen'
    expect_json result.json '.cells[0].trials[0].ops_per_s > 60'
}
