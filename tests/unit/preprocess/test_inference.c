/* Odd replies of real servers, and what the trace makes of them. */
#include <setjmp.h>
#include <stdarg.h>

#include "base/outfile.h"
#include "preprocess/history.h"

#include <cmocka.h>

static const char TOP[] = "the handle of the top";
static const char FILE_A[] = "the handle of a file";

typedef struct Site {
    Summary summary;
    History *history;
    uint64_t calls;
} Site;

static void open_site(Site *site)
{
    *site = (Site){0};
    site->history = history_open(&site->summary, &(Error){0});
    history_client(site->history, &(Host){"client"});
    history_server(site->history, &(Host){"server"});
    history_mount(site->history, 0, bytes_of("/export"), bytes_of(TOP));
}

static void add_lookup(Site *site, const char *name, const char *found)
{
    const Record call = {.op = OP_LOOKUP,
                         .version = VERSION_3,
                         .name = bytes_of(name),
                         .time = (Nanos)site->calls * SECOND};
    const Reply reply = {.handle = bytes_of(found),
                         .object = {HAS_TYPE, TYPE_FOLDER},
                         .subject = {HAS_TYPE, TYPE_FILE}};
    history_add(site->history, &(Exchange){.sequence = site->calls++,
                                           .record = &call,
                                           .wire = &(WireArguments){bytes_of(TOP)},
                                           .reply = &reply});
}

static void a_lookup_that_returns_the_top_for_a_file_is_not_believed(void **state)
{
    (void)state;
    Site site;
    open_site(&site);
    add_lookup(&site, "a", TOP);
    add_lookup(&site, "a", FILE_A);
    Error error;
    FILE *stream = outfile_scratch(&error);
    assert_true(history_write(site.history, stream, &error));
    assert_int_equal(site.summary.objects, 2);
    assert_int_equal(site.summary.tallies[TALLY_REPAIRS], 0);
    fclose(stream);
    history_close(site.history);
    summary_free(&site.summary);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_lookup_that_returns_the_top_for_a_file_is_not_believed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
