/* TCP reassembly and RPC framing. */
#include "preprocess/net/connections.h"
#include "preprocess/net/reassembly.h"
#include "tests/unit/support/tapped.h"

static Blob writes(uint32_t first_xid, uint32_t count, uint32_t size, size_t fragment_size)
{
    Blob stream = {0};
    for (uint32_t xid = first_xid; xid < first_xid + count; xid++) {
        Blob message = {0};
        add_write(&message, xid, size);
        add_record(&stream, &message, fragment_size);
    }
    return stream;
}

static void exchange(Tap *tap, uint32_t xid)
{
    tap_write(tap, xid, 100, 0);
    tap_write_reply(tap, xid, 100);
}

static void records_and_segments_may_be_cut_anywhere(void **state)
{
    (void)state;
    const size_t sizes[] = {1, 3, 4, 27, 28, 29, 100, 1024, 1448, 60000};
    for (size_t i = 0; i < COUNT_OF(sizes) * COUNT_OF(sizes); i++) {
        Tap tap;
        tap_open(&tap);
        tap_connect(&tap);
        Blob stream = writes(1, 3, 1500, sizes[i / COUNT_OF(sizes)]);
        tap_send(&tap, CLIENT, &stream, sizes[i % COUNT_OF(sizes)], 0);
        EXPECT_CALLS(&tap, -1, -2, -3);
        EXPECT_TALLIES(&tap, 0);
        tap_free(&tap);
    }
}

static void a_stream_may_be_joined_at_any_byte(void **state)
{
    (void)state;
    const size_t sizes[] = {5, 50, 1448};
    for (size_t i = 0; i < 60 * COUNT_OF(sizes); i++) {
        Tap tap;
        tap_open(&tap);
        Blob stream = writes(1, 3, 44, ONE_FRAGMENT);
        size_t first_size = stream.count / 3;
        size_t missed = 1 + i / COUNT_OF(sizes) * 2;
        blob_drop(&stream, missed);
        tap_send(&tap, CLIENT, &stream, sizes[i % COUNT_OF(sizes)], 0);
        tap_write_reply(&tap, 2, 44);
        tap_write_reply(&tap, 3, 44);
        EXPECT_CALLS(&tap, 2, 3);
        EXPECT_TALLIES(&tap, [TALLY_UNFRAMED_BYTES] = first_size - missed);
        tap_free(&tap);
    }
}

static void sequence_numbers_wrap(void **state)
{
    Tap *tap = *state;
    tap->next[CLIENT] = UINT32_MAX - 2000;
    tap_connect(tap);
    Blob stream = writes(1, 2, 3000, ONE_FRAGMENT);
    tap_segment(tap, CLIENT, 2500, TCP_ACK, blob_part(&stream, 2500, 4000));
    tap_send(tap, CLIENT, &stream, 1000, 0);
    EXPECT_CALLS(tap, -1, -2);
    EXPECT_TALLIES(tap, [TALLY_REPEATED_PACKETS] = 1);
}

static void missing_data_costs_no_call(void **state)
{
    Tap *tap = *state;
    tap_connect(tap);
    Blob stream = writes(1, 2, 9000, ONE_FRAGMENT);
    tap_send(tap, CLIENT, &stream, 1000, 0x1fe | 0x3f << 11);
    tap_write_reply(tap, 1, 9000);
    tap_write_reply(tap, 2, 9000);
    EXPECT_CALLS(tap, 1, 2);
    EXPECT_TALLIES(tap, [TALLY_GAPS] = 2, [TALLY_GAP_BYTES] = 14000);
}

/* Call 2 waits behind a lost call, and call 3 lacks its end. Neither may slip behind call 4. */
static void an_acknowledged_hole_holds_nothing_back(void **state)
{
    Tap *tap = *state;
    tap_connect(tap);
    tap_write(tap, 1, 100, 1);
    tap_write(tap, 2, 100, 0);
    tap_segment(tap, SERVER, 0, TCP_ACK, (Bytes){0});
    tap_write(tap, 3, 2000, 2);
    tap_write_reply(tap, 3, 2000);
    tap->client_port++;
    exchange(tap, 4);
    EXPECT_CALLS(tap, -2, 3, 4);
}

static void a_hole_waits_for_the_retransmission(void **state)
{
    Tap *tap = *state;
    exchange(tap, 1);
    Blob stream = writes(2, 2, 100, ONE_FRAGMENT);
    size_t half = stream.count / 2;
    tap_segment(tap, CLIENT, half, TCP_ACK, blob_part(&stream, half, stream.count));
    tap_segment(tap, SERVER, 0, TCP_ACK, (Bytes){0});
    tap->now += SECOND;
    tap_send(tap, CLIENT, &stream, half, 2);
    EXPECT_CALLS(tap, 1, -2, -3);
    EXPECT_TALLIES(tap, 0);
}

static void without_acks_a_hole_is_soon_given_up(void **state)
{
    Tap *tap = *state;
    tap_write(tap, 1, 100, 0);
    tap_write(tap, 2, 100, 1);
    tap_write(tap, 3, 100, 0);
    tap->now += 2 * SKEW_PATIENCE;
    tap->client_port++;
    tap_write(tap, 4, 100, 0);
    EXPECT_CALLS(tap, -1, -3, -4);
}

static void a_hole_that_was_given_up_can_still_be_filled(void **state)
{
    Tap *tap = *state;
    exchange(tap, 1);
    uint32_t start = tap->next[CLIENT];
    tap_write(tap, 2, 100, 1);
    tap_write_reply(tap, 2, 100);
    exchange(tap, 3);
    for (int copy = 0; copy < 2; copy++) {
        tap->next[CLIENT] = start;
        tap_write(tap, 2, 100, 0);
    }
    EXPECT_CALLS(tap, 1, 3, 2);
    EXPECT_TALLIES(tap, [TALLY_REPEATED_PACKETS] = 1);
}

static void the_first_two_segments_may_be_swapped(void **state)
{
    Tap *tap = *state;
    Blob stream = writes(1, 1, 2000, ONE_FRAGMENT);
    tap_segment(tap, CLIENT, 1000, TCP_ACK, blob_part(&stream, 1000, stream.count));
    tap_send(tap, CLIENT, &stream, 1000, 6);
    tap_write_reply(tap, 1, 2000);
    EXPECT_CALLS(tap, 1);
}

/* Someone writes a capture to the server, and the start of that WRITE is lost. */
static void calls_inside_file_data_are_not_taken(void **state)
{
    Tap *tap = *state;
    tap_connect(tap);
    exchange(tap, 1);
    Blob file = {0};
    for (uint32_t xid = 0x70000; xid < 0x70000 + 100; xid++) {
        blob_add_zeros(&file, 82);
        Blob call = writes(xid, 1, xid % 20 ? 8 : 1 << 20, ONE_FRAGMENT);
        blob_add(&file, blob_part(&call, 0, 84));
        ARRAY_FREE(&call);
    }
    Blob message = {0};
    add_write(&message, 2, (uint32_t)file.count);
    memcpy(message.items + WRITE_CALL_SIZE, file.items, file.count);
    ARRAY_FREE(&file);
    tap_record(tap, CLIENT, &message, 1);
    tap_write_reply(tap, 2, 0);
    exchange(tap, 3);
    EXPECT_CALLS(tap, 1, 3);
}

static void ports_may_be_used_again(void **state)
{
    Tap *tap = *state;
    const uint32_t starts[] = {9000, 100, 0x90000000, 0x10000000};
    for (uint32_t i = 0; i < COUNT_OF(starts); i++) {
        tap->next[CLIENT] = tap->next[SERVER] = starts[i];
        if (i < 2) /* the others' SYNs are lost */
            tap_connect(tap);
        exchange(tap, i + 1);
    }
    EXPECT_CALLS(tap, 1, 2, 3, 4);
    EXPECT_TALLIES(tap, [TALLY_GAPS] = 4);
}

static void a_call_sent_again_on_a_new_connection_counts_once(void **state)
{
    Tap *tap = *state;
    tap_connect(tap);
    tap_write(tap, 1, 100, 0);
    tap->now += MINUTE;
    tap->client_port++;
    tap_connect(tap);
    exchange(tap, 1);
    EXPECT_CALLS(tap, 1);
    EXPECT_TALLIES(tap, [TALLY_DUPLICATES] = 1);
}

static void a_call_that_never_ended_was_never_run(void **state)
{
    Tap *tap = *state;
    exchange(tap, 1);
    tap_write(tap, 2, 2000, 2);
    EXPECT_CALLS(tap, 1);
    EXPECT_TALLIES(tap, [TALLY_UNREADABLE_CALLS] = 1);
}

static void latency_runs_from_the_last_byte_to_the_first(void **state)
{
    Tap *tap = *state;
    tap_connect(tap);
    tap_write(tap, 1, 9000, 0);
    Nanos sent = tap->now;
    tap->now += MILLISECOND;
    Blob reply = {0};
    add_write_reply(&reply, 1, 9000);
    Blob stream = {0};
    add_record(&stream, &reply, ONE_FRAGMENT);
    tap_send(tap, SERVER, &stream, 10, 0);
    EXPECT_CALLS(tap, 1);
    assert_int_equal(tap->history.calls.items->record.time, sent);
    assert_int_equal(tap->history.calls.items->record.latency, 1010 * MICROSECOND);
}

static void send_text(Tap *tap, Side from, const char *text)
{
    Blob stream = {0};
    blob_add(&stream, bytes_of(text));
    tap_send(tap, from, &stream, SEGMENT_SIZE, 0);
}

static void other_protocols_are_passed_over(void **state)
{
    Tap *tap = *state;
    tap_connect(tap);
    send_text(tap, CLIENT, "GET /index.html HTTP/1.1\r\nHost: example\r\n\r\n");
    send_text(tap, SERVER, "\x16\x03\x03\x01\x01 TLS that no RPC call announced");
    tap->client_port++;
    exchange(tap, 1);
    EXPECT_CALLS(tap, 1);
    EXPECT_TALLIES(tap, [TALLY_OTHER_PACKETS] = 4);
}

static void tls_after_a_probe_is_reported(void **state)
{
    Tap *tap = *state;
    tap_connect(tap);
    Blob probe = {0};
    ADD_WORDS(&probe, 1, RPC_KIND_CALL, RPC_VERSION, PROGRAM_NFS, 4, 0, FLAVOR_TLS, 0, 0, 0);
    tap_record(tap, CLIENT, &probe, 0);
    send_text(tap, CLIENT, "\x17\x03\x03\x01\x01 a record, after a hello that was lost");
    tap_close(tap);
    EXPECT_TALLIES(tap, [TALLY_ENCRYPTED] = 1, [TALLY_TLS_NO_HANDSHAKE] = 1);
}

static void a_message_over_the_limit_is_skipped(void **state)
{
    Tap *tap = *state;
    exchange(tap, 1);
    Blob stream = writes(2, 1, 100, ONE_FRAGMENT);
    xdr_patch32(stream.items, UINT32_MAX);
    tap_send(tap, CLIENT, &stream, SEGMENT_SIZE, 0);
    exchange(tap, 3);
    EXPECT_CALLS(tap, 1, 3);
    assert_int_equal(tap->tallies[TALLY_OVER_LIMIT], 1);
}

static void segments_behind_a_hole_are_limited(void **state)
{
    Tap *tap = *state;
    exchange(tap, 1);
    Blob stream = writes(2, 1, 400 * 1000, ONE_FRAGMENT);
    tap_send(tap, CLIENT, &stream, 40, 1 << 9);
    assert_int_equal(tap->tallies[TALLY_OVER_LIMIT], 1);
    EXPECT_CALLS(tap, 1, -2);
}

static void a_connection_that_was_crowded_out_is_found_again(void **state)
{
    Tap *tap = *state;
    tap_connect(tap);
    tap_write(tap, 1, 100, 0);
    Tap before = *tap;
    for (int i = 0; i < CONNECTION_LIMIT; i++) {
        tap->client_port++;
        tap_segment(tap, CLIENT, 0, TCP_SYN, (Bytes){0});
    }
    assert_int_equal(tap->tallies[TALLY_OTHER_PACKETS], 0);
    tap->client_port = before.client_port;
    tap_write_reply(tap, 1, 100);
    assert_int_equal(tap->tallies[TALLY_OTHER_PACKETS], 1);
    exchange(tap, 2);
    EXPECT_CALLS(tap, 1, 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(records_and_segments_may_be_cut_anywhere),
        cmocka_unit_test(a_stream_may_be_joined_at_any_byte),
        TAPPED(sequence_numbers_wrap),
        TAPPED(missing_data_costs_no_call),
        TAPPED(an_acknowledged_hole_holds_nothing_back),
        TAPPED(a_hole_waits_for_the_retransmission),
        TAPPED(without_acks_a_hole_is_soon_given_up),
        TAPPED(a_hole_that_was_given_up_can_still_be_filled),
        TAPPED(the_first_two_segments_may_be_swapped),
        TAPPED(calls_inside_file_data_are_not_taken),
        TAPPED(ports_may_be_used_again),
        TAPPED(a_call_sent_again_on_a_new_connection_counts_once),
        TAPPED(a_call_that_never_ended_was_never_run),
        TAPPED(latency_runs_from_the_last_byte_to_the_first),
        TAPPED(other_protocols_are_passed_over),
        TAPPED(tls_after_a_probe_is_reported),
        TAPPED(a_message_over_the_limit_is_skipped),
        TAPPED(segments_behind_a_hole_are_limited),
        TAPPED(a_connection_that_was_crowded_out_is_found_again),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
