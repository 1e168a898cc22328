/* The numbers that stateids, owners and names get on their way into a history. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "preprocess/decode/rpc/compound.h"
#include "tests/unit/support/recorder.h"
#include "tests/unit/support/xdr_text.h"

#define OPEN(owner) "' 0 2 22 'f 18 0 1 0 L0 " owner " 0 4"
#define OPENED(id, delegation) "0 ' 2 22 0 18 0 " id " z20 0 0 " delegation
#define READ(id) "' 0 2 22 'f 25 " id " L0 1"
#define OWNED_BY(name) " 9 0 2 0 0x10 { '" name " }"

static History history;
static uint64_t tallies[TALLY_COUNT];
static DataServers data_servers;
static Compounds *compounds;

static int open_history(void **state)
{
    (void)state;
    history = (History){.servers = 1};
    memset(tallies, 0, sizeof tallies);
    data_servers_init(&data_servers, tallies);
    compounds = compounds_open(&history, tallies, &data_servers);
    return 0;
}

static int close_history(void **state)
{
    (void)state;
    compounds_close(compounds);
    data_servers_free(&data_servers);
    recorder_free(&history);
    return 0;
}

static const Noted *add(uint32_t client, const char *call_text, const char *reply_text)
{
    Spelled call_bytes;
    Spelled reply_bytes;
    Excerpt call = excerpt_whole(spell(&call_bytes, call_text));
    Excerpt reply = excerpt_whole(spell(&reply_bytes, reply_text ? reply_text : ""));
    Exchange frame = {.client = client, .record = &(Record){.who = &(Credential){.uid = 1001}}};
    assert_true(compounds_add(compounds, &frame, &call, reply_text ? &reply : NULL));
    return &history.calls.items[history.calls.count - 1];
}

static void a_stateid_keeps_its_number_until_it_is_closed(void **state)
{
    (void)state;
    assert_int_equal(add(0, OPEN("'me"), OPENED("@A", "0"))->record.compound.state2, 1);
    assert_int_equal(add(0, READ("@A"), NULL)->record.compound.state, 1);
    assert_int_equal(add(1, READ("@A"), NULL)->record.compound.state, 2);
    assert_int_equal(add(0, READ("z16"), NULL)->record.compound.state, 0);
    assert_int_equal(add(0, "' 0 2 22 'f 4 0 @A", "0 ' 2 22 0 4 0 z16")->record.compound.state, 1);
    const Compound again = add(0, OPEN("'me"), OPENED("@A", "0"))->record.compound;
    assert_int_equal(again.state2, 3);
    assert_int_equal(again.owner, 1);
    assert_int_equal(add(0, OPEN("'you"), OPENED("@B", "0"))->record.compound.owner, 2);
}

static void a_delegation_has_the_number_of_its_open(void **state)
{
    (void)state;
    add(0, OPEN("'me"), OPENED("@A", "1 @D 0 0 0 0 '"));
    assert_int_equal(add(0, READ("@D"), NULL)->record.compound.state, 1);
}

static void a_name_is_learnt_from_what_its_user_creates(void **state)
{
    (void)state;
    const char *getattr = "' 0 2 22 'f 9 2 0 0x10";
    assert_false(add(0, getattr, "0 ' 2 22 0" OWNED_BY("ann@lab"))->reply.object.known);
    add(0, "' 0 3 22 'dir 6 2 'new 0 0 9 2 0 0x10", "0 ' 3 22 0 6 0 z24" OWNED_BY("ann@lab"));
    assert_int_equal(add(0, getattr, "0 ' 2 22 0" OWNED_BY("ann@lab"))->reply.object.uid, 1001);
    assert_int_equal(add(0, getattr, "0 ' 2 22 0" OWNED_BY("nobody@lab"))->reply.object.uid, 65534);

    uint32_t given = add(0, "' 0 2 22 'f 34 z16 2 0 0x10 { 'bo@lab }", NULL)->record.set.uid;
    assert_true(given >= 1000000);
    assert_int_equal(add(0, getattr, "0 ' 2 22 0" OWNED_BY("bo@lab"))->reply.object.uid, given);
}

static void what_lacks_its_arguments_is_counted_and_left_out(void **state)
{
    (void)state;
    Spelled call, reply;
    const Excerpt cut = {spell(&call, "' 0 2 22 'dir 15 200"), .size = 400};
    const Excerpt found = excerpt_whole(spell(&reply, "0 ' 2 22 0 15 0"));
    assert_false(compounds_add(compounds, &(Exchange){.record = &(Record){0}}, &cut, &found));
    assert_int_equal(history.calls.count, 0);
    assert_int_equal(tallies[TALLY_UNREADABLE_CALLS], 1);

    assert_int_equal(
        add(0, "' 0 3 22 'dir 28 'a 28 200", "0 ' 3 22 0 28 0 z20 28 0 z20")->record.op, OP_REMOVE);
    assert_int_equal(tallies[TALLY_UNREADABLE_CALLS], 2);
}

#define HISTORY_TEST(test) cmocka_unit_test_setup_teardown(test, open_history, close_history)

int main(void)
{
    const struct CMUnitTest tests[] = {
        HISTORY_TEST(a_stateid_keeps_its_number_until_it_is_closed),
        HISTORY_TEST(what_lacks_its_arguments_is_counted_and_left_out),
        HISTORY_TEST(a_delegation_has_the_number_of_its_open),
        HISTORY_TEST(a_name_is_learnt_from_what_its_user_creates),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
