/* Student's t, the judging of one trial, and Overall Response Time. */
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "tools/search/confidence.h"
#include "tools/search/trial.h"

static void student_t_matches_the_tables(void **state)
{
    (void)state;
    static const struct {
        double confidence;
        unsigned degrees;
        double t;
    } rows[] = {{0.95, 1, 12.706}, {0.95, 2, 4.303},  {0.95, 3, 3.182},  {0.95, 4, 2.776},
                {0.95, 9, 2.262},  {0.95, 30, 2.042}, {0.99, 1, 63.657}, {0.99, 5, 4.032},
                {0.999, 7, 5.408}, {0.80, 10, 1.372}, {0.90, 120, 1.658}};
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        assert_float_equal(student_t(rows[i].confidence, rows[i].degrees), rows[i].t, 0.0006);
}

static void an_interval_needs_two_values(void **state)
{
    (void)state;
    Sample sample = {0};
    sample_add(&sample, 1);
    assert_true(isinf(sample_interval(&sample, 0.95).high));
    sample_add(&sample, 2);
    sample_add(&sample, 3);
    assert_float_equal(sample_interval(&sample, 0.95).low, -0.484, 0.001);
    assert_float_equal(interval_accuracy((Interval){90, 110}), 0.9, 1e-6);
}

static void trials_are_judged_by_response_and_by_missing_answers(void **state)
{
    (void)state;
    static const struct {
        uint64_t fast, slow; /* calls that took 1 ms, and `slow_ms` */
        Nanos slow_ms;
        uint64_t failed, cut_off;
        double percentile;
        Limit limit;
        TrialVerdict verdict;
    } rows[] = {
        {1000, 0, 0, 0, 0, 0, LIMIT_SCHEDULE, VERDICT_SUSTAINED},
        {0, 1000, 41, 0, 0, 0, LIMIT_SERVER, VERDICT_SATURATED},
        {0, 1000, 41, 0, 0, 0, LIMIT_GENERATOR, VERDICT_GENERATOR},
        {1000, 0, 0, 0, 0, 0, LIMIT_GENERATOR, VERDICT_SUSTAINED},
        {1000, 0, 0, 0, 900, 0, LIMIT_GENERATOR, VERDICT_GENERATOR},
        {980, 20, 100, 0, 0, 0, LIMIT_SERVER, VERDICT_SUSTAINED},
        {980, 20, 100, 0, 0, 0.99, LIMIT_SERVER, VERDICT_SATURATED},
        {940, 60, 2100, 0, 0, 0.5, LIMIT_SERVER, VERDICT_SATURATED},
        {995, 0, 0, 5, 0, 0, LIMIT_SERVER, VERDICT_SUSTAINED},
        {980, 0, 0, 20, 0, 0, LIMIT_SERVER, VERDICT_SATURATED},
        {980, 0, 0, 0, 20, 0, LIMIT_SERVER, VERDICT_SUSTAINED},
        {900, 0, 0, 0, 100, 0, LIMIT_SERVER, VERDICT_SATURATED},
        {0, 0, 0, 64, 936, 0, LIMIT_SERVER, VERDICT_SATURATED},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        Result *result = NEW(Result);
        for (uint64_t call = 0; call < rows[i].fast + rows[i].slow; call++)
            histogram_add(&result->response,
                          (call < rows[i].fast ? 1 : rows[i].slow_ms) * MILLISECOND);
        result->ops = (OpCounts){result->response.count, 0, rows[i].cut_off, rows[i].failed};
        result->skips[SKIP_CUT_OFF] = rows[i].cut_off;
        result->likely_limit = rows[i].limit;
        Criterion criterion = {40 * MILLISECOND, rows[i].percentile};
        assert_string_equal(verdict_name(trial_judge(result, 500, 2 * SECOND, criterion).verdict),
                            verdict_name(rows[i].verdict));
        free(result);
    }
}

static void calls_that_were_cut_off_hide_no_wrong_ones(void **state)
{
    (void)state;
    Result *result = NEW(Result);
    histogram_add(&result->response, MILLISECOND);
    result->ops = (OpCounts){.matched = 45, .mismatched = 5, .skipped = 950};
    result->skips[SKIP_CUT_OFF] = 950;
    assert_int_equal(trial_judge(result, 500, 2 * SECOND, (Criterion){SECOND}).verdict,
                     VERDICT_INVALID);
    free(result);
}

static void delays_of_our_own_are_not_the_servers(void **state)
{
    (void)state;
    Result *result = NEW(Result);
    Criterion criterion = {40 * MILLISECOND};
    histogram_add(&result->response, 50 * MILLISECOND);
    result->elapsed = SECOND;
    assert_int_equal(trial_judge(result, 1, SECOND, criterion).verdict, VERDICT_SATURATED);
    result->own_lateness = 20 * MILLISECOND;
    assert_int_equal(trial_judge(result, 1, SECOND, criterion).verdict, VERDICT_GENERATOR);
    result->own_lateness = 0;
    result->busy = 950 * MILLISECOND;
    assert_int_equal(trial_judge(result, 1, SECOND, criterion).verdict, VERDICT_GENERATOR);
    free(result);
}

static void overall_response_time_of_a_published_result(void **state)
{
    (void)state;
    static const double points[][2] = {{3037, 1.1},  {6071, 1.3},  {9135, 1.4},  {13147, 1.2},
                                       {16242, 1.3}, {18983, 1.4}, {21771, 1.9}, {24532, 2.0},
                                       {27650, 2.4}, {30555, 3.5}};
    TrialList trials = {0};
    assert_true(isnan(trials_overall_response_ms(&trials)));
    for (size_t i = 0; i < COUNT_OF(points); i++)
        ARRAY_PUSH(&trials, (Trial){.achieved = points[i][0], .mean_ms = points[i][1]});
    assert_int_equal(lround(trials_overall_response_ms(&trials) * 100), 156);

    ARRAY_PUSH(&trials, (Trial){.achieved = 31000, .mean_ms = 90, .verdict = VERDICT_SATURATED});
    ARRAY_PUSH(&trials, (Trial){.achieved = 32000, .mean_ms = 90, .verdict = VERDICT_GENERATOR});
    assert_int_equal(lround(trials_overall_response_ms(&trials) * 100), 156);
    assert_true(trials_best(&trials)->achieved == 30555);
    ARRAY_FREE(&trials);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(student_t_matches_the_tables),
        cmocka_unit_test(an_interval_needs_two_values),
        cmocka_unit_test(trials_are_judged_by_response_and_by_missing_answers),
        cmocka_unit_test(calls_that_were_cut_off_hide_no_wrong_ones),
        cmocka_unit_test(delays_of_our_own_are_not_the_servers),
        cmocka_unit_test(overall_response_time_of_a_published_result),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
