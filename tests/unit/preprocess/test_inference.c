/* Odd replies of real servers, and what the trace makes of them. */
#include <setjmp.h>
#include <stdarg.h>

#include "base/outfile.h"
#include "preprocess/history.h"

#include <cmocka.h>

static const char TOP[] = "the handle of the top";
static const char FILE_A[] = "the handle of a file";

typedef struct Fixture {
    Summary summary;
    History *history;
    uint64_t calls;
} Fixture;

static void open_site(Fixture *fixture)
{
    *fixture = (Fixture){0};
    fixture->history = history_open(&fixture->summary, &(Error){0});
    history_client(fixture->history, &(Host){"client"});
    history_server(fixture->history, &(Host){"server"});
    history_mount(fixture->history, 0, bytes_of("/export"), bytes_of(TOP));
}

static void add_lookup(Fixture *fixture, const char *name, const char *found)
{
    const Record call = {.op = OP_LOOKUP,
                         .version = VERSION_3,
                         .name = bytes_of(name),
                         .time = (Nanos)fixture->calls * SECOND};
    const Reply reply = {.status = *found ? NFS_OK : NFSERR_NOENT,
                         .handle = bytes_of(found),
                         .object = {HAS_TYPE, TYPE_FOLDER},
                         .subject = {HAS_TYPE, TYPE_FILE}};
    history_add(fixture->history, &(Exchange){.sequence = fixture->calls++,
                                              .record = &call,
                                              .wire = &(WireArguments){bytes_of(TOP)},
                                              .reply = &reply});
}

static void expect_trace(Fixture *fixture, ObjectId objects, uint64_t initial, uint64_t repairs)
{
    Error error;
    FILE *stream = outfile_scratch(&error);
    assert_true(history_write(fixture->history, stream, &error));
    assert_int_equal(fixture->summary.objects, objects);
    assert_int_equal(fixture->summary.image_objects, initial);
    assert_int_equal(fixture->summary.tallies[TALLY_REPAIRS], repairs);
    fclose(stream);
    history_close(fixture->history);
    summary_free(&fixture->summary);
}

static void a_lookup_that_returns_the_top_for_a_file_is_not_believed(void **state)
{
    (void)state;
    Fixture fixture;
    open_site(&fixture);
    add_lookup(&fixture, "a", TOP);
    add_lookup(&fixture, "a", FILE_A);
    expect_trace(&fixture, 2, 2, 0);
}

static void a_name_that_was_free_long_ago_was_not_there_from_the_start(void **state)
{
    (void)state;
    Fixture fixture;
    open_site(&fixture);
    for (int i = 0; i < 100000; i++) {
        char name[16];
        snprintf(name, sizeof name, "%d", i);
        add_lookup(&fixture, name, "");
    }
    add_lookup(&fixture, "0", FILE_A);
    add_lookup(&fixture, "never asked for", "the handle of another file");
    expect_trace(&fixture, 3, 2, 1);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_lookup_that_returns_the_top_for_a_file_is_not_believed),
        cmocka_unit_test(a_name_that_was_free_long_ago_was_not_there_from_the_start),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
