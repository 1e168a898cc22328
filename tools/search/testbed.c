#include "tools/search/testbed.h"

#include <math.h>

#include "base/interrupt.h"
#include "tools/report/adaptations.h"
#include "tools/run/ranks.h"

/* A workload's records end by themselves, which leaves its file set fit for another trial. This is
 * how long an overloaded server may take over them before they are cut off. */
#define OVERRUN 1.25
/* How much slower than the first server another may be over the prefix of a trace. */
#define PREFIX_OVERRUN 20

Testbed testbed_new(SearchLoad *search_load, const char *target)
{
    Testbed testbed = {.search_load = search_load,
                       .run_options = search_load->options->run,
                       .calls_per_copy = search_load->scale.calls,
                       .result = NEW(Result)};
    testbed.run_options.target = target;
    testbed.run_options.quiet = true; /* a search shows a line for each trial instead */
    testbed.run_options.may_overload = true;
    return testbed;
}

static bool end_run(Testbed *testbed, Error *error)
{
    bool failed_before = error->what[0] != '\0';
    bool closed = run_finish(testbed->run, !failed_before, error);
    if (testbed->synthetic)
        synthetic_close(testbed->synthetic);
    testbed->run = NULL;
    testbed->synthetic = NULL;
    testbed->file_set_rate = 0;
    return closed;
}

static bool begin_run(Testbed *testbed, Error *error)
{
    SearchLoad *search_load = testbed->search_load;
    const SearchOptions *options = search_load->options;
    /* Earlier folders may have been kept, or be in use by another testbed. */
    if (search_load->runs++ > 0 && options->run.dir) {
        snprintf(testbed->dir, sizeof testbed->dir, "%s-%u", options->run.dir, search_load->runs);
        testbed->run_options.dir = testbed->dir;
    }
    if (search_load->workload)
        testbed->synthetic = synthetic_open(search_load->workload, options->seed + testbed->trials,
                                            (uint32_t)options->copies);
    testbed->run = run_open(&testbed->run_options, error);
    return testbed->run != NULL;
}

double testbed_copies_for(const Testbed *testbed, double rate)
{
    const SearchOptions *options = testbed->search_load->options;
    if (!testbed->search_load->trace)
        return (double)options->copies;
    double calls = rate * clock_seconds(options->duration);
    return fmax(ceil(calls / (double)testbed->calls_per_copy), (double)options->copies);
}

static bool plan_trial(Testbed *testbed, TrialRequest request, Error *error)
{
    const SearchLoad *search_load = testbed->search_load;
    Plan *plan = &testbed->plan;
    *plan = search_load_plan(search_load);
    plan->copies = (uint32_t)testbed_copies_for(testbed, request.rate);
    testbed->planned = search_load->options->duration;
    if (search_load->workload) {
        TrialPlan stage = {request.rate / plan->copies, search_load->options->warmup,
                           testbed->planned};
        if (!synthetic_plan_trial(testbed->synthetic, &stage, plan, error))
            return false;
        if (request.rate > 0)
            plan->duration = (Nanos)((double)testbed->planned * OVERRUN);
    } else if (request.rate > 0) {
        testbed->played_calls =
            trace_scale_apply(&search_load->scale, request.rate, testbed->planned, plan);
        testbed->planned = plan->duration;
    } else {
        plan->speed = request.speed;
        plan->pace = request.pace;
        plan->duration = request.limit
                             ? request.limit
                             : testbed->planned * (request.calls > 0 ? PREFIX_OVERRUN : 1);
        if (request.pace == PACE_CLIENTS)
            plan->max_gap = request.max_gap;
        if (request.calls > 0) {
            testbed->prefix = trace_prefix_of(plan->loads[0], plan->warmup, request.calls);
            testbed->load = &testbed->prefix.load;
            plan->loads = &testbed->load;
        }
    }
    return true;
}

static bool file_set_grows(const Testbed *testbed)
{
    return testbed->search_load->workload && testbed->search_load->workload->files == 0;
}

static bool build(Testbed *testbed, Error *error)
{
    if (run_build(testbed->run, &testbed->plan, error))
        return true;
    const Error cause = *error;
    if (file_set_grows(testbed) && !interrupted())
        error_hint(error, "%.250s%sThe file set grows with the load; --files N fixes its size.",
                   cause.hint, cause.hint[0] ? "\n  " : "");
    return false;
}

/* Every trial of every search passes through here. A server that falls silent under a load has
 * given a result; if it stays silent, the next trial fails. */
static bool run_trial(Testbed *testbed, TrialRequest request, Error *error)
{
    memset(testbed->result, 0, sizeof *testbed->result);
    if ((!testbed->run && !begin_run(testbed, error)) || !plan_trial(testbed, request, error) ||
        !build(testbed, error))
        return false;
    bool played = run_play(testbed->run, &testbed->plan, testbed->result, error);
    const char *target = run_target(&testbed->run_options);
    adaptations_gather(testbed->search_load->adaptations, target ? target : "built-in",
                       testbed->result->adaptations);
    if (played)
        return true;
    if (interrupted() || request.rate == 0 || testbed->result->ops.failed == 0)
        return false;
    *error = (Error){0};
    return true;
}

/* What a trial will take is only a guess, which a first image or a silent server can upset. Several
 * hosts could not stop at one instant, and go by the guess alone. */
static TrialStatus run_within_budget(Testbed *testbed, TrialRequest request, Error *error)
{
    Nanos budget = testbed->search_load->options->budget;
    if (budget > 0 && ranks->count == 1)
        interrupt_set_deadline(budget - search_load_elapsed(testbed->search_load));
    bool ran = run_trial(testbed, request, error);
    if (!interrupt_clear_deadline())
        return ran ? TRIAL_DONE : TRIAL_FAILED;
    *error = (Error){0};
    return TRIAL_OUT_OF_TIME;
}

static bool leaves_files_usable(const Testbed *testbed, TrialRequest request)
{
    const Result *result = testbed->result;
    if (testbed->search_load->trace || result->ops.failed > 0)
        return false;
    bool ran_to_its_end = request.rate > 0 && result->ops.skipped == 0;
    return ran_to_its_end || !testbed->plan.loads[0]->modifies;
}

/* Building and removing files takes time in proportion to the load, at worst. */
static bool fits_budget(const Testbed *testbed, TrialRequest request)
{
    const SearchOptions *options = testbed->search_load->options;
    double growth = testbed->rate > 0 ? fmax(request.rate / testbed->rate, 1) : 1;
    double end = (double)(search_load_elapsed(testbed->search_load) + options->duration) +
                 (double)testbed->overhead * growth;
    return options->budget == 0 || end <= (double)options->budget;
}

TrialStatus testbed_play(Testbed *testbed, TrialRequest request, Error *error)
{
    if (interrupted())
        return TRIAL_FAILED;
    if (!fits_budget(testbed, request))
        return TRIAL_OUT_OF_TIME;
    Nanos began = search_load_elapsed(testbed->search_load);
    /* A file set never shrinks, and one grown for a higher load would make this one harder. */
    bool outgrown = request.rate < testbed->file_set_rate && file_set_grows(testbed);
    if (outgrown && !end_run(testbed, error))
        return TRIAL_FAILED;
    TrialStatus status = run_within_budget(testbed, request, error);
    if (status != TRIAL_DONE)
        return status;
    testbed->file_set_rate = fmax(testbed->file_set_rate, request.rate);
    if (!leaves_files_usable(testbed, request) && !end_run(testbed, error))
        return TRIAL_FAILED;
    /* A trial that found its files in place says nothing of what building them takes. */
    Nanos played = request.pace == PACE_CLIENTS ? testbed->result->elapsed : testbed->planned;
    Nanos overhead = MAX(search_load_elapsed(testbed->search_load) - began - played, 0);
    testbed->overhead = request.rate == testbed->rate ? MAX(overhead, testbed->overhead) : overhead;
    testbed->rate = request.rate;
    testbed->trials++;
    return interrupted() ? TRIAL_FAILED : TRIAL_DONE;
}

bool testbed_reset(Testbed *testbed, Error *error)
{
    testbed->calls_per_copy = testbed->search_load->scale.calls;
    return end_run(testbed, error);
}

bool testbed_close(Testbed *testbed, Error *error)
{
    free(testbed->result);
    return testbed_reset(testbed, error);
}
