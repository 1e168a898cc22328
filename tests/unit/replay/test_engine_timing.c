/* The engine by the clock, and its watchdog, in virtual time. */
#include <setjmp.h>
#include <stdarg.h>

#include "replay/schedule/loop.h"
#include "tests/unit/support/made_trace.h"
#include "tests/unit/support/run_once.h"
#include "tests/unit/support/virtual_server.h"

#include <cmocka.h>

#define MS MILLISECOND

enum { FILE_ID = 2, OTHER_FILE };

static const Entry tree[] = {
    {.object = TOP_OBJECT, .type = TYPE_FOLDER, .mode = 0777},
    {FILE_ID, TOP_OBJECT, NAME("a"), .type = TYPE_FILE, .mode = 0666},
    {OTHER_FILE, TOP_OBJECT, NAME("b"), .type = TYPE_FILE, .mode = 0666},
};

static Error error;
static Result result;

static bool play(const Record *records, size_t count, VirtualSettings settings, Plan plan,
                 bool loops)
{
    Trace *trace = trace_open(made_trace_file(tree, COUNT_OF(tree), records, count), "t", &error);
    plan.loads = (Load *[]){&trace->load};
    plan.load_count = plan.copies = 1;
    const RunOptions options = virtual_server_options();
    memset(&result, 0, sizeof result);
    virtual_server_start(settings);
    bool ran = (!loops || loop_plan(&plan, &error)) && run_once(&options, &plan, &result, &error);
    virtual_server_stop();
    loop_close(&plan);
    trace_close(trace);
    return ran;
}

static void a_slow_server_shows_as_lateness_and_nothing_goes_early(void **state)
{
    (void)state;
    Record records[20];
    for (size_t i = 0; i < COUNT_OF(records); i++)
        records[i] =
            (Record){.op = OP_SETATTR, .object = FILE_ID, .time = i < 19 ? 0 : 60 * MINUTE};
    assert_true(play(records, COUNT_OF(records), (VirtualSettings){2 * MS},
                     (Plan){.speed = 2, .max_gap = 400 * MS}, false));
    assert_int_equal(result.scheduled, 200 * MS);
    assert_int_equal(result.elapsed, 202 * MS);
    assert_int_equal(result.latency.sum, 20 * 2 * MS);
    assert_int_equal(result.lateness.max, 36 * MS);
    assert_int_equal(result.response.sum, result.latency.sum + result.lateness.sum);
    assert_int_equal(result.delayed, 18);
}

static void the_depth_bounds_the_calls_in_flight(void **state)
{
    (void)state;
    Record records[160];
    for (size_t i = 0; i < COUNT_OF(records); i++)
        records[i] = (Record){.op = OP_GETATTR, .object = FILE_ID};
    assert_true(play(records, COUNT_OF(records), (VirtualSettings){SECOND},
                     (Plan){.speed = SPEED_MAX}, false));
    assert_int_equal(result.elapsed, 10 * SECOND);
}

static void calls_that_are_overdue_at_the_end_are_counted(void **state)
{
    (void)state;
    Record records[100];
    for (size_t i = 0; i < COUNT_OF(records); i++)
        records[i] = (Record){(Nanos)i * 10 * MS, .op = OP_SETATTR, .object = FILE_ID};
    assert_true(play(records, COUNT_OF(records), (VirtualSettings){100 * MS},
                     (Plan){.speed = 1, .duration = 495 * MS}, false));
    assert_int_equal(result.ops.matched, 6); /* one of them in the grace of 100 ms */
    assert_int_equal(result.skips[SKIP_CUT_OFF], 44);
    assert_false(result.cut_off_is_estimated);
}

static void an_endless_backlog_is_estimated(void **state)
{
    (void)state;
    Record records[100];
    for (size_t i = 0; i < COUNT_OF(records); i++)
        records[i] = (Record){(Nanos)i * 10 * MS, .op = OP_GETATTR, .object = FILE_ID};
    assert_true(play(records, COUNT_OF(records), (VirtualSettings){100 * MS},
                     (Plan){.speed = 1e6, .duration = 10 * SECOND}, true));
    assert_true(result.cut_off_is_estimated);
    assert_in_range(result.skips[SKIP_CUT_OFF], 980000000, 1020000000);
}

static bool is_commit(const Request *request)
{
    return request->record.op == OP_COMMIT;
}

static void a_call_that_is_never_answered_ends_the_run_at_the_timeout(void **state)
{
    (void)state;
    const Record records[] = {{.op = OP_COMMIT, .object = FILE_ID},
                              {SECOND, .op = OP_GETATTR, .object = OTHER_FILE}};
    assert_false(play(records, COUNT_OF(records), (VirtualSettings){MS, .loses = is_commit},
                      (Plan){.speed = 1}, false));
    assert_string_equal(error.what, "the simulated server has not answered for 60.0 s");
    assert_true(result.ops.matched == 1 && result.ops.failed == 1 && result.server_silent);
}

static void a_pause_in_the_trace_is_no_lack_of_progress(void **state)
{
    (void)state;
    const Record records[] = {{.op = OP_GETATTR, .object = FILE_ID},
                              {600 * MINUTE, .op = OP_GETATTR, .object = FILE_ID}};
    assert_true(play(records, COUNT_OF(records), (VirtualSettings){MS}, (Plan){.speed = 1}, false));
    assert_int_equal(result.elapsed, 600 * MINUTE + MS);
}

static Upcoming wait_for_ever(Source *records, Nanos now)
{
    (void)records, (void)now;
    return (Upcoming){SUPPLY_WAITING};
}

static void a_schedule_that_never_goes_on_ends_the_play(void **state)
{
    (void)state;
    SimulatedTarget target = {0};
    Engine *engine = engine_open(simulated_open(&target), &(EngineOptions){4, 4, 5 * SECOND});
    const Play stuck = {{&(Source){0}, wait_for_ever}, LEEWAY_MEASURED};
    assert_false(engine_play(engine, &stuck, NULL, &error));
    assert_non_null(strstr(error.what, "no progress for 5.00 s"));
    engine_close(engine);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_slow_server_shows_as_lateness_and_nothing_goes_early),
        cmocka_unit_test(the_depth_bounds_the_calls_in_flight),
        cmocka_unit_test(calls_that_are_overdue_at_the_end_are_counted),
        cmocka_unit_test(an_endless_backlog_is_estimated),
        cmocka_unit_test(a_call_that_is_never_answered_ends_the_run_at_the_timeout),
        cmocka_unit_test(a_pause_in_the_trace_is_no_lack_of_progress),
        cmocka_unit_test(a_schedule_that_never_goes_on_ends_the_play),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
