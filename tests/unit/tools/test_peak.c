/* The peak search on simulated servers. docs/internals/search-methods.md has the figures that this
 * prints. */
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "tests/unit/support/simulated_server.h"

typedef struct Score {
    double covered; /* shares of the searches */
    double within_tenth;
    double trials; /* the mean */
} Score;

static Peak search(SimulatedServer *server, PeakGoal goal)
{
    Error error;
    return peak_search(&goal, &server->runner, &error);
}

/* Servers like `model`, with capacities spread by logarithm from 1,000 to 10,000. */
static Score score(SimulatedServer model, PeakGoal goal, unsigned searches)
{
    Score total = {0};
    for (unsigned i = 0; i < searches; i++) {
        SimulatedServer server = model;
        server.random = random_seeded(i);
        server.capacity = 1000 * pow(10, random_unit(&server.random));
        Peak peak = search(&server, goal);
        double truth = simulated_peak(&server);
        total.covered += peak.interval.low <= truth && truth <= peak.interval.high;
        total.within_tenth += fabs(peak.rate / truth - 1) <= 0.1;
        total.trials += server.trials;
        peak_free(&peak);
    }
    return (Score){total.covered / searches, total.within_tenth / searches,
                   total.trials / searches};
}

static void the_interval_holds_the_peak_as_often_as_it_says(void **state)
{
    (void)state;
    static const struct {
        double idle_ms, noise, capacity_noise, drift;
        bool hard; /* so that the interval must sometimes miss, or it is wider than it need be */
    } rows[] = {{0.2, 0.3, 0, 0}, {0.2, 0.1, 0.05, 0},         {5, 0.6, 0, 0},
                {20, 0.3, 0, 0},  {0.2, 0.1, 0.05, 0.8, true}, {2, 0.1, 0.1, 0.8, true}};
    static const double confidences[] = {0.8, 0.95};
    for (size_t i = 0; i < COUNT_OF(rows) * 2; i++) {
        SimulatedServer model = simulated_server(0, rows[i / 2].idle_ms, rows[i / 2].noise, 0);
        PeakGoal goal = simulated_goal(POLICY_BINSEARCH);
        model.capacity_noise = rows[i / 2].capacity_noise;
        model.drift = rows[i / 2].drift;
        goal.confidence = confidences[i % 2];
        Score got = score(model, goal, 500);
        print_message(
            "idle %g ms, noise %g and %g, drift %g, confidence %g: covered %.3f, %.0f trials\n",
            model.idle_ms, model.noise, model.capacity_noise, model.drift, goal.confidence,
            got.covered, got.trials);
        assert_true(got.covered >= goal.confidence);
        assert_true(!rows[i / 2].hard || got.covered < 1 - (1 - goal.confidence) / 5);
    }
}

static void binsearch_needs_a_third_of_the_linear_trials_at_most(void **state)
{
    (void)state;
    double trials[3];
    for (Policy policy = 0; policy < COUNT_OF(trials); policy++) {
        Score got = score(simulated_server(0, 2, 0.1, 0), simulated_goal(policy), 200);
        print_message("policy %d: %.1f trials, %.3f within a tenth\n", policy, got.trials,
                      got.within_tenth);
        assert_true(got.within_tenth >= 0.99);
        trials[policy] = got.trials;
    }
    assert_true(trials[POLICY_BINSEARCH] * 3 <= trials[POLICY_LINEAR]);
    assert_true(trials[POLICY_MODEL] < trials[POLICY_BINSEARCH]);
}

static void every_policy_ends_on_a_bracket_from_any_start(void **state)
{
    (void)state;
    static const double starts[] = {0, 7, 600, 5000};
    static const double capacities[] = {20, 640, 3000};
    for (size_t i = 0; i < 3 * COUNT_OF(starts) * COUNT_OF(capacities); i++) {
        SimulatedServer server = simulated_server(capacities[i / 12], 0.001, 0.05, i);
        PeakGoal goal = simulated_goal((Policy)(i % 3));
        goal.start = starts[i % 4];
        Peak peak = search(&server, goal);
        assert_int_equal(peak.outcome, OUTCOME_FOUND);
        assert_true(interval_accuracy(peak.interval) >= 0.9);
        assert_true(fabs(peak.rate / server.capacity - 1) < 0.05);
        peak_free(&peak);
    }
}

static void far_loads_get_two_trials_and_near_ones_more(void **state)
{
    (void)state;
    SimulatedServer server = simulated_server(4000, 5, 0.1, 1);
    Peak peak = search(&server, simulated_goal(POLICY_BINSEARCH));
    unsigned at_start = 0;
    unsigned at_low_end = 0;
    ARRAY_EACH(trial, &peak.trials) {
        at_start += trial->rate == 50;
        at_low_end += trial->rate == peak.interval.low;
    }
    assert_int_equal(at_start, 2);
    assert_true(at_low_end > 2);
    peak_free(&peak);
}

static void a_model_that_does_not_fit_gives_way(void **state)
{
    (void)state;
    unsigned fell_back = 0;
    for (unsigned seed = 0; seed < 50; seed++) {
        SimulatedServer server = simulated_server(9000, 0.1, 0.5, seed);
        Peak peak = search(&server, simulated_goal(POLICY_MODEL));
        fell_back += peak.fell_back;
        assert_true(fabs(peak.rate / 9000 - 1) < 0.1 && server.trials < 60);
        peak_free(&peak);
    }
    assert_true(fell_back > 0);
}

static void what_is_not_the_servers_limit_gives_a_lower_bound(void **state)
{
    (void)state;
    static const struct {
        double held_above;
        TrialVerdict held_by;
        unsigned budget;
        double capacity;
        PeakOutcome outcome;
        double least;
    } rows[] = {{1000, VERDICT_GENERATOR, 0, 1e4, OUTCOME_GENERATOR, 820},
                {1000, VERDICT_TRACE, 0, 1e4, OUTCOME_TRACE, 820},
                {1, VERDICT_GENERATOR, 0, 1e4, OUTCOME_GENERATOR, 0},
                {0, 0, 7, 1e4, OUTCOME_OUT_OF_TIME, 200},
                {0, 0, 0, 1e9, OUTCOME_CEILING, 1e8}};
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        SimulatedServer server = simulated_server(rows[i].capacity, 1, 0.05, i);
        server.held_above = rows[i].held_above;
        server.held_by = rows[i].held_by;
        server.budget = rows[i].budget;
        Peak peak = search(&server, simulated_goal(POLICY_BINSEARCH));
        assert_int_equal(peak.outcome, rows[i].outcome);
        assert_true(isinf(peak.interval.high) && peak.rate == peak.interval.low);
        assert_true(peak.rate >= rows[i].least && peak.rate <= rows[i].least * 1.25);
        peak_free(&peak);
    }
}

static void a_generator_that_outlasts_the_server_is_no_obstacle(void **state)
{
    (void)state;
    SimulatedServer server = simulated_server(1000, 1, 0.05, 1);
    server.held_above = 1300;
    server.held_by = VERDICT_GENERATOR;
    Peak peak = search(&server, simulated_goal(POLICY_BINSEARCH));
    assert_int_equal(peak.outcome, OUTCOME_FOUND);
    peak_free(&peak);
}

static void calls_that_are_never_sent_do_not_count(void **state)
{
    (void)state;
    SimulatedServer server = simulated_server(1000, 1, 0.05, 1);
    server.skipped = 0.4;
    Peak peak = search(&server, simulated_goal(POLICY_BINSEARCH));
    assert_int_equal(peak.outcome, OUTCOME_FOUND);
    assert_true(fabs(peak.rate - 1000) < 50 && peak.interval.high < 1250);
    peak_free(&peak);
}

static void a_threshold_under_the_idle_response_time_has_no_peak(void **state)
{
    (void)state;
    for (Policy policy = 0; policy <= POLICY_MODEL; policy++) {
        SimulatedServer server = simulated_server(1000, 100, 0.05, 1);
        Peak peak = search(&server, simulated_goal(policy));
        assert_int_equal(peak.outcome, OUTCOME_FLOOR);
        assert_true(peak.rate == 0);
        peak_free(&peak);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_interval_holds_the_peak_as_often_as_it_says),
        cmocka_unit_test(binsearch_needs_a_third_of_the_linear_trials_at_most),
        cmocka_unit_test(every_policy_ends_on_a_bracket_from_any_start),
        cmocka_unit_test(far_loads_get_two_trials_and_near_ones_more),
        cmocka_unit_test(a_model_that_does_not_fit_gives_way),
        cmocka_unit_test(what_is_not_the_servers_limit_gives_a_lower_bound),
        cmocka_unit_test(a_generator_that_outlasts_the_server_is_no_obstacle),
        cmocka_unit_test(calls_that_are_never_sent_do_not_count),
        cmocka_unit_test(a_threshold_under_the_idle_response_time_has_no_peak),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
