/* --pace clients on made-up traces, in virtual time: by prediction, and as a whole run. */
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>

#include "base/scratch.h"
#include "replay/run/simulation.h"
#include "replay/schedule/loop.h"
#include "tests/unit/support/made_trace.h"
#include "tests/unit/support/run_once.h"
#include "tests/unit/support/virtual_server.h"

#include <cmocka.h>

#define MS MILLISECOND

enum { FIRST_FILE = 2, SECOND_FILE };

static const Entry tree[] = {
    {.object = TOP_OBJECT, .type = TYPE_FOLDER, .mode = 0777},
    {FIRST_FILE, TOP_OBJECT, NAME("a"), .type = TYPE_FILE, .mode = 0666},
    {SECOND_FILE, TOP_OBJECT, NAME("b"), .type = TYPE_FILE, .mode = 0666},
};

static uint64_t engines = 1;

static Trace *trace_of(const Record *records, size_t count)
{
    return trace_open(made_trace_of_clients(tree, COUNT_OF(tree), records, count, 2), "t",
                      &(Error){0});
}

static Result *predicted(const Record *records, size_t count, Nanos added_latency)
{
    Trace *trace = trace_of(records, count);
    Result *result = NEW(Result);
    assert_true(simulation_run_time(&(Plan){&(Load *){&trace->load}, 1}, added_latency, result,
                                    &(uint64_t){0}, &(Error){0}));
    trace_close(trace);
    return result;
}

static Result *played_so(const Record *records, size_t count, Nanos service_time, Plan plan,
                         bool loops)
{
    Error error;
    virtual_server_start((VirtualSettings){service_time});
    Trace *trace = trace_of(records, count);
    plan.loads = (Load *[]){&trace->load};
    plan.load_count = 1;
    plan.copies = MAX(plan.copies, 1);
    plan.pace = PACE_CLIENTS;
    RunOptions options = virtual_server_options();
    options.engines = engines;
    Result *result = NEW(Result);
    if ((loops && !loop_plan(&plan, &error)) || !run_once(&options, &plan, result, &error))
        fail_msg("%s", error.what);
    loop_close(&plan);
    trace_close(trace);
    virtual_server_stop();
    return result;
}

static Result *played(const Record *records, size_t count, Nanos service_time, Plan plan)
{
    return played_so(records, count, service_time, plan, false);
}

static Record call_at(Op op, ObjectId file, uint32_t client, Nanos time, Nanos latency)
{
    return (Record){time, latency, op, .client = client, .object = file};
}

/* Client 0 makes `count - 2` calls of 10 ms with 1 ms between them. Client 1 makes a call at the
 * start, and one more after thinking for as long as the other worked. */
static void fill_pair(Record *records, size_t count)
{
    records[0] = call_at(OP_GETATTR, SECOND_FILE, 1, 0, 10 * MS);
    for (size_t i = 1; i + 1 < count; i++)
        records[i] = call_at(OP_GETATTR, FIRST_FILE, 0, (Nanos)(i - 1) * 11 * MS, 10 * MS);
    records[count - 1] = call_at(OP_GETATTR, SECOND_FILE, 1, records[count - 2].time, 10 * MS);
}

static void each_client_takes_its_own_time(void **state)
{
    (void)state;
    Record records[102];
    fill_pair(records, COUNT_OF(records));
    Result *slower = predicted(records, COUNT_OF(records), 10 * MS);
    assert_int_equal(slower->traced_elapsed, 1099 * MS);
    assert_int_equal(slower->by_client[0].elapsed, 2099 * MS);
    assert_int_equal(slower->by_client[1].elapsed, 1119 * MS);
    assert_int_equal(slower->critical_path.waiting[OP_GETATTR], 2000 * MS);
    assert_int_equal(slower->critical_path.thinking, 99 * MS);
    Result *faster = predicted(records, COUNT_OF(records), -MINUTE);
    assert_int_equal(faster->by_client[0].elapsed, 99 * MS);
    assert_int_equal(faster->elapsed, 1079 * MS);
    free(slower);
    free(faster);
}

static void a_barrier_holds_only_those_who_share_its_object(void **state)
{
    (void)state;
    Record records[102];
    fill_pair(records, COUNT_OF(records));
    records[101].barrier = 1;
    Result *apart = predicted(records, COUNT_OF(records), 10 * MS);
    assert_int_equal(apart->by_client[1].elapsed, 1119 * MS);
    records[101].object = FIRST_FILE;
    Result *looking = predicted(records, COUNT_OF(records), 10 * MS);
    assert_int_equal(looking->by_client[1].elapsed, 1119 * MS);
    free(looking);
    records[101].op = OP_SETATTR;
    Result *shared = predicted(records, COUNT_OF(records), 10 * MS);
    assert_int_equal(shared->by_client[1].elapsed, 2119 * MS);
    free(apart);
    free(shared);
}

/* Client 1 begins when client 0 has made 90 calls, and then needs one from before or after that. */
static void a_late_client_is_not_charged_with_earlier_delays(void **state)
{
    (void)state;
    for (uint32_t distance = 1; distance <= 3; distance += 2) {
        Record records[93];
        for (Nanos i = 0; i < 90; i++)
            records[i] = call_at(OP_GETATTR, FIRST_FILE, 0, i * 11 * MS, 10 * MS);
        records[90] = call_at(OP_GETATTR, SECOND_FILE, 1, 990 * MS, 10 * MS);
        records[91] = call_at(OP_SETATTR, FIRST_FILE, 0, 990 * MS, 10 * MS);
        records[92] = call_at(OP_GETATTR, FIRST_FILE, 1, 1001 * MS, 10 * MS);
        records[92].dependencies = &distance;
        records[92].dependency_count = 1;
        Result *slower = predicted(records, COUNT_OF(records), 10 * MS);
        assert_int_equal(slower->by_client[1].elapsed, 41 * MS);
        Result *same = predicted(records, COUNT_OF(records), 0);
        assert_int_equal(same->elapsed, 1011 * MS);
        free(slower);
        free(same);
    }
}

static void dependencies_hold_across_clients(void **state)
{
    (void)state;
    Record records[102];
    fill_pair(records, COUNT_OF(records));
    records[101].dependencies = (uint32_t[]){2};
    records[101].dependency_count = 1;
    Result *result = predicted(records, COUNT_OF(records), 10 * MS);
    assert_int_equal(result->by_client[1].elapsed, (98 * 21 + 20 + 20) * MS);
    free(result);
}

/* Each is answered before the next leaves, yet the client waited for none but the last. */
static void unstable_writes_stay_a_burst(void **state)
{
    (void)state;
    Record records[22] = {call_at(OP_GETATTR, FIRST_FILE, 0, 0, MS)};
    for (size_t i = 1; i < COUNT_OF(records); i++)
        records[i] = call_at(i < 21 ? OP_WRITE : OP_COMMIT, FIRST_FILE, 0, (Nanos)i * 2 * MS, MS);
    Result *result = predicted(records, COUNT_OF(records), 100 * MS);
    assert_int_equal(result->elapsed, (43 + 3 * 100) * MS);
    free(result);
}

/* The client that is ahead makes all its calls while the other, far behind in the window, thinks.
 */
static void a_client_ahead_is_not_held_by_the_window(void **state)
{
    (void)state;
    Record records[302];
    for (size_t i = 0; i < COUNT_OF(records); i++)
        records[i] = call_at(OP_GETATTR, FIRST_FILE, 0, (Nanos)i * MINUTE, MINUTE);
    records[0] = call_at(OP_GETATTR, SECOND_FILE, 1, 0, MS);
    records[1].time = 0;
    records[1].latency = 3 * MINUTE;
    records[2] = call_at(OP_GETATTR, SECOND_FILE, 1, 2 * MINUTE, MS);
    Result *result =
        played(records, COUNT_OF(records), 0, (Plan){.speed = 1, .duration = 100 * SECOND});
    assert_int_equal(result->by_client[0].calls, 300);
    assert_int_equal(result->by_client[1].calls, 1);
    assert_true(result->cut_off && isnan(result_slowdown(result)));
    free(result);
}

static void a_skipped_call_keeps_its_place_and_speed_divides_the_thinking(void **state)
{
    (void)state;
    const Record records[] = {
        call_at(OP_GETATTR, FIRST_FILE, 0, 0, SECOND),
        call_at(OP_CLOSE, FIRST_FILE, 0, 1200 * MS, SECOND),
        call_at(OP_GETATTR, FIRST_FILE, 0, 2400 * MS, SECOND),
    };
    Result *result = played(records, COUNT_OF(records), 20 * MS, (Plan){.speed = 4, .copies = 3});
    assert_true(result->ops.matched == 6 && result->ops.skipped == 3);
    assert_int_equal(result->critical_path.thinking, 100 * MS);
    assert_int_equal(result->critical_path.waiting[OP_GETATTR], 40 * MS);
    assert_true(result->elapsed == 140 * MS && result->traced_elapsed == 3400 * MS);
    assert_true(result->client_count == 2 && result->by_client[0].calls == 6);
    free(result);
}

static void the_warm_up_takes_no_think_time(void **state)
{
    (void)state;
    const Record records[] = {
        call_at(OP_GETATTR, FIRST_FILE, 0, 0, MS),
        call_at(OP_GETATTR, FIRST_FILE, 0, 59 * MINUTE, MS),
        call_at(OP_GETATTR, FIRST_FILE, 0, 60 * MINUTE + 10 * MS, MS),
        call_at(OP_GETATTR, FIRST_FILE, 0, 120 * MINUTE, MS),
    };
    Result *result = played(records, COUNT_OF(records), 0,
                            (Plan){.speed = 1, .warmup = 60 * MINUTE, .max_gap = 30 * MS});
    assert_true(result->warmup_ops == 2 && result->ops.matched == 2);
    assert_int_equal(result->critical_path.thinking, 40 * MS);
    free(result);
}

static void a_run_cut_off_at_full_speed_gives_no_slowdown(void **state)
{
    (void)state;
    Record records[102];
    fill_pair(records, COUNT_OF(records));
    Result *result = played(records, COUNT_OF(records), 20 * MS,
                            (Plan){.speed = SPEED_MAX, .duration = 50 * MS});
    assert_true(result->cut_off && isnan(result_slowdown(result)));
    free(result);
}

static void waiting_for_the_end_of_the_run_is_no_lack_of_progress(void **state)
{
    (void)state;
    const Record records[] = {call_at(OP_GETATTR, FIRST_FILE, 0, 0, MS),
                              call_at(OP_SETATTR, FIRST_FILE, 1, 10 * MS, MS),
                              call_at(OP_GETATTR, FIRST_FILE, 0, 60 * MINUTE, MS),
                              call_at(OP_GETATTR, FIRST_FILE, 1, 60 * MINUTE, MS)};
    engines = 2;
    Result *result =
        played(records, COUNT_OF(records), MS, (Plan){.speed = 1, .duration = 10 * MINUTE});
    engines = 1;
    assert_true(result->complete && result->engines == 2 && result->ops.matched == 2);
    free(result);
}

static void a_loop_gives_the_time_of_a_round(void **state)
{
    (void)state;
    Record records[10];
    for (size_t i = 0; i < COUNT_OF(records); i++)
        records[i] = call_at(OP_GETATTR, FIRST_FILE, 0, (Nanos)i * 11 * MS, 10 * MS);
    Result *result = played_so(records, COUNT_OF(records), 21 * MS,
                               (Plan){.speed = 1, .duration = 10 * SECOND}, true);
    assert_in_range(result->round_times.count, 44, 45); /* of 220 ms */
    assert_in_range(result->ops.matched, 450, 460);
    assert_true(fabs(result_slowdown(result) - 2) < 0.02);
    free(result);
}

static void more_calls_in_flight_than_strands_still_follow_the_server(void **state)
{
    (void)state;
    static Record records[3000];
    for (size_t i = 0; i < COUNT_OF(records); i++)
        records[i] = call_at(OP_GETATTR, FIRST_FILE, 0, (Nanos)i * MS, 300 * MS);
    Result *result = predicted(records, COUNT_OF(records), -290 * MS);
    assert_true(result->elapsed < 1000 * MS);
    free(result);
}

static void scratch_keeps_more_than_its_cache(void **state)
{
    (void)state;
    Scratch *scratch = scratch_open(&(Error){0});
    for (uint64_t i = 0; i < 10000; i++)
        scratch_write(scratch, i * 4093, &i, sizeof i);
    for (uint64_t i = 0, found; i < 10010; i++) {
        scratch_read(scratch, i * 4093, &found, sizeof found);
        assert_int_equal(found, i < 10000 ? i : 0);
    }
    assert_true(scratch_check(scratch, &(Error){0}));
    scratch_close(scratch);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_client_takes_its_own_time),
        cmocka_unit_test(a_barrier_holds_only_those_who_share_its_object),
        cmocka_unit_test(a_late_client_is_not_charged_with_earlier_delays),
        cmocka_unit_test(dependencies_hold_across_clients),
        cmocka_unit_test(unstable_writes_stay_a_burst),
        cmocka_unit_test(a_client_ahead_is_not_held_by_the_window),
        cmocka_unit_test(a_skipped_call_keeps_its_place_and_speed_divides_the_thinking),
        cmocka_unit_test(the_warm_up_takes_no_think_time),
        cmocka_unit_test(a_run_cut_off_at_full_speed_gives_no_slowdown),
        cmocka_unit_test(waiting_for_the_end_of_the_run_is_no_lack_of_progress),
        cmocka_unit_test(a_loop_gives_the_time_of_a_round),
        cmocka_unit_test(more_calls_in_flight_than_strands_still_follow_the_server),
        cmocka_unit_test(scratch_keeps_more_than_its_cache),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
