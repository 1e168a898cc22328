#include <setjmp.h>
#include <stdarg.h>

#include "replay/result/steadiness.h"

#include <cmocka.h>

#include "tests/unit/support/near.h"

enum { POINTS = 200 };

typedef struct Point {
    uint64_t calls;
    Nanos latency;
} Point;

static Steadiness judge(Point (*shape)(int), bool timed, uint64_t round)
{
    Result *result = NEW(Result);
    result->timed = timed;
    result->timeline = (Timeline){SECOND, POINTS};
    result->elapsed = POINTS * SECOND;
    for (int i = 0; i < POINTS; i++) {
        const Point point = shape(i);
        result->timeline.points[i] =
            (TimelinePoint){.ops = point.calls, .latency_sum = (Nanos)point.calls * point.latency};
        result->ops.matched = result->latency.count += point.calls;
    }
    const Steadiness steadiness = steadiness_judge(result, round);
    free(result);
    return steadiness;
}

static Point warms_up(int second)
{
    return second < 60 ? (Point){300, 9 * MILLISECOND} : (Point){1000, 2 * MILLISECOND};
}

static Point wears_down(int second)
{
    return (Point){(uint64_t)(2000 - 5 * second), 2 * MILLISECOND};
}

static Point queues_up(int second)
{
    return (Point){1000, second * MILLISECOND};
}

static Point jitters(int second)
{
    return (Point){1000, (second % 50 < 25 ? 50 : 150) * MICROSECOND};
}

/* A round of 14 seconds and 14,000 calls, nearly all of them in its first half. */
static Point bursts(int second)
{
    return second % 14 < 7 ? (Point){1990, 9 * MILLISECOND} : (Point){10, MILLISECOND};
}

static void only_the_second_half_counts(void **state)
{
    (void)state;
    assert_int_equal(judge(warms_up, false, 1).settled, SETTLED_YES);
    assert_int_equal(judge(warms_up, true, 1).settled, SETTLED_YES);
}

static void a_falling_rate_or_a_rising_time_has_not_settled(void **state)
{
    (void)state;
    const Steadiness worn = judge(wears_down, false, 1);
    assert_int_equal(worn.settled, SETTLED_NO);
    assert_near(worn.trend, -0.36, 0.01);
    assert_int_equal(judge(queues_up, true, 1).settled, SETTLED_NO);
    assert_int_equal(judge(jitters, true, 1).settled, SETTLED_YES);
}

static void a_loop_is_judged_by_whole_rounds(void **state)
{
    (void)state;
    assert_int_equal(judge(bursts, false, 1).settled, SETTLED_NO);
    assert_int_equal(judge(bursts, false, 14000).settled, SETTLED_YES);
    assert_int_equal(judge(bursts, false, 28000).settled, SETTLED_UNKNOWN);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(only_the_second_half_counts),
        cmocka_unit_test(a_falling_rate_or_a_rising_time_has_not_settled),
        cmocka_unit_test(a_loop_is_judged_by_whole_rounds),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
