/* The inference of strands, on simulated jobs whose processes and run times are known.
 * docs/internals/performance.md has the figures that this prints. */
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>

#include "replay/run/simulation.h"
#include "replay/schedule/clients/strands.h"
#include "tests/unit/support/simulated_job.h"

#include <cmocka.h>

enum { SEEDS = 6 };

typedef struct Score {
    double error_sum;
    double worst_error;
    unsigned predictions;
    uint64_t right_links;
    uint64_t links;
} Score;

/* A call that is not its process's first must have been set off by one of that process's. */
static void score_links(SimulatedJob *job, Score *score)
{
    Error error;
    Strands *strands = strands_open(&job->load, &error);
    bool started[256] = {false};
    Cause cause;
    ARRAY_EACH(call, &job->calls) {
        assert_int_equal(strands_next(strands, &cause, &error), NEXT_ITEM);
        if (started[call->process]) {
            score->links++;
            score->right_links +=
                cause.trigger && job->calls.items[cause.trigger - 1].process == call->process;
        }
        started[call->process] = true;
    }
    assert_int_equal(strands_next(strands, &cause, &error), NEXT_END);
    strands_close(strands);
}

static double predicted(SimulatedJob *job, Nanos added_latency)
{
    Result *result = NEW(Result);
    assert_true(simulation_run_time(&(Plan){&(Load *){&job->load}, 1}, added_latency, result,
                                    &(uint64_t){0}, &(Error){0}));
    double elapsed = (double)result->elapsed;
    free(result);
    return elapsed;
}

static Score score_shape(JobShape shape)
{
    static const Nanos moves[][2] = {{300 * MICROSECOND, 40 * MILLISECOND},
                                     {10 * MILLISECOND, 40 * MILLISECOND},
                                     {40 * MILLISECOND, 10 * MILLISECOND}};
    Score score = {0};
    for (uint64_t seed = 1; seed <= SEEDS; seed++) {
        for (size_t i = 0; i < COUNT_OF(moves); i++) {
            SimulatedJob *here = simulated_job_run(shape, seed, moves[i][0]);
            SimulatedJob *there = simulated_job_run(shape, seed, moves[i][1]);
            double error =
                fabs(predicted(here, moves[i][1] - moves[i][0]) / (double)there->elapsed - 1);
            score.error_sum += error;
            score.worst_error = fmax(score.worst_error, error);
            score.predictions++;
            score_links(here, &score);
            assert_true(fabs(predicted(here, 0) / (double)here->elapsed - 1) < 0.001);
            here->load.close(&here->load);
            there->load.close(&there->load);
        }
    }
    return score;
}

static void strands_and_run_times_are_found(void **state)
{
    (void)state;
    static const struct {
        const char *name;
        JobShape shape;
    } jobs[] = {
        {"one process", {1, 1}},
        {"one process, read-ahead", {1, 1, .reads_ahead = true}},
        {"4 processes", {4, 1}},
        {"16 processes", {16, 1}},
        {"4 in one folder", {4, 1, .shares_folder = true}},
        {"2, one busy", {2, 1, .is_mixed = true}},
        {"6, three busy", {6, 1, .is_mixed = true}},
        {"2 in one folder, one busy", {2, 1, true, true}},
        {"6 in one folder, three busy", {6, 1, true, true}},
        {"4, two busy, read-ahead", {4, 1, false, true, true}},
        {"3 stages of 4", {4, 3}},
        {"3 stages of 2, one busy", {2, 3, .is_mixed = true}},
        {"3 stages of 4, two busy, gathered", {4, 3, .is_mixed = true, .gathers = true}},
        {"4 stages of 3, all of these", {3, 4, true, true, true, true}},
    };
    bool held = true;
    for (size_t i = 0; i < COUNT_OF(jobs); i++) {
        Score score = score_shape(jobs[i].shape);
        double right = (double)score.right_links / (double)score.links;
        double mean = score.error_sum / score.predictions;
        printf("%-36s links %5.1f%%, mean error %4.1f%%, worst %4.1f%%\n", jobs[i].name,
               100 * right, 100 * mean, 100 * score.worst_error);
        held &= right > 0.97 && mean < 0.07;
    }
    assert_true(held);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(strands_and_run_times_are_found)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
