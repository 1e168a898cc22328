# shellcheck shell=bash
source tests/e2e/lib.sh

RESULTS=$DATA/results

test_each_saved_result_has_its_report() {
    local kind text heading
    while IFS='|' read -r kind text heading; do
        nfsplay report "$RESULTS/$kind.json" -o page.html --csv table.csv
        expect_output "$text" page.html
        expect_output "<pre>nfsplay $kind" page.html
        expect_no_output '<script|<link|src=|url\(|https?:' page.html
        expect_output "^$heading" table.csv
    done <<'ROWS'
replay|The server gave wrong answers: 1,868|op,count,latency_us_mean,
run|answered 4,500 calls|op,count,latency_us_mean,
postmark|PostMark ran 500 transactions|op,count,latency_us_mean,
info|holds 2,438 calls from 1 client |op,count,share,
sweep|Overall Response Time</dt><dd>2.98 ms|trial,offered_ops_per_s,
peak|Peak rate</dt><dd>1,999|trial,offered_ops_per_s,
surface|class='predicted'[^>]*>≈ 250<|service-time,workers,peak_ops_per_s,
compare|B is slower than A|server,figure,change,
ROWS
}

test_a_saved_result_gives_the_same_page_as_the_run() {
    nfsplay info "$(capture corners-v3)" --quiet --json info.json --html direct.html >/dev/null
    nfsplay report info.json -o - | cmp - direct.html
}

test_a_browser_shows_odd_names_as_text() {
    command -v chromium >/dev/null || skip "needs chromium"
    jq '.verify.first[0].path = "/odd/<b>bold&"' "$RESULTS/replay.json" >'=1+1.json'
    nfsplay report '=1+1.json' "$RESULTS"/{peak,surface}.json -o page.html --csv table.csv
    expect_output "^\"'=1\+1\",replay," table.csv
    local flags=(--headless --disable-gpu --disable-quic --no-first-run --disable-sync
        --disable-background-networking --disable-component-update --user-data-dir=profile)
    ((EUID != 0)) || flags+=(--no-sandbox)
    chromium "${flags[@]}" --dump-dom "file://$PWD/page.html" >dom.html 2>chromium.log
    expect_output '>/odd/&lt;b&gt;bold&amp;</td>' dom.html
    expect_output '<h1>=1\+1: Replay of a trace</h1>' dom.html
    expect_output '<table class="heat">' dom.html
    expect_output '<path class="mark"' dom.html
}

test_bad_results_are_explained_and_spoil_nothing() {
    local message content
    echo kept >page.html
    while IFS='|' read -r message content; do
        printf %s "$content" >bad.json
        expect_failure "bad.json $message" nfsplay report "$RESULTS/peak.json" bad.json -o page.html
    done <<'ROWS'
is damaged, or is not JSON|
is damaged, or is not JSON: line 1|{"format_version": 1, "kind": "pe
is JSON, but not from nfsplay|{"name": "package"}
is JSON, but not from nfsplay|[1]
has format version 2|{"format_version": 2, "kind": "peak"}
holds a "prepare" document|{"format_version": 1, "kind": "prepare"}
is damaged: .* needs "trials"|{"format_version": 1, "kind": "peak", "trials": 3}
ROWS
    expect_failure 'cannot read absent.json' nfsplay report absent.json -o page.html
    expect_failure 'cannot read \.: Is a directory' nfsplay report . -o page.html
    expect_equal "$(cat page.html)" kept
}

test_outputs_never_overwrite_an_input_or_each_other() {
    cp "$RESULTS/peak.json" .
    expect_failure 'also an input' nfsplay report peak.json -o ./peak.json
    expect_failure 'two outputs would go to' nfsplay report peak.json -o out --csv ../work/out
    expect_failure 'two outputs would go to standard output' nfsplay peak mail --json - --csv -
    cmp peak.json "$RESULTS/peak.json"
}
