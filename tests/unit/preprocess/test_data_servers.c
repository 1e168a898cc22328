/* pNFS: I/O at data servers is recorded against the metadata server's file. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "preprocess/decode/rpc/exchanges.h"
#include "tests/unit/support/recorder.h"
#include "tests/unit/support/xdr_text.h"

enum { METADATA, FIRST_DATA, SECOND_DATA, USER = 1001, SYNTHETIC_USER = 19452 };

#define OPEN "' 1 3 22 'dir 18 0 3 0 L0 'me 0 0 'name 10"
#define OPENED(file) "0 ' 3 22 0 18 0 @A z20 0 0 1 @D 0 0 0 0 ' 10 0 '" file
#define LAYOUTGET "' 1 2 22 'file 50 0 1 2 L0 L9 L0 @A 4096"
#define LAYOUT(type, body) "0 ' 2 22 0 50 0 0 @L 1 L0 L9 2 " type " { " body " }"
#define DATA_SERVER(handle) " z16 0 z16 1 '" handle " '19452 '28418 "
#define WRITE4(handle, id, offset) "' 1 2 22 '" handle " 38 " id " L" offset " 0 'data"
#define WRITTEN4 "0 ' 2 22 0 38 0 4 0 L1"
#define WRITE3(handle, offset) "'" handle " L" offset " 4 0 'data"
#define WRITTEN3 "0 0 1 1 0640 1 19452 28418 L4 z56 4 0 L1"

static History history;
static uint64_t tallies[TALLY_COUNT];
static Exchanges exchanges;

static int open_history(void **state)
{
    (void)state;
    history = (History){.servers = 3};
    memset(tallies, 0, sizeof tallies);
    static const Keytab none;
    exchanges_open(&exchanges, &history, &none, tallies);
    return 0;
}

static int close_history(void **state)
{
    (void)state;
    exchanges_close(&exchanges);
    recorder_free(&history);
    return 0;
}

/* Returns NULL if the call was left out. */
static const Noted *add(uint32_t server, uint32_t version, uint32_t procedure, const char *call,
                        const char *reply)
{
    char text[512];
    Spelled call_bytes, reply_bytes;
    snprintf(text, sizeof text, "1 0 2 100003 %u %u 1 { 0 ' %d 0 0 } 0 0 %s", version, procedure,
             version == 3 ? SYNTHETIC_USER : USER, call);
    Pair pair = {.server = server, .call = excerpt_whole(spell(&call_bytes, text))};
    snprintf(text, sizeof text, "1 1 0 0 0 0 %s", reply);
    const Excerpt answer = excerpt_whole(spell(&reply_bytes, text));
    pair.reply = &answer;
    size_t before = history.calls.count;
    exchanges_add(&exchanges, &pair);
    assert_int_equal(tallies[TALLY_UNREADABLE_CALLS] + tallies[TALLY_UNREADABLE_REPLIES], 0);
    return history.calls.count > before ? &history.calls.items[before] : NULL;
}

static const Noted *add4(uint32_t server, const char *call, const char *reply)
{
    return add(server, 4, NFS4_PROCEDURE_COMPOUND, call, reply);
}

static void expect_at(const Noted *call, uint32_t server, const char *handle, uint64_t offset)
{
    REQUIRE(call);
    assert_int_equal(call->server, server);
    assert_string_equal(call->handle, handle);
    assert_int_equal(call->record.offset, offset);
}

static void a_stateid_ties_a_handle_to_its_file(void **state)
{
    (void)state;
    uint32_t opened = add4(METADATA, OPEN, OPENED("file"))->record.compound.state2;
    const Noted *write = add4(FIRST_DATA, WRITE4("part", "@A", "7"), WRITTEN4);
    expect_at(write, METADATA, "file", 7);
    assert_int_equal(write->record.compound.state, opened);
    expect_at(add4(SECOND_DATA, WRITE4("more", "@D", "8"), WRITTEN4), METADATA, "file", 8);
    expect_at(add4(FIRST_DATA, "' 1 2 22 'part 5 L0 0", "0 ' 2 22 0 5 0 L1"), METADATA, "file", 0);
    expect_at(add4(METADATA, WRITE4("file", "@A", "9"), WRITTEN4), METADATA, "file", 9);
    assert_int_equal(tallies[TALLY_PNFS_CALLS], 3);

    add4(METADATA, "' 1 2 22 'file 4 0 @A", "0 ' 2 22 0 4 0 z16");
    expect_at(add4(FIRST_DATA, WRITE4("else", "@A", "7"), WRITTEN4), FIRST_DATA, "else", 7);
}

static void a_stateid_that_two_servers_gave_ties_nothing(void **state)
{
    (void)state;
    add4(METADATA, OPEN, OPENED("file"));
    add4(FIRST_DATA, OPEN, OPENED("other"));
    expect_at(add4(METADATA, WRITE4("file", "@A", "7"), WRITTEN4), METADATA, "file", 7);
    expect_at(add4(FIRST_DATA, WRITE4("other", "@A", "7"), WRITTEN4), FIRST_DATA, "other", 7);
}

static void dense_stripes_are_spread_out_and_sparse_ones_are_not(void **state)
{
    (void)state;
    /* Units of 1024 bytes from offset 10000, which go to c, a, b, c, a, b... */
    add4(METADATA, LAYOUTGET, LAYOUT("1", "z16 1025 2 L10000 3 'a 'b 'c"));
    expect_at(add4(FIRST_DATA, WRITE4("c", "@A", "5"), WRITTEN4), METADATA, "file", 10005);
    expect_at(add4(FIRST_DATA, WRITE4("a", "@A", "0"), WRITTEN4), METADATA, "file", 11024);
    expect_at(add4(FIRST_DATA, WRITE4("b", "@A", "1030"), WRITTEN4), METADATA, "file", 15126);
    assert_false(add4(FIRST_DATA, "' 1 2 22 'a 25 @A L0 9", "0 ' 2 22 0 25 0 1 'data")->reply.eof);

    add4(METADATA, LAYOUTGET, LAYOUT("1", "z16 1024 0 L0 2 'd 'e"));
    expect_at(add4(FIRST_DATA, WRITE4("e", "@A", "1030"), WRITTEN4), METADATA, "file", 1030);
}

static void flexible_files_keep_nothing_of_the_data_file(void **state)
{
    (void)state;
    add4(METADATA, LAYOUTGET, LAYOUT("4", "L0 1 1" DATA_SERVER("a") "0 0"));
    const Noted *write = add(FIRST_DATA, 3, OP_WRITE, WRITE3("a", "7"), WRITTEN3);
    expect_at(write, METADATA, "file", 7);
    assert_int_equal(write->uid, USER);
    assert_int_equal(write->record.version, VERSION_4_1);
    assert_int_equal(write->reply.object.known, 0);
    assert_null(add(FIRST_DATA, 3, OP_WRITE, WRITE3("a", "7"), "13 0 0"));

    write = add(FIRST_DATA, 3, OP_WRITE, WRITE3("plain", "7"), WRITTEN3);
    expect_at(write, FIRST_DATA, "plain", 7);
    assert_true(write->uid == SYNTHETIC_USER && write->reply.object.known);
}

static void a_mirrored_write_counts_once(void **state)
{
    (void)state;
    add4(METADATA, LAYOUTGET, LAYOUT("4", "L0 2 1" DATA_SERVER("a") "1" DATA_SERVER("b") "0 0"));
    /* Each letter is a write of the same range; capitals are those that count. */
    for (const char *order = "AbBaAAbbBB"; *order; order++) {
        bool first = *order == 'a' || *order == 'A';
        const Noted *write = add(first ? FIRST_DATA : SECOND_DATA, 3, OP_WRITE,
                                 first ? WRITE3("a", "7") : WRITE3("b", "7"), WRITTEN3);
        assert_int_equal(write != NULL, *order < 'a');
    }
    assert_non_null(add(FIRST_DATA, 3, OP_COMMIT, "'a L0 0", "0 0 0 L1"));
    assert_null(add(SECOND_DATA, 3, OP_COMMIT, "'b L0 0", "0 0 0 L1"));
    assert_non_null(add(FIRST_DATA, 3, OP_READ, "'a L0 4", "0 0 4 1 'data"));
    assert_true(add(SECOND_DATA, 3, OP_READ, "'b L0 4", "0 0 4 1 'data")->reply.eof);
    assert_int_equal(tallies[TALLY_PNFS_LEFT_OUT], 5);
}

#define HISTORY_TEST(test) cmocka_unit_test_setup_teardown(test, open_history, close_history)

int main(void)
{
    const struct CMUnitTest tests[] = {
        HISTORY_TEST(a_stateid_ties_a_handle_to_its_file),
        HISTORY_TEST(a_stateid_that_two_servers_gave_ties_nothing),
        HISTORY_TEST(dense_stripes_are_spread_out_and_sparse_ones_are_not),
        HISTORY_TEST(flexible_files_keep_nothing_of_the_data_file),
        HISTORY_TEST(a_mirrored_write_counts_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
