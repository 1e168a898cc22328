/* Pairing, duplicates, Kerberos, and the programs beside NFS. */
#include "nfs/nlm.h"
#include "preprocess/decode/rpc/pairing.h"
#include "tests/unit/support/tapped.h"

static void call(Tap *tap, uint32_t xid, uint32_t size)
{
    Blob message = {0};
    add_write(&message, xid, size);
    tap_udp(tap, CLIENT, &message);
}

static void reply_with(Tap *tap, uint32_t xid, Status status)
{
    Blob message = {0};
    add_reply_header(&message, xid);
    ADD_WORDS(&message, status, false, false, 8, WRITE_UNSTABLE, 1, 2);
    tap_udp(tap, SERVER, &message);
}

static void reply(Tap *tap, uint32_t xid)
{
    reply_with(tap, xid, NFS_OK);
}

static void duplicates_are_dropped_before_and_after_the_reply(void **state)
{
    Tap *tap = *state;
    call(tap, 1, 8);
    call(tap, 1, 8);
    reply(tap, 1);
    call(tap, 1, 8);
    reply(tap, 1);
    tap->now += 2 * PAIRING_CALL_PATIENCE;
    call(tap, 1, 8);
    EXPECT_CALLS(tap, 1, -1);
    EXPECT_TALLIES(tap, [TALLY_DUPLICATES] = 2, [TALLY_DUPLICATE_REPLIES] = 1);
}

static void two_mounts_may_use_one_xid(void **state)
{
    Tap *tap = *state;
    for (uint16_t mount = 0; mount < 2; mount++) {
        tap->client_port = 700 + mount;
        Blob ping = {0};
        add_call_header(&ping, 9, 3, OP_NULL);
        tap_udp(tap, CLIENT, &ping);
        call(tap, 1, 8U + mount);
    }
    tap->client_port = 700;
    reply(tap, 1);
    EXPECT_CALLS(tap, 0, 1, 0, -1);
    EXPECT_TALLIES(tap, 0);
}

static void a_reply_may_come_first(void **state)
{
    Tap *tap = *state;
    reply(tap, 1);
    reply(tap, 2);
    call(tap, 1, 8);
    tap->now += 2 * PAIRING_REPLY_PATIENCE;
    call(tap, 2, 8);
    EXPECT_CALLS(tap, 1, -2);
    EXPECT_TALLIES(tap, [TALLY_LONE_REPLIES] = 1);
    assert_int_equal(tap->history.calls.items->record.latency, MICROSECOND);
}

static void a_call_that_did_not_run_may_be_sent_again(void **state)
{
    Tap *tap = *state;
    call(tap, 1, 8);
    Blob denied = {0};
    ADD_WORDS(&denied, 1, RPC_KIND_REPLY, 1, 1, 2);
    tap_udp(tap, SERVER, &denied);
    call(tap, 1, 8);
    reply_with(tap, 1, NFSERR_JUKEBOX);
    call(tap, 1, 8);
    reply(tap, 1);
    EXPECT_CALLS(tap, 1, 1);
    EXPECT_TALLIES(tap, [TALLY_REJECTED_CALLS] = 1);
    assert_int_equal(tap->history.calls.items[0].reply.status, NFSERR_JUKEBOX);
    assert_int_equal(tap->history.calls.items[1].reply.status, NFS_OK);
}

/* The recorder checks that no call lies more than the span past the last one settled. */
static void an_unanswered_call_does_not_hold_up_the_history(void **state)
{
    Tap *tap = *state;
    call(tap, 1, 8);
    for (uint32_t xid = 2; xid < HISTORY_SPAN + 100; xid++) {
        call(tap, xid, 8);
        reply(tap, xid);
    }
    assert_in_range(tap->history.settled, HISTORY_SPAN, HISTORY_SPAN + 100);
    tap_close(tap);
    assert_int_equal(tap->history.calls.count, HISTORY_SPAN + 99);
    assert_false(tap->history.calls.items->answered);
    EXPECT_TALLIES(tap, 0);
}

static void calls_keep_their_spacing_when_the_clock_is_set(void **state)
{
    Tap *tap = *state;
    const Nanos steps[] = {0,      -MILLISECOND, 5 * MILLISECOND, -5 * MINUTE,
                           SECOND, 5 * MINUTE,   MINUTE};
    const Nanos gaps[] = {0, 0, 4 * MILLISECOND, 0, SECOND, 0, MINUTE};
    for (uint32_t i = 0; i < COUNT_OF(steps); i++) {
        tap->now += steps[i] - 10 * MICROSECOND;
        call(tap, i + 1, 8);
    }
    tap_close(tap);
    const Noted *calls = tap->history.calls.items;
    for (size_t i = 1; i < COUNT_OF(gaps); i++)
        assert_int_equal(calls[i].record.time - calls[i - 1].record.time, gaps[i]);
}

static void other_programs_are_counted_with_their_replies(void **state)
{
    Tap *tap = *state;
    enum { NLM_SHARE = 20 };
    const uint32_t programs[] = {PROGRAM_NLM, PROGRAM_NSM, PROGRAM_NFSACL, PROGRAM_RPCBIND,
                                 0x40000000};
    for (uint32_t i = 0; i < COUNT_OF(programs); i++) {
        Blob message = {0};
        ADD_WORDS(&message, i, RPC_KIND_CALL, RPC_VERSION, programs[i], 1, NLM_SHARE, 0, 0, 0, 0);
        tap_udp(tap, CLIENT, &message);
        reply(tap, i);
    }
    tap_close(tap);
    assert_int_equal(tap->history.calls.count + tap->history.clients.count, 0);
    EXPECT_TALLIES(tap, [TALLY_NLM_CALLS] = 1, [TALLY_NSM_CALLS] = 1, [TALLY_NFSACL_CALLS] = 1,
                   [TALLY_OTHER_CALLS] = 2, [TALLY_SIDE_LEFT_OUT] = 2);
}

static void an_acl_is_kept_as_its_size_and_the_mode_that_it_gave(void **state)
{
    enum { SETACL = 2, MODE = 02750, REST_OF_ATTRIBUTES = 19 * 4 };
    Tap *tap = *state;
    Blob message = {0};
    ADD_WORDS(&message, 1, RPC_KIND_CALL, RPC_VERSION, PROGRAM_NFSACL, 3, SETACL, 0, 0, 0, 0);
    ADD_WORDS(&message, 8, 0xf00d, 0xf00d, 1, 3, 3, 1, 0, 7, 4, 0, 5, 0x20, 0, 0, 0, 0);
    tap_udp(tap, CLIENT, &message);
    add_reply_header(&message, 1);
    ADD_WORDS(&message, NFS_OK, true, TYPE_FILE, MODE);
    blob_add_zeros(&message, REST_OF_ATTRIBUTES);
    tap_udp(tap, SERVER, &message);
    tap_close(tap);
    const Record *record = &tap->history.calls.items[0].record;
    assert_true(record->op == OP_SETACL && record->length == 3 && record->default_entries == 0);
    assert_int_equal(record->set.mode, MODE);
    EXPECT_TALLIES(tap, [TALLY_NFSACL_CALLS] = 1);
}

static void add_lock(Blob *message, uint32_t xid, uint32_t version, uint32_t procedure,
                     uint32_t process)
{
    ADD_WORDS(message, xid, RPC_KIND_CALL, RPC_VERSION, PROGRAM_NLM, version, procedure, 0, 0, 0,
              0);
    ADD_WORDS(message, 0, true);
    if (!nlm_grants(procedure))
        ADD_WORDS(message, true);
    ADD_WORDS(message, 0, 8, 0xf00d, 0xf00d, 0, process);
    if (version == 4)
        ADD_WORDS(message, 1, 5, 0, 0, 0, 0);
    else
        ADD_WORDS(message, 5, 6, 0, 0);
}

static void a_lock_is_kept_in_each_of_its_forms(void **state)
{
    enum { LOCK = 2, LOCK_MSG = 7, GRANTED_MSG = 10, NM_LOCK = 22, BLOCKED = 3 };
    Tap *tap = *state;
    Blob message = {0};
    add_lock(&message, 1, 4, LOCK, 100);
    tap_udp(tap, CLIENT, &message);
    add_reply_header(&message, 1);
    ADD_WORDS(&message, 0, BLOCKED);
    tap_udp(tap, SERVER, &message);
    add_lock(&message, 2, 1, LOCK_MSG, 100);
    tap_udp(tap, CLIENT, &message);
    add_lock(&message, 3, 4, NM_LOCK, 101);
    tap_udp(tap, CLIENT, &message);
    add_lock(&message, 4, 4, GRANTED_MSG, 100);
    tap_udp(tap, SERVER, &message);
    tap_close(tap);

    const Noted *calls = tap->history.calls.items;
    assert_true(tap->history.calls.count == 4 && tap->history.clients.count == 1);
    for (size_t i = 0; i < 4; i++)
        assert_true(calls[i].record.op == OP_NLM_LOCK && calls[i].record.how == WRITE_LOCK_WAIT);
    assert_int_equal(calls[0].reply.status, NFSERR_DENIED);
    assert_true(calls[0].record.offset == (UINT64_C(1) << 32) + 5 &&
                calls[0].record.length == TO_END_OF_FILE);
    assert_true(calls[1].record.offset == 5 && calls[1].record.length == 6);
    assert_int_equal(calls[0].record.compound.state, calls[1].record.compound.state);
    assert_int_not_equal(calls[0].record.compound.state, calls[2].record.compound.state);
    assert_int_equal(calls[3].record.compound.state, calls[0].record.compound.state);
    assert_true(calls[3].reply.status == NFS_OK && calls[3].record.waited == 40 * MICROSECOND);
    EXPECT_TALLIES(tap, [TALLY_NLM_CALLS] = 4);
}

enum { KRB5 = 1, KRB5I = 2, KRB5P = 3 };

static void add_checksum(Blob *blob, uint32_t sequence)
{
    ADD_WORDS(blob, 12, 0x040404ff, sequence, ~sequence);
}

static void add_protected(Blob *message, uint32_t service, uint32_t sequence, Blob *body)
{
    if (service != KRB5)
        ADD_WORDS(message, (uint32_t)body->count + 4, sequence);
    blob_add(message, blob_all(body));
    if (service == KRB5I)
        add_checksum(message, sequence);
    ARRAY_FREE(body);
}

static void gss_call(Tap *tap, uint32_t xid, uint32_t version, uint32_t procedure, uint32_t service,
                     Blob *arguments)
{
    uint32_t sequence = (uint32_t)tap->tallies[TALLY_PACKETS];
    Blob message = {0};
    ADD_WORDS(&message, xid, RPC_KIND_CALL, RPC_VERSION, PROGRAM_NFS, version, procedure);
    ADD_WORDS(&message, FLAVOR_GSS, 24, 1, 0, sequence, service, 4, 0xc0de, FLAVOR_GSS);
    add_checksum(&message, sequence);
    add_protected(&message, service, sequence, arguments);
    tap_record(tap, CLIENT, &message, 0);
}

static void gss_reply(Tap *tap, uint32_t xid, uint32_t service, Blob *results)
{
    Blob message = {0};
    ADD_WORDS(&message, xid, RPC_KIND_REPLY, 0, FLAVOR_GSS);
    add_checksum(&message, 0);
    ADD_WORDS(&message, RPC_ACCEPTED);
    add_protected(&message, service, 0, results);
    tap_record(tap, SERVER, &message, 0);
}

static void kerberos_is_decoded_unless_it_encrypts(void **state)
{
    Tap *tap = *state;
    for (uint32_t service = KRB5; service <= KRB5P; service++) {
        Blob body = {0};
        for (int copy = 0; copy < 2; copy++) { /* the second has a new sequence number */
            add_write_arguments(&body, service, 5000);
            gss_call(tap, service, 3, OP_WRITE, service, &body);
        }
        add_write_results(&body, 5000);
        gss_reply(tap, service, service, &body);
    }
    EXPECT_CALLS(tap, KRB5, KRB5I);
    EXPECT_TALLIES(tap, [TALLY_DUPLICATES] = 2, [TALLY_ENCRYPTED] = 2, [TALLY_KRB5P_NO_KEYTAB] = 2);
    ARRAY_EACH(noted, &tap->history.calls) {
        assert_null(noted->record.who);
        assert_int_equal(noted->record.length, 5000);
        assert_int_equal(noted->reply.count, 5000);
    }
}

/* PUTFH, WRITE, GETATTR of the size. Its last operation is only in the tail of the message. */
static void a_compound_goes_on_after_its_data(void **state)
{
    enum { PUTFH = 22, WRITE = 38, GETATTR = 9, SIZE_BIT = 1 << 4 };
    Tap *tap = *state;
    const uint32_t sizes[] = {8, 16000, 16400, 17000, 17400, 200000};
    for (uint32_t i = 0; i < COUNT_OF(sizes); i++) {
        Blob body = {0};
        ADD_WORDS(&body, 0, 0, 3, PUTFH, 4, 0xf00d, WRITE, 0, 0, 0, 0, 0, i, 0, sizes[i]);
        blob_add_zeros(&body, sizes[i]);
        ADD_WORDS(&body, GETATTR, 1, SIZE_BIT);
        gss_call(tap, i, 4, 1, KRB5I, &body);
        ADD_WORDS(&body, 0, 0, 3, PUTFH, 0, WRITE, 0, sizes[i], 0, 1, 2);
        ADD_WORDS(&body, GETATTR, 0, 1, SIZE_BIT, 8, 0, 777);
        gss_reply(tap, i, KRB5I, &body);
    }
    EXPECT_CALLS(tap, 0, 1, 2, 3, 4, 5);
    ARRAY_EACH(noted, &tap->history.calls) {
        assert_int_equal(noted->record.compound.attributes[0], SIZE_BIT);
        assert_int_equal(noted->reply.object.size, 777);
    }
}

static void a_long_listing_is_kept_whole(void **state)
{
    enum { NAMES = 20000 };
    Tap *tap = *state;
    Blob message = {0};
    add_call_header(&message, 1, 3, OP_READDIR);
    ADD_WORDS(&message, 4, 0xf00d, 0, 0, 0, 0, 1 << 20);
    tap_record(tap, CLIENT, &message, 0);
    add_reply_header(&message, 1);
    ADD_WORDS(&message, NFS_OK, false, 0, 0);
    for (uint32_t i = 1; i <= NAMES; i++)
        ADD_WORDS(&message, true, 0, i, 4, i, 0, i);
    ADD_WORDS(&message, false, true);
    tap_record(tap, SERVER, &message, 0);
    EXPECT_CALLS(tap, 0);
    assert_int_equal(tap->history.calls.items->reply.count, NAMES);
    assert_true(tap->history.calls.items->reply.eof);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TAPPED(duplicates_are_dropped_before_and_after_the_reply),
        TAPPED(two_mounts_may_use_one_xid),
        TAPPED(a_reply_may_come_first),
        TAPPED(a_call_that_did_not_run_may_be_sent_again),
        TAPPED(an_unanswered_call_does_not_hold_up_the_history),
        TAPPED(calls_keep_their_spacing_when_the_clock_is_set),
        TAPPED(other_programs_are_counted_with_their_replies),
        TAPPED(an_acl_is_kept_as_its_size_and_the_mode_that_it_gave),
        TAPPED(a_lock_is_kept_in_each_of_its_forms),
        TAPPED(kerberos_is_decoded_unless_it_encrypts),
        TAPPED(a_compound_goes_on_after_its_data),
        TAPPED(a_long_listing_is_kept_whole),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
