# shellcheck shell=bash
# The project's own machinery: the test runner and its tools, set-up and the check of includes.
source tests/e2e/lib.sh

# A project whose only tests are those on standard input.
project_with_tests() {
    mkdir -p project/tests/e2e
    cp "$ROOT/tests/run" project/tests/
    cp -r "$ROOT"/tests/e2e/lib{,.sh} project/tests/e2e/
    { echo 'source tests/e2e/lib.sh' && sed 's/^ */test_/'; } >project/tests/e2e/some.sh
}

mock() {
    mkdir -p mocks
    printf '#!/bin/sh\n%s\n' "$2" >"mocks/$1"
    chmod +x "mocks/$1"
    PATH=$PWD/mocks:$PATH
}

test_the_runner_counts_every_kind_of_failure() {
    project_with_tests <<'TESTS'
        passes() { expect_status 1 false; }
        skips() { skip 'no such luck'; }
        stops_at_a_failed_command() { echo 'last words'; false; true; }
        fails_a_condition() { echo '{"a": 1}' >a.json; expect_json a.json '.a == 2'; }
        fails_on_no_json() { : >a.json; expect_json a.json '.a == null'; }
        leaves_a_report() { log=${ASAN_OPTIONS#*=}; echo 'heap overflow' >"${log%%:*}.1"; }
TESTS
    expect_status 1 project/tests/run
    expect_equal "$(tail -n 1 stdout)" '1 passed, 4 failed, 1 skipped'
    expect_output 'test_skips: no such luck'
    expect_output '\| last words'
    expect_output '\| heap overflow'
    expect_status 0 project/tests/run some:passes
    expect_equal "$(tail -n 1 stdout)" '1 passed, 0 failed'
    expect_status 2 project/tests/run absent
}

test_the_runner_ends_a_test_that_hangs() {
    project_with_tests <<<'hangs() { sleep 600; }'
    TEST_TIMEOUT=0.2 expect_status 1 project/tests/run
    expect_output '^0 passed, 1 failed$'
}

test_names_missing_packages_and_installs_nothing() {
    cp -r "$ROOT/scripts" .
    printf '%s\n' '# a comment' 'bash command bash' 'libc6-dev header stdio.h' \
        'one command no-such-tool' 'two library no-such-library' 'three header no/such.h' \
        'four file /no/such/* /nor/this' 'five file /no/such/* /de?' >scripts/packages/some.txt
    mock apt-get 'touch called'
    expect_failure 'missing: one two three four$' scripts/need-packages some
    [[ ! -e called ]] || fail 'apt-get was run'
}

test_installs_without_starting_or_enabling_a_service() {
    isolate
    mount -t tmpfs tmpfs /etc
    mount -t tmpfs tmpfs /usr/sbin
    mkdir -p /etc/systemd/system/multi-user.target.wants
    ln -s /lib/systemd/system/old.service /etc/systemd/system/multi-user.target.wants/
    # shellcheck disable=SC2016  # The mocks expand these.
    mock apt-cache '[ "$2" = daemon ] && echo "Candidate: 1.0" || echo "Candidate: (none)"'
    # shellcheck disable=SC2016
    mock apt-get '[ "$1" = install ] || exit 0
        ln -s /lib/systemd/system/new.service /etc/systemd/system/multi-user.target.wants/
        /usr/sbin/policy-rc.d new start; echo $? >policy'
    expect_status 0 "$ROOT/scripts/install-packages" daemon unheard-of
    expect_output '^Installing: daemon$'
    expect_message 'no package unheard-of'
    expect_equal "$(<policy)" 101
    expect_equal "$(ls /usr/sbin)" ''
    expect_equal "$(ls /etc/systemd/system/multi-user.target.wants)" old.service
}

test_finds_an_include_that_runs_the_wrong_way() {
    mkdir nfs
    echo '#include "rpc/xdr_cursor.h"' >nfs/right.c
    echo '#include "preprocess/history.h"' >nfs/wrong.c
    expect_status 0 "$ROOT/scripts/check-includes" nfs/right.c
    expect_failure 'wrong.c:1: nfs/ may not include preprocess/' \
        "$ROOT/scripts/check-includes" nfs/*.c
}

test_keeps_the_engine_from_the_wire_and_its_insides_from_other_rooms() {
    mkdir -p replay/{check,engine,run} preprocess
    echo '#include "replay/engine/parts.h"' | tee replay/{check,engine,run}/a.c >/dev/null
    echo '#include "rpc/xdr_cursor.h"' >replay/engine/b.c
    echo '#include "rpc/transport.h"' >preprocess/a.c
    expect_status 1 "$ROOT/scripts/check-includes" replay/*/*.c preprocess/a.c
    expect_equal "$(cut -d : -f 1 stderr | xargs)" 'replay/check/a.c replay/engine/b.c replay/run/a.c preprocess/a.c'
}

test_finds_a_socket_outside_a_channel_and_a_type_with_two_meanings() {
    mkdir base rpc
    echo 'typedef struct Call {' | tee base/{1,2}.c >/dev/null
    echo '    return sendmsg(socket, &message, 0);' >rpc/channel_tcp.c
    expect_status 0 "$ROOT/scripts/check-layout" base/* rpc/*
    echo 'typedef enum Call { A } Call;' >base/call.h
    cp rpc/channel_tcp.c rpc/send_thread.c
    expect_failure 'rpc/send_thread.c:1: only a channel' "$ROOT/scripts/check-layout" base/* rpc/*
    expect_message 'Call is defined in both base/1.c and base/call.h'
}

test_wireshark_is_not_misled_by_a_port_or_by_the_order_of_segments() {
    echo 'end of the recording' | od -Ax -tx1 | text2pcap -q -u 47000,9 - end.pcap
    expect_equal "$(dissect end.pcap -T fields -e udp.srcport -e _ws.malformed | xargs)" 47000
    # A NULL call, from the port of rsync.
    printf '%08x' 0x80000028 1 0 2 100003 3 0 0 0 0 0 | sed 's/../ &/g; s/.*/000000&\n/' |
        text2pcap -q -T 873,2049 - null.pcap
    expect_equal "$(dissect null.pcap -T fields -e nfs.procedure_v3)" 0
    vary-capture "$(capture corners-v3)" swapped
    expect_equal "$(wire-counts swapped.pcap)" "$(<"$DATA/corners-v3.counts.tsv")"
}
