/* The NFSv4 protocol against a scripted server: what it sends, and what it makes of each reply. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "replay/backend/nfs/v4/client.h"
#include "tests/unit/support/xdr_text.h"

/* The session's ID is sixteen zeros. It has two slots, and messages of 9 KiB. */
#define SEQUENCE(number, slot, highest, cache) " 53 z16 " #number " " #slot " " #highest " " #cache
#define SEQUENCE_OK " 53 0 z24 1 1 0 "
#define OWNER(kind, number) " L0 { " #kind " " #number " } "
#define OPENED(id) " 18 0 " id " z20 0 0 0 "

static Protocol *protocol;
static Request requests[4];
static bool resending;

static Request *start(uint32_t index, Record record, const char *handle)
{
    requests[index].index = index;
    protocol->drop(protocol, &requests[index]);
    requests[index] = (Request){.record = record, .wire.object = bytes_of(handle), .index = index};
    requests[index].record.version = record.version ? record.version : VERSION_4_1;
    requests[index].record.object = record.object ? record.object : TOP_OBJECT;
    return &requests[index];
}

static Encoded encode(Request *request, Bytes *message)
{
    static uint8_t buffer[16 * 1024];
    XdrOut out = xdr_writer(buffer, sizeof buffer);
    Encoded encoded = protocol->encode(protocol, request, &(Encoding){&out, resending});
    *message = (Bytes){buffer, (size_t)(out.at - buffer)};
    return encoded;
}

/* The message must start with what is spelled. */
static void sends(Request *request, const char *text)
{
    Spelled wanted;
    Bytes message;
    spell(&wanted, text);
    assert_int_equal(encode(request, &message), ENCODED_CALL);
    assert_true(message.size >= wanted.size);
    assert_memory_equal(message.data, wanted.data, wanted.size);
}

static void hears(Request *request, const char *text, Decoded wanted)
{
    static Spelled reply;
    XdrIn in = xdr_reader(spell(&reply, text));
    assert_int_equal(protocol->decode(protocol, request, &in), wanted);
}

static void sets_up(Request *request)
{
    sends(request, "' 1 1 42");
    hears(request, "0 ' 1 42 0 L7 1", DECODED_AGAIN);
    sends(request, "' 1 1 43 L7 1");
    hears(request, "0 ' 1 43 0 z16 1 0 0 9216 9216 2048 8 2 0", DECODED_AGAIN);
    sends(request, "' 1 2" SEQUENCE(1, 0, 0, 0) " 58 0");
    hears(request, "0 ' 2" SEQUENCE_OK "58 0", DECODED_AGAIN);
}

/* Leaves slot 0 at sequence 2, with "f" open as the trace's state 5. */
static int open_session(void **state)
{
    (void)state;
    protocol = &v4_new(VERSION_4_1, COUNT_OF(requests), SECOND)->protocol;
    Request *open = start(
        0, (Record){.op = OP_OPEN, .compound = {.share = SHARE_READ, .owner = 3, .state2 = 5}},
        "f");
    sets_up(open);
    sends(open, "' 1 3" SEQUENCE(2, 0, 0, 1) " 22 'f 18 0 0x401 0" OWNER(0, 3) "0 4");
    hears(open, "0 ' 3" SEQUENCE_OK "22 0" OPENED("@A"), DECODED_DONE);
    return 0;
}

static int close_session(void **state)
{
    (void)state;
    protocol->close(protocol, false);
    return 0;
}

static Request *read_with(uint32_t index, uint32_t state)
{
    return start(index, (Record){.op = OP_READ, .length = MIB, .compound.state = state}, "f");
}

static void stateids_are_mapped_and_sizes_kept(void **state)
{
    (void)state;
    sends(read_with(0, 5), "' 1 3" SEQUENCE(3, 0, 0, 0) " 22 'f 25 @A L0 8192");
    sends(read_with(1, 6), "' 1 3" SEQUENCE(1, 1, 1, 0) " 22 'f 25 z16 L0 8192");
}

static void a_call_waits_for_a_slot(void **state)
{
    (void)state;
    sends(read_with(0, 0), "");
    sends(read_with(1, 0), "");
    assert_int_equal(encode(read_with(2, 0), &(Bytes){0}), ENCODED_LATER);
    hears(&requests[1], "0 ' 3" SEQUENCE_OK "22 0 25 0 1 'data", DECODED_DONE);
    sends(&requests[2], "' 1 3" SEQUENCE(2, 1, 1, 0));
}

static void the_server_can_lower_the_slots(void **state)
{
    (void)state;
    sends(read_with(0, 0), "");
    hears(&requests[0], "0 ' 3 53 0 z24 1 0 0 22 0 25 0 1 'data", DECODED_DONE);
    sends(read_with(0, 0), "");
    assert_int_equal(encode(read_with(1, 0), &(Bytes){0}), ENCODED_LATER);
}

/* A READ's reply, in which the server's highest slot is that. */
#define READ_UP_TO(highest) "0 ' 3 53 0 z24 " #highest " " #highest " 0 22 0 25 0 1 'data"

/* Slot 1 is used while a reply on slot 0, which says that there is no slot 1, is under way. */
static void overtake_a_reply(void)
{
    sends(read_with(0, 0), "");
    sends(read_with(1, 0), "' 1 3" SEQUENCE(1, 1, 1, 0));
    hears(&requests[1], READ_UP_TO(1), DECODED_DONE);
    hears(&requests[0], READ_UP_TO(0), DECODED_DONE);
}

static void an_outdated_reply_resets_no_slot(void **state)
{
    (void)state;
    overtake_a_reply();
    sends(read_with(0, 0), "");
    sends(read_with(1, 0), "' 1 3" SEQUENCE(2, 1, 1, 0));
    /* It was not outdated after all. The session stays. */
    hears(&requests[1], "10063 ' 1 53 10063", DECODED_AGAIN);
    sends(&requests[1], "' 1 3" SEQUENCE(1, 1, 1, 0));
}

static void a_slot_that_was_retired_starts_afresh(void **state)
{
    (void)state;
    overtake_a_reply();
    sends(read_with(0, 0), "");
    hears(&requests[0], READ_UP_TO(0), DECODED_DONE);
    sends(read_with(0, 0), "");
    hears(&requests[0], READ_UP_TO(1), DECODED_DONE);
    sends(read_with(0, 0), "");
    sends(read_with(1, 0), "' 1 3" SEQUENCE(1, 1, 1, 0));
}

static void a_refused_slot_costs_no_session(void **state)
{
    (void)state;
    sends(read_with(0, 0), "");
    sends(read_with(1, 0), "");
    hears(&requests[1], "10053 ' 1 53 10053", DECODED_AGAIN);
    assert_int_equal(encode(&requests[1], &(Bytes){0}), ENCODED_LATER);
    hears(&requests[0], READ_UP_TO(1), DECODED_DONE);
    sends(&requests[1], "' 1 3" SEQUENCE(4, 0, 0, 0));
}

static void all_calls_share_one_grace_period(void **state)
{
    (void)state;
    Grace grace = {0};
    Nanos now = MINUTE;
    while (grace_may_end(&grace, now))
        now += SECOND;
    assert_int_equal(now, 6 * MINUTE);
    assert_false(grace_may_end(&grace, now + MINUTE));
    assert_true(grace_may_end(&grace, now + 10 * MINUTE));
}

static void a_repeat_keeps_its_slot_and_a_retry_does_not(void **state)
{
    (void)state;
    Request *request = start(0, (Record){.op = OP_REMOVE, .name = bytes_of("a")}, "dir");
    sends(request, "' 1 3" SEQUENCE(3, 0, 0, 1));
    resending = true;
    sends(request, "' 1 3" SEQUENCE(3, 0, 0, 1));
    resending = false;
    hears(request, "10008 ' 1 53 10008", DECODED_DELAY);
    sends(request, "' 1 3" SEQUENCE(3, 0, 0, 1));
    hears(request, "10013 ' 3" SEQUENCE_OK "22 0 28 10013", DECODED_GRACE);
    sends(request, "' 1 3" SEQUENCE(4, 0, 0, 1));
    hears(request, "0 ' 3" SEQUENCE_OK "22 0 28 0", DECODED_MALFORMED);
}

static void a_lost_client_is_set_up_again_and_reopens(void **state)
{
    (void)state;
    Request *request = read_with(0, 5);
    sends(request, "");
    hears(request, "10052 ' 1 53 10052", DECODED_AGAIN);
    sends(request, "' 1 1 43 L7 2");
    assert_int_equal(encode(read_with(1, 0), &(Bytes){0}), ENCODED_LATER);
    hears(request, "10022 ' 1 43 10022", DECODED_AGAIN);
    sets_up(request);
    sends(request, "' 1 3" SEQUENCE(2, 0, 0, 1) " 22 'f 18 0 0x401 0" OWNER(0, 3) "0 4");
    hears(request, "0 ' 3" SEQUENCE_OK "22 0" OPENED("@B"), DECODED_AGAIN);
    sends(request, "' 1 3" SEQUENCE(3, 0, 0, 0) " 22 'f 25 @B");
    assert_int_equal(protocol->events[EVENT_SESSION_RECOVERY], 1);
}

static void a_lock_without_its_open_opens_first(void **state)
{
    (void)state;
    Request *request = start(
        0, (Record){.op = OP_LOCK, .how = 2, .compound = {.owner = 4, .state = 8, .state2 = 9}},
        "g");
    sends(request, "' 1 3" SEQUENCE(3, 0, 0, 1) " 22 'g 18 0 0x402 0" OWNER(1, 8) "0 4");
    hears(request, "0 ' 3" SEQUENCE_OK "22 0" OPENED("@B"), DECODED_AGAIN);
    sends(request, "' 1 3" SEQUENCE(4, 0, 0, 1) " 22 'g 12 2 0 L0 L0 1 0 @B 0" OWNER(0, 4));
    hears(request, "0 ' 3" SEQUENCE_OK "22 0 12 0 @L", DECODED_DONE);
    sends(start(0, (Record){.op = OP_LOCKU, .how = 2, .compound.state = 9}, "g"),
          "' 1 3" SEQUENCE(5, 0, 0, 1) " 22 'g 14 2 0 @L");
}

static void what_has_no_equivalent_is_not_sent(void **state)
{
    (void)state;
    const Record records[] = {
        {.op = OP_DELEGRETURN, .compound.state = 5},
        {.op = OP_CLOSE, .compound.state = 6},
        {.op = OP_ALLOCATE}, /* which 4.1 lacks */
        {.op = OP_REMOVE, .version = VERSION_3, .status = NFSERR_ISDIR},
        {.op = OP_RMDIR, .version = VERSION_3, .status = NFSERR_NOTDIR},
    };
    for (size_t i = 0; i < COUNT_OF(records); i++)
        assert_int_equal(encode(start(0, records[i], "f"), &(Bytes){0}), ENCODED_NOTHING);
    sends(read_with(1, 0), "' 1 3" SEQUENCE(3, 0, 0, 0));
}

static void a_chain_is_one_compound(void **state)
{
    (void)state;
    Request *open = start(0,
                          (Record){.op = OP_OPEN,
                                   .name = bytes_of("a"),
                                   .subject = 2,
                                   .compound = {.share = SHARE_READ, .owner = 3, .state2 = 6}},
                          "dir");
    const Compound follows = {.companions = WITHOUT_PUTFH, .state = 6};
    open->chained =
        start(1, (Record){.op = OP_READ, .object = 2, .length = 4096, .compound = follows}, "");
    requests[1].chained = start(2, (Record){.op = OP_CLOSE, .object = 2, .compound = follows}, "");
    sends(open, "' 1 6" SEQUENCE(3, 0, 0, 0) " 22 'dir 18 0 0x401 0" OWNER(
                    0, 3) "0 0 'a 10 "
                          "25 1 z12 L0 4096 4 0 1 z12");
    hears(open, "5 ' 5" SEQUENCE_OK "22 0" OPENED("@B") "10 0 'fa 25 5", DECODED_DONE);
    assert_true(requests[1].answered);
    assert_int_equal(requests[1].reply.status, NFSERR_IO);
    assert_false(requests[2].answered);
}

static void nothing_acts_on_what_lookupp_found(void **state)
{
    (void)state;
    const Record removal = {
        .op = OP_REMOVE, .object = 2, .name = bytes_of("a"), .compound.companions = WITHOUT_PUTFH};
    start(0, (Record){.op = OP_LOOKUPP, .subject = 2}, "top")->chained = start(1, removal, "dir");
    sends(&requests[0], "' 1 5" SEQUENCE(3, 0, 0, 1) " 22 'top 16 22 'dir 28 'a");

    start(0, (Record){.op = OP_LOOKUPP}, "top")->chained =
        start(1, (Record){.op = OP_OPEN, .name = bytes_of("a"), .flags = RECORD_CREATES}, "");
    requests[1].record.object = NO_OBJECT;
    sends(&requests[0], "' 1 3");
}

static void an_idle_lease_is_renewed(void **state)
{
    (void)state;
    Record record;
    assert_false(protocol->upkeep(protocol, clock_now(), &record));
    assert_true(protocol->upkeep(protocol, clock_now() + MINUTE, &record));
    requests[0] = (Request){.record = record};
    sends(&requests[0], "' 1 1" SEQUENCE(3, 0, 0, 0));
}

#define SESSION_TEST(test) cmocka_unit_test_setup_teardown(test, open_session, close_session)

int main(void)
{
    const struct CMUnitTest tests[] = {
        SESSION_TEST(stateids_are_mapped_and_sizes_kept),
        SESSION_TEST(a_call_waits_for_a_slot),
        SESSION_TEST(the_server_can_lower_the_slots),
        SESSION_TEST(an_outdated_reply_resets_no_slot),
        SESSION_TEST(a_slot_that_was_retired_starts_afresh),
        SESSION_TEST(a_refused_slot_costs_no_session),
        cmocka_unit_test(all_calls_share_one_grace_period),
        SESSION_TEST(a_repeat_keeps_its_slot_and_a_retry_does_not),
        SESSION_TEST(a_lost_client_is_set_up_again_and_reopens),
        SESSION_TEST(a_lock_without_its_open_opens_first),
        SESSION_TEST(what_has_no_equivalent_is_not_sent),
        SESSION_TEST(a_chain_is_one_compound),
        SESSION_TEST(nothing_acts_on_what_lookupp_found),
        SESSION_TEST(an_idle_lease_is_renewed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
