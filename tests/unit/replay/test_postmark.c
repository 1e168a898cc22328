#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include "base/textfile.h"
#include "replay/load/postmark/postmark.h"
#include "tests/unit/support/paper_server.h"

static bool read_script(PostmarkScript *script, const char *commands, Error *error)
{
    *script = postmark_script_new();
    char *text = textfile_decode(bytes_of(commands), error);
    bool read = postmark_script_text(script, "c", text, false, error);
    free(text);
    return read;
}

typedef struct Calls {
    uint64_t by_op[OP_V3_COUNT];
    uint64_t bytes[OP_V3_COUNT];
} Calls;

static void play_phase(Postmark *postmark, PostmarkPhase phase, PaperServer *server, Calls *calls)
{
    Plan plan = {0};
    Error error;
    postmark_stage(postmark, phase, &plan);
    Load *load = plan.loads[0];
    if (phase == PHASE_CREATION)
        paper_server_build(server, load, 0);
    Source *source = load->open_records(load, 0, &error);
    uint64_t count = 0;
    for (Record record; source->next(source, &record, &error) == NEXT_ITEM; count++) {
        assert_int_equal(record.dependency_count, count > 0);
        assert_true(MAX(record.object, record.subject) <= load->last_object);
        paper_server_apply(server, &record);
        calls->by_op[record.op]++;
        calls->bytes[record.op] += record.length;
    }
    source->close(source);
    assert_int_equal(count, load->calls);
    if (phase == PHASE_DELETION)
        assert_int_equal(server->most_bytes, load->growth_bytes);
}

static void calls_add_up_to_the_figures_of_postmark(void **state)
{
    (void)state;
    /* As Debian's postmark 1.51 reports them. */
    static const struct {
        const char *commands;
        uint64_t created, read, appended, bytes_read, bytes_written, folders;
    } cases[] = {
        {"", 764, 243, 257, 1430770, 4662068, 1},
        {"set number 10\nset transactions 20", 20, 10, 10, 75566, 116295, 1},
        {"set subdirectories 3\nset buffering false", 748, 232, 268, 1264412, 4463185, 4},
        {"set subdirectories 3\nset size 100", 761, 255, 0, 25500, 76100, 4},
        {"\ufeff# saved on Windows\r\npm> SET  Number\t10 # few\r\n  Set TRANSACTIONS +20\r\n", 20,
         10, 10, 75566, 116295, 1},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        PostmarkScript script;
        Error error;
        assert_true(read_script(&script, cases[i].commands, &error));
        Postmark *postmark = postmark_open(&script.config, &error);
        PaperServer server = paper_server_new();
        Calls calls = {0};
        for (PostmarkPhase phase = 0; phase < PHASE_COUNT; phase++)
            play_phase(postmark, phase, &server, &calls);

        const PostmarkTally *tally = postmark_tally(postmark);
        assert_int_equal(postmark_total(tally, DEED_CREATE), cases[i].created);
        assert_int_equal(postmark_total(tally, DEED_DELETE), cases[i].created);
        assert_int_equal(postmark_total(tally, DEED_READ), cases[i].read);
        assert_int_equal(postmark_total(tally, DEED_APPEND), cases[i].appended);
        assert_int_equal(tally->bytes_read, cases[i].bytes_read);
        assert_int_equal(tally->bytes_written, cases[i].bytes_written);
        assert_int_equal(calls.by_op[OP_CREATE], cases[i].created);
        assert_int_equal(calls.bytes[OP_READ], cases[i].bytes_read);
        assert_int_equal(calls.bytes[OP_WRITE], cases[i].bytes_written);
        assert_int_equal(calls.by_op[OP_READ] == cases[i].read, script.config.buffered);
        assert_int_equal(server.counts[TYPE_FILE], 0);
        assert_int_equal(server.counts[TYPE_FOLDER], cases[i].folders);
        paper_server_free(&server);
        postmark_close(postmark);
        postmark_script_free(&script);
    }
}

static void mistakes_get_the_line_and_what_was_expected(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"run\r\n\r\nset number 0", "c:3: set number: expected a whole number from 1 to 100000000"},
        {"set number 1,000", "c:1: set number: expected a whole number"},
        {"set size 10k", "c:1: set size: expected a whole number"},
        {"set size 1 2 3", "c:1: set size: expected a whole number"},
        {"set transactions 4294967297", "c:1: set transactions: expected a whole number"},
        {"set bias read 11", "c:1: set bias read: expected a whole number from -1 to 10"},
        {"set buffering maybe", "c:1: set buffering: expected true|false, found \"maybe\""},
        {"set location", "c:1: set location: expected [+|-]NAME [WEIGHT]"},
        {"set location -a", "c:1: set location: expected a location that was added"},
        {"set numbers 5", "c:1: expected a command"},
        {"!true", "c:1: expected a command"},
        {"quit now", "c:1: quit: expected nothing more"},
        {"load no-such-file", "c:1: load: cannot open no-such-file"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        PostmarkScript script;
        Error error;
        assert_false(read_script(&script, cases[i][0], &error));
        error.what[strlen(cases[i][1])] = '\0';
        assert_string_equal(error.what, cases[i][1]);
        postmark_script_free(&script);
    }
}

static void each_run_keeps_the_settings_of_its_moment(void **state)
{
    (void)state;
    PostmarkScript script;
    Error error;
    assert_true(read_script(&script,
                            "set location +a 2\nset location +My Files\nrun\nset location -a\nset "
                            "size 20 10\nrun Out.txt\nquit\nnot read",
                            &error));
    const PostmarkStep *steps = script.steps.items;
    assert_int_equal(script.steps.count, 3);
    assert_true(steps[0].config.location_count == 2 && steps[0].config.locations[0].weight == 2);
    assert_true(steps[1].config.location_count == 1 && steps[1].config.size_high == 20);
    assert_string_equal(steps[1].config.locations[0].name, "My Files");
    assert_string_equal(steps[1].path, "Out.txt");
    postmark_script_free(&script);
}

static void a_run_that_would_be_out_of_files_is_refused(void **state)
{
    (void)state;
    PostmarkScript script;
    Error error;
    assert_true(read_script(&script, "set number 5\nset bias create 0", &error));
    assert_null(postmark_open(&script.config, &error));
    assert_string_equal(error.what, "this run would be out of files after 5 transactions");
    postmark_script_free(&script);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(calls_add_up_to_the_figures_of_postmark),
        cmocka_unit_test(mistakes_get_the_line_and_what_was_expected),
        cmocka_unit_test(each_run_keeps_the_settings_of_its_moment),
        cmocka_unit_test(a_run_that_would_be_out_of_files_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
