/* Scaling a trace with an uneven rate to a wanted one. */
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "tools/search/trace_scale.h"

enum { CALLS = 100000, SLOW_CALLS = 1000 };

typedef struct Shard {
    Source source;
    uint64_t sent;
} Shard;

/* A call a second at first, then one a millisecond; each is followed by a repair. */
static Nanos time_of(uint64_t call)
{
    uint64_t slow = MIN(call, SLOW_CALLS);
    return (Nanos)slow * SECOND + (Nanos)(call - slow) * MILLISECOND;
}

static Next next_record(Source *source, Record *record, Error *error)
{
    (void)error;
    uint64_t index = CONTAINER_OF(source, Shard, source)->sent++;
    *record = (Record){.time = time_of(index / 2), .flags = index % 2 ? RECORD_REPAIR : 0};
    return index / 2 < CALLS ? NEXT_ITEM : NEXT_END;
}

static void close_records(Source *source)
{
    free(source);
}

static Source *open_records(Load *load, uint32_t copy, Error *error)
{
    (void)load, (void)copy, (void)error;
    Shard *shard = NEW(Shard);
    shard->source = (Source){next_record, close_records};
    return &shard->source;
}

static Load uneven = {.open_records = open_records, .name = "uneven"};
static Load *const loads[] = {&uneven};

static void a_trial_is_the_whole_trace_at_the_wanted_rate(void **state)
{
    (void)state;
    static const double rates[] = {5, 50, 499, 501, 3333, 100000};
    Plan plan = {loads, 1, .copies = 2};
    TraceScale scale = {0};
    Error error;
    assert_true(trace_scale_read(&scale, &plan, NULL, &error));
    assert_int_equal(scale.calls, CALLS);
    for (size_t i = 0; i < COUNT_OF(rates); i++) {
        trace_scale_apply(&scale, rates[i], &plan);
        assert_true((double)time_of(CALLS - 1) / plan.speed < (double)plan.duration);
        assert_true((double)time_of(CALLS - 1) / plan.speed > 0.999 * (double)plan.duration);
        assert_true(fabs(2 * CALLS / clock_seconds(plan.duration) / rates[i] - 1) < 1e-6);
    }
}

static void warm_up_and_shrunken_gaps_are_allowed_for(void **state)
{
    (void)state;
    const Plan plans[] = {{loads, 1, 1, .max_gap = MILLISECOND},
                          {loads, 1, 1, .warmup = SLOW_CALLS * SECOND}};
    for (size_t i = 0; i < COUNT_OF(plans); i++) {
        Plan plan = plans[i];
        TraceScale scale = {0};
        Error error;
        assert_true(trace_scale_read(&scale, &plan, NULL, &error));
        trace_scale_apply(&scale, 3000, &plan);
        assert_true(fabs(plan.speed - 3) < 0.01);
    }
}

static void a_warm_up_may_not_take_the_whole_trace(void **state)
{
    (void)state;
    TraceScale scale = {0};
    Error error;
    assert_false(
        trace_scale_read(&scale, &(Plan){loads, 1, 1, .warmup = 60 * MINUTE}, NULL, &error));
    assert_string_equal(error.what, "uneven has no calls after the warm-up");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_trial_is_the_whole_trace_at_the_wanted_rate),
        cmocka_unit_test(warm_up_and_shrunken_gaps_are_allowed_for),
        cmocka_unit_test(a_warm_up_may_not_take_the_whole_trace),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
