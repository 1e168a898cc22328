# shellcheck shell=bash
# The trace file, info and dump.
source tests/e2e/lib.sh

test_traces_are_small_and_repeatable() {
    for name in build-v3 churn-v3; do
        nfsplay prepare "$(capture $name)" -o first.feut --json result.json >stdout
        nfsplay prepare "$(capture $name)" -o second.feut >stdout
        cmp first.feut second.feut
        expect_json result.json ".repairs == 0 and $(stat -c %s first.feut) <= 20 * .calls"
    done
}

test_a_trace_of_format_version_1_opens_whole() {
    nfsplay dump "$DATA/version-1.feut" | diff - "$DATA/version-1.txt"
    nfsplay replay "$DATA/version-1.feut" --speed max --verify --json - >result.json
    expect_json result.json '.ops.mismatched == 0 and .ops.matched > 20'
}

test_a_trace_of_format_version_2_opens_whole() {
    { nfsplay dump "$DATA/version-2.feut" --tree && nfsplay dump "$DATA/version-2.feut"; } | diff - "$DATA/version-2.txt"
    nfsplay replay "$DATA/version-2.feut" --speed max --verify --json - >result.json
    expect_json result.json '.ops.mismatched == 0 and .side_ops.total > 5 and .image.objects > 2500'
}

test_a_trace_in_columns_opens_whole() {
    nfsplay dump "$DATA/version-2-columns.feut" | cut -d ' ' -f 1,2,4 >actual
    nfsplay dump "$DATA/version-2.feut" | cut -d ' ' -f 1,2,4 | diff - actual
    nfsplay replay "$DATA/version-2-columns.feut" --speed max --verify --json - >result.json
    expect_json result.json '.ops.mismatched == 0 and .side_ops.total > 5 and .image.objects > 2500'
}

test_odd_names_print_safely() {
    nfsplay dump "$(capture corners-v3)" --tree >stdout
    nfsplay dump "$(capture corners-v3)" >>stdout
    expect_output '"/odd/new\\x0aline"'
    expect_output '"/odd/latin1-\\xe9"'
    expect_output '"/odd/quo\\"te\\\\back"'
    iconv -f utf-8 -t utf-8 stdout >checked
    expect_no_output '[[:cntrl:]]'
}

test_info_shows_the_mix_the_clients_and_the_image() {
    nfsplay info "$(capture churn-v3)" --json result.json >stdout
    expect_output '^rename +106 +3.2% +22 '
    expect_json result.json '.calls == 3364 and (.clients | length) == 3 and ([.timeline[].ops] | add) == 3364'
    expect_json result.json '.image.objects == 36 and .image.bytes == 211412'
}

test_bad_traces_get_one_message() {
    nfsplay prepare "$(capture corners-v3)" -o whole.feut >stdout
    head -c 5000 whole.feut >cut.feut
    sed 's/recs/recz/' whole.feut >damaged.feut
    : >empty
    for command in info dump replay image; do
        for case in 'cut.feut:cut short' damaged.feut:damaged empty:empty 'missing:No such file'; do
            expect_failure "${case#*:}" nfsplay $command "${case%:*}"
            expect_equal "$(grep -c ^nfsplay: stderr)" 1
        done
    done
    expect_failure 'also an input' nfsplay replay whole.feut --json ./whole.feut
}
