/* The comparison on simulated servers. docs/internals/search-methods.md has the figures that this
 * prints. */
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "tests/unit/support/simulated_server.h"
#include "tools/search/comparison.h"

enum { ROUNDS = 10, OPERATIONS = 20, RUNS = 500 };

/* Both servers drift together by far more than they differ, and going second costs 3%. */
static void simulate(Comparison *comparison, double slowdown, uint64_t seed)
{
    Random random = random_seeded(seed);
    for (size_t round = 0; round < ROUNDS; round++) {
        double drift = simulated_noise(&random, 0.5);
        for (size_t turn = 0; turn < 2; turn++) {
            size_t server = comparison_server_at(comparison, round, turn);
            double *values = comparison->readings[round * 2 + server].values;
            double time = drift * (server ? slowdown : 1) * (turn ? 1.03 : 1);
            for (size_t op = 0; op < OPERATIONS; op++)
                values[op] = time * simulated_noise(&random, 0.1);
            values[METRIC_LATENCY] = time * simulated_noise(&random, 0.05);
            values[METRIC_THROUGHPUT] = simulated_noise(&random, 0.05) / time;
        }
    }
}

static void a_server_does_not_differ_from_itself(void **state)
{
    (void)state;
    RoundFigures readings[ROUNDS * 2] = {0};
    Comparison comparison = {2, ROUNDS, readings, 0.95};
    unsigned alarms = 0;
    for (unsigned seed = 0; seed < RUNS; seed++) {
        simulate(&comparison, 1, seed);
        bool differs = false;
        for (Metric metric = 0; metric < METRIC_COUNT; metric++)
            differs |= comparison_difference(&comparison, 1, metric).standing > STANDING_SAME;
        alarms += differs;
    }
    print_message("any difference between equals: %u of %d\n", alarms, RUNS);
    assert_true(alarms <= RUNS / 20);
}

static void a_fifth_slower_is_found(void **state)
{
    (void)state;
    RoundFigures readings[ROUNDS * 2] = {0};
    Comparison comparison = {2, ROUNDS, readings, 0.95};
    unsigned found = 0;
    unsigned covered = 0;
    for (unsigned seed = 0; seed < RUNS; seed++) {
        simulate(&comparison, 1.2, seed);
        Interval interval = comparison_difference(&comparison, 1, METRIC_LATENCY).interval;
        found += comparison_standing(&comparison, 1) == STANDING_SLOWER;
        covered += interval.low <= 0.2 && interval.high >= 0.2;
    }
    print_message("20%% slower: found in %u of %d\n", found, RUNS);
    assert_true(found >= RUNS * 0.99 && covered >= RUNS * 0.95);
    simulate(&comparison, 0.5, 0);
    assert_int_equal(comparison_standing(&comparison, 1), STANDING_FASTER);
    comparison.rounds = 1;
    assert_int_equal(comparison_standing(&comparison, 1), STANDING_UNKNOWN);
}

static Standing standing_with(double rate, bool baseline_is_bound, bool is_bound)
{
    RoundFigures readings[2 * 3];
    for (size_t i = 0; i < COUNT_OF(readings); i++)
        readings[i] = (RoundFigures){
            {[METRIC_THROUGHPUT] = i % 2 ? rate : 1000, [METRIC_RUN_TIME] = i % 2 ? 3 : 5},
            i % 2 ? is_bound : baseline_is_bound};
    return comparison_standing(
        &(Comparison){2, 3, readings, 0.95, .is_paced = true, .asks_both = true}, 1);
}

/* The second server does the work sooner in each case. */
static void no_verdict_rests_on_a_lower_bound(void **state)
{
    (void)state;
    assert_int_equal(standing_with(2000, false, false), STANDING_FASTER);
    assert_int_equal(standing_with(2000, false, true), STANDING_FASTER);
    assert_int_equal(standing_with(2000, true, false), STANDING_INCONCLUSIVE);
    assert_int_equal(standing_with(2000, true, true), STANDING_INCONCLUSIVE);
    assert_int_equal(standing_with(1000, true, false), STANDING_INCONCLUSIVE);
    assert_int_equal(standing_with(500, true, false), STANDING_MIXED);
    assert_int_equal(standing_with(500, false, true), STANDING_INCONCLUSIVE);
    assert_int_equal(standing_with(500, true, true), STANDING_INCONCLUSIVE);
}

/* Latency has no say: it only explains the run time. */
static void run_time_and_throughput_that_disagree_are_mixed(void **state)
{
    (void)state;
    RoundFigures readings[2 * 3];
    for (size_t i = 0; i < COUNT_OF(readings); i++)
        readings[i] = (RoundFigures){{[METRIC_LATENCY] = i % 2 ? 1 : 9,
                                      [METRIC_THROUGHPUT] = i % 2 ? 3000 : 1000,
                                      [METRIC_RUN_TIME] = i % 2 ? 5 : 3}};
    const Comparison comparison = {2, 3, readings, 0.95, .is_paced = true};
    assert_int_equal(comparison_standing(&comparison, 1), STANDING_MIXED);
    for (size_t i = 0; i < COUNT_OF(readings); i++)
        readings[i].values[METRIC_THROUGHPUT] = 1000;
    assert_int_equal(comparison_standing(&comparison, 1), STANDING_SLOWER);
}

static void a_wide_interval_is_inconclusive_and_says_what_it_would_take(void **state)
{
    (void)state;
    enum { MANY = 200 };
    RoundFigures readings[2 * MANY];
    for (size_t i = 0; i < COUNT_OF(readings); i++)
        readings[i] = (RoundFigures){{[METRIC_LATENCY] = i % 4 == 1   ? 1.5
                                                         : i % 4 == 3 ? 1 / 1.5
                                                                      : 1}};
    Comparison comparison = {2, 4, readings, 0.95};
    const Difference few = comparison_difference(&comparison, 1, METRIC_LATENCY);
    assert_int_equal(comparison_standing(&comparison, 1), STANDING_INCONCLUSIVE);
    assert_in_range(few.trials_needed, 20, 60);
    comparison.rounds = few.trials_needed + few.trials_needed % 2;
    assert_int_equal(comparison_standing(&comparison, 1), STANDING_SAME);
    comparison.unsound = 1;
    assert_int_equal(comparison_standing(&comparison, 1), STANDING_INCONCLUSIVE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(run_time_and_throughput_that_disagree_are_mixed),
        cmocka_unit_test(a_server_does_not_differ_from_itself),
        cmocka_unit_test(a_wide_interval_is_inconclusive_and_says_what_it_would_take),
        cmocka_unit_test(a_fifth_slower_is_found),
        cmocka_unit_test(no_verdict_rests_on_a_lower_bound),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
