/* When a trial is run again with more copies, in virtual time. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>

#include "tests/unit/support/made_trace.h"
#include "tests/unit/support/virtual_server.h"
#include "tools/search/testbed.h"

#include <cmocka.h>

/* Each call waits for the one before, and takes 10 ms: a copy carries 100 op/s at most. */
enum { CALLS = 80, RATE = 320, FILE_ID = 2 };

static FILE *make_chain(void)
{
    const Entry tree[] = {{.object = TOP_OBJECT, .type = TYPE_FOLDER, .mode = 0777},
                          {FILE_ID, TOP_OBJECT, NAME("f"), .type = TYPE_FILE, .mode = 0666}};
    Record records[CALLS];
    for (int i = 0; i < CALLS; i++)
        records[i] = (Record){
            .op = OP_SETATTR, .time = i * MILLISECOND, .object = FILE_ID, .set.which = SET_SIZE};
    return made_trace_file(tree, COUNT_OF(tree), records, CALLS);
}

static Trial try_chain(unsigned workers, uint64_t max_copies)
{
    FILE *chain = make_chain();
    char path[32];
    snprintf(path, sizeof path, "/proc/self/fd/%d", fileno(chain));
    SearchOptions options = {.run = virtual_server_options(),
                             .output.quiet = true,
                             .criterion.threshold = 50 * MILLISECOND,
                             .duration = SECOND * CALLS / RATE,
                             .space_share = 1,
                             .copies = 1,
                             .max_copies = max_copies};
    options.run.window = 1024;
    const TextList operands = {(const char *[]){path}, 1};
    SearchLoad load;
    Error error = {0};
    Exit opened = search_load_open(&load, &options, &operands, &error);
    assert_string_equal(error.what, "");
    assert_int_equal(opened, EXIT_DONE);
    options.run.open_backend = virtual_server_options().open_backend;

    virtual_server_start((VirtualSettings){10 * MILLISECOND, .workers = workers});
    ServerTrials trials = server_trials_new(&load);
    Trial trial;
    assert_int_equal(trials.runner.run(&trials.runner, RATE, &trial, &error), TRIAL_DONE);
    assert_true(testbed_close(&trials.testbed, &error));
    assert_int_equal(virtual_server_stop(), 0);
    search_load_close(&load);
    fclose(chain);
    return trial;
}

static void copies_double_until_the_rate_is_carried(void **state)
{
    (void)state;
    const Trial trial = try_chain(0, 64);
    assert_int_equal(trial.verdict, VERDICT_SUSTAINED);
    assert_int_equal((int)trial.copies, 4);
}

static void without_enough_copies_the_trace_gets_the_blame(void **state)
{
    (void)state;
    const Trial trial = try_chain(0, 3);
    assert_int_equal(trial.verdict, VERDICT_TRACE);
    assert_int_equal((int)trial.copies, 2);
}

static void copies_that_only_queue_show_a_saturated_server(void **state)
{
    (void)state;
    const Trial trial = try_chain(1, 64);
    assert_int_equal(trial.verdict, VERDICT_SATURATED);
    assert_int_equal((int)trial.copies, 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(copies_double_until_the_rate_is_carried),
        cmocka_unit_test(without_enough_copies_the_trace_gets_the_blame),
        cmocka_unit_test(copies_that_only_queue_show_a_saturated_server),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
