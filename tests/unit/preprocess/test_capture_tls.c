#include "tests/unit/support/tapped.h"
#include "tests/unit/support/tls_pair.h"

enum { LARGE = 40000 /* three records, in 28 segments */ };

static void connect_tls(TlsPair *pair, Tap *tap, const char *suite, bool logged)
{
    tap_connect(tap);
    tls_pair_open(pair, tap, suite);
    tls_pair_handshake(pair, logged);
}

static void for_each_suite(void (*test)(Tap *tap, TlsPair *pair))
{
    for (size_t i = 0; i < COUNT_OF(tls_suites); i++) {
        Tap tap;
        TlsPair pair;
        tap_open(&tap);
        connect_tls(&pair, &tap, tls_suites[i], true);
        test(&tap, &pair);
        tls_pair_close(&pair);
        tap_free(&tap);
    }
}

static void write_three(Tap *tap, TlsPair *pair)
{
    tls_pair_write(pair, 1, 100, 0);
    tls_pair_write(pair, 2, LARGE, 0);
    pair->segment_size = 3;
    tls_pair_write(pair, 3, 1000, 0);
    EXPECT_CALLS(tap, 1, 2, 3);
    EXPECT_TALLIES(tap, 0);
    assert_int_equal(tap->history.calls.items[1].reply.count, LARGE);
    /* From the call's last segment to the reply's first, though its record ends much later. */
    assert_in_range(tap->history.calls.items[2].record.latency, 1, 150 * MICROSECOND);
}

static void each_suite_is_decrypted(void **state)
{
    (void)state;
    for_each_suite(write_three);
}

static void lose_file_data(Tap *tap, TlsPair *pair)
{
    tls_pair_write(pair, 1, 100, 0);
    tls_pair_write(pair, 2, LARGE, 1 << 3);
    tls_pair_write(pair, 3, 100, 0);
    EXPECT_CALLS(tap, 1, 2, 3);
    EXPECT_TALLIES(
        tap, [TALLY_GAPS] = 1, [TALLY_GAP_BYTES] = SEGMENT_SIZE, [TALLY_ENCRYPTED_GAPS] = 1);
}

static void a_call_survives_a_gap_in_its_own_record(void **state)
{
    (void)state;
    for_each_suite(lose_file_data);
}

static void lose_whole_records(Tap *tap, TlsPair *pair)
{
    tls_pair_write(pair, 1, 100, 0);
    for (uint32_t xid = 100; xid < 400; xid++)
        tls_pair_write(pair, xid, 100, 1);
    tls_pair_write(pair, 2, 100, 0);
    tls_pair_write(pair, 3, LARGE, 1 << 11); /* with the second record's header */
    tls_pair_write(pair, 4, 100, 0);
    EXPECT_CALLS(tap, 1, 2, 3, 4);
    assert_int_equal(tap->tallies[TALLY_LONE_REPLIES], 300);
    assert_int_equal(tap->tallies[TALLY_ENCRYPTED_GAPS], 3);
    assert_int_equal(tap->tallies[TALLY_ENCRYPTED], 0);
}

static void the_sequence_is_found_again_after_a_gap(void **state)
{
    (void)state;
    for_each_suite(lose_whole_records);
}

static void a_long_run_of_lost_writes_is_passed(void **state)
{
    TlsPair pair;
    connect_tls(&pair, *state, tls_suites[0], true);
    tls_pair_write(&pair, 1, 100, 0);
    for (uint32_t xid = 100; xid < 140; xid++) {
        Blob message = {0};
        add_write(&message, xid, MIB);
        tls_pair_seal(&pair, CLIENT, &message, FULL_RECORD);
        pair.tap->next[CLIENT] += (uint32_t)pair.ends[CLIENT].outgoing.count;
        pair.ends[CLIENT].outgoing.count = 0;
    }
    tls_pair_write(&pair, 2, LARGE, 0);
    EXPECT_CALLS(*state, 1, 2);
    tls_pair_close(&pair);
}

static void keys_are_updated_even_if_the_notice_is_lost(void **state)
{
    TlsPair pair;
    connect_tls(&pair, *state, tls_suites[0], true);
    for (uint32_t xid = 1; xid <= 4; xid++) {
        tls_pair_write(&pair, xid, 100, 0);
        assert_int_equal(gnutls_session_key_update(pair.ends[CLIENT].session, 0), 0);
        tls_pair_flush(&pair, CLIENT, xid == 2);
    }
    EXPECT_CALLS(*state, 1, 2, 3, 4);
    assert_int_equal(pair.tap->tallies[TALLY_ENCRYPTED_GAPS], 1);
    tls_pair_close(&pair);
}

static void tls_1_2_may_negotiate_again(void **state)
{
    TlsPair pair;
    connect_tls(&pair, *state, TLS_1_2("AES-128-GCM"), true);
    assert_int_equal(gnutls_handshake(pair.ends[CLIENT].session), GNUTLS_E_AGAIN);
    assert_int_equal(gnutls_record_recv(pair.ends[SERVER].session, &(char){0}, 1),
                     GNUTLS_E_REHANDSHAKE);
    tls_pair_handshake(&pair, true);
    tls_pair_write(&pair, 1, 100, 0);
    EXPECT_CALLS(*state, 1);
    EXPECT_TALLIES(*state, 0);
    tls_pair_close(&pair);
}

static void padding_is_taken_off(void **state)
{
    TlsPair pair;
    connect_tls(&pair, *state, tls_suites[0], true);
    Blob stream = {0};
    Blob message = {0};
    add_write(&message, 1, 100);
    add_record(&stream, &message, ONE_FRAGMENT);
    gnutls_record_send2(pair.ends[CLIENT].session, stream.items, stream.count, 500, 0);
    ARRAY_FREE(&stream);
    tls_pair_write(&pair, 2, 100, 0);
    EXPECT_CALLS(*state, -1, 2);
    EXPECT_TALLIES(*state, 0);
    tls_pair_close(&pair);
}

/* Linux comes back from the same port, and probes again in the clear. */
static void a_port_may_be_used_for_one_session_after_another(void **state)
{
    Tap *tap = *state;
    for (uint32_t xid = 1; xid <= 3; xid++) {
        TlsPair pair;
        tap_connect(tap);
        tap_write(tap, 10 * xid, 0, 0);
        tap_write_reply(tap, 10 * xid, 0);
        tls_pair_open(&pair, tap, tls_suites[xid]);
        tls_pair_handshake(&pair, xid != 2);
        tls_pair_write(&pair, xid, 100, 0);
        tls_pair_close(&pair);
    }
    EXPECT_CALLS(tap, 10, 1, 20, 30, 3);
    EXPECT_TALLIES(tap, [TALLY_ENCRYPTED] = 1, [TALLY_TLS_NO_SECRET] = 1);
}

static void a_damaged_record_is_counted_and_left_out(void **state)
{
    TlsPair pair;
    connect_tls(&pair, *state, tls_suites[0], true);
    tls_pair_write(&pair, 1, 100, 0);
    Blob message = {0};
    add_write(&message, 2, 100);
    tls_pair_seal(&pair, CLIENT, &message, FULL_RECORD);
    size_t size = pair.ends[CLIENT].outgoing.count;
    pair.ends[CLIENT].outgoing.items[60] ^= 1;
    tls_pair_write(&pair, 3, 100, 0);
    EXPECT_CALLS(*state, 1, 3);
    EXPECT_TALLIES(*state, [TALLY_ENCRYPTED_GAPS] = 1, [TALLY_UNFRAMED_BYTES] = size);
    tls_pair_close(&pair);
}

static void write_in_vain(Tap *tap, const char *suite, bool logged, void (*change_log)(Blob *))
{
    TlsPair pair;
    tap->client_port++;
    connect_tls(&pair, tap, suite, logged);
    if (change_log) {
        change_log(&pair.keylog);
        keylog_add_text(&tap->keys.keylog, blob_all(&pair.keylog));
    }
    tls_pair_write(&pair, 1, 100, 0);
    tls_pair_close(&pair);
}

static void spoil_secrets(Blob *log)
{
    for (size_t at = 1; at < log->count; at++)
        if (log->items[at] == '\n')
            log->items[at - 1] = log->items[at - 1] == '0' ? '1' : '0';
}

static void each_cause_has_its_count(void **state)
{
    Tap *tap = *state;
    write_in_vain(tap, TLS_1_3("AES-128-GCM"), false, spoil_secrets);
    write_in_vain(tap, TLS_1_2("AES-128-GCM"), false, spoil_secrets);
    write_in_vain(tap, TLS_1_2("AES-128-GCM"), false, NULL);
    write_in_vain(tap, TLS_1_2("AES-128-CBC"), true, NULL);
    tap_close(tap);
    EXPECT_TALLIES(tap, [TALLY_ENCRYPTED] = 4, [TALLY_TLS_WRONG_SECRET] = 2,
                   [TALLY_TLS_NO_SECRET] = 1, [TALLY_OTHER_CIPHER] = 1);
}

static void without_a_key_log_other_ports_are_other_traffic(void **state)
{
    Tap *tap = *state;
    write_in_vain(tap, tls_suites[0], false, NULL);
    tap_close(tap);
    EXPECT_TALLIES(tap, [TALLY_OTHER_TLS] = 1, [TALLY_OTHER_PACKETS] = tap->tallies[TALLY_PACKETS]);
}

static void resume_in_mid_record(Tap *tap, TlsPair *pair)
{
    tls_pair_write(pair, 1, 100, 0);
    Blob message = {0};
    add_write(&message, 2, LARGE);
    tls_pair_seal(pair, CLIENT, &message, FULL_RECORD);
    Blob *outgoing = &pair->ends[CLIENT].outgoing;
    tap_segment(tap, CLIENT, 0, TCP_ACK, blob_part(outgoing, 0, 5000));
    Blob saved = {0};
    tap_resume(tap, &saved);
    tap->next[CLIENT] += 5000;
    blob_drop(outgoing, 5000);
    tls_pair_write(pair, 3, 100, 0);
    EXPECT_CALLS(tap, 1, -2, 3);
    EXPECT_TALLIES(tap, 0);
    TABLE_EACH(TlsSecret, secret, &tap->keys.keylog.secrets)
        assert_null(memmem(saved.items, saved.count, secret->bytes, 8));
    ARRAY_FREE(&saved);
}

static void a_state_goes_on_and_holds_no_secret(void **state)
{
    (void)state;
    for_each_suite(resume_in_mid_record);
}

static void a_key_log_is_read_as_it_grows(void **state)
{
    Tap *tap = *state;
    FILE *file = tmpfile();
    char path[32];
    snprintf(path, sizeof path, "/dev/fd/%d", fileno(file));
    assert_true(keylog_add_file(&tap->keys.keylog, path, &(Error){0}));
    TlsPair pair;
    connect_tls(&pair, tap, tls_suites[0], false);
    fwrite(pair.keylog.items, 1, pair.keylog.count, file);
    fclose(file);
    tls_pair_write(&pair, 1, 100, 0);
    EXPECT_CALLS(tap, 1);
    EXPECT_TALLIES(tap, 0);
    tls_pair_close(&pair);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_suite_is_decrypted),
        cmocka_unit_test(a_call_survives_a_gap_in_its_own_record),
        cmocka_unit_test(the_sequence_is_found_again_after_a_gap),
        TAPPED(a_long_run_of_lost_writes_is_passed),
        TAPPED(keys_are_updated_even_if_the_notice_is_lost),
        TAPPED(tls_1_2_may_negotiate_again),
        TAPPED(padding_is_taken_off),
        TAPPED(a_port_may_be_used_for_one_session_after_another),
        TAPPED(a_damaged_record_is_counted_and_left_out),
        TAPPED(each_cause_has_its_count),
        TAPPED(without_a_key_log_other_ports_are_other_traffic),
        cmocka_unit_test(a_state_goes_on_and_holds_no_secret),
        TAPPED(a_key_log_is_read_as_it_grows),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
