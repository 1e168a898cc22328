#include "tools/search/testbed.h"

#include <math.h>

#include "base/interrupt.h"
#include "tools/run/ranks.h"
#include "tools/search/deadline.h"

/* A workload's records end by themselves, which leaves its file set fit for another trial. This is
 * how long an overloaded server may take over them before they are cut off. */
#define OVERRUN 1.25
/* And how much slower than the first a server may be over the opening of a trace. */
#define OPENING_OVERRUN 20

Bench bench_new(Subject *subject, const char *target)
{
    Bench bench = {.subject = subject,
                   .session_options = subject->options->session,
                   .calls_per_copy = subject->scale.calls,
                   .result = NEW(Result)};
    bench.session_options.target = target;
    bench.session_options.quiet = true; /* a search shows a line for each trial instead */
    bench.session_options.may_overload = true;
    return bench;
}

static bool end_session(Bench *bench, Error *error)
{
    bool failed_before = error->what[0] != '\0';
    bool closed = session_finish(bench->session, !failed_before, error);
    if (bench->synthetic)
        synthetic_close(bench->synthetic);
    bench->session = NULL;
    bench->synthetic = NULL;
    bench->file_set_rate = 0;
    return closed;
}

static bool begin_session(Bench *bench, Error *error)
{
    Subject *subject = bench->subject;
    const SearchOptions *options = subject->options;
    /* Earlier folders may have been kept, or be in use by another bench. */
    if (subject->sessions++ > 0 && options->session.dir) {
        snprintf(bench->dir, sizeof bench->dir, "%s-%u", options->session.dir, subject->sessions);
        bench->session_options.dir = bench->dir;
    }
    if (subject->workload)
        bench->synthetic = synthetic_open(subject->workload, options->seed + bench->trials,
                                          (uint32_t)options->copies);
    bench->session = session_open(&bench->session_options, error);
    return bench->session != NULL;
}

double bench_copies_for(const Bench *bench, double rate)
{
    const SearchOptions *options = bench->subject->options;
    if (!bench->subject->trace)
        return (double)options->copies;
    double calls = rate * clock_seconds(options->duration);
    return fmax(ceil(calls / (double)bench->calls_per_copy), (double)options->copies);
}

static bool plan_trial(Bench *bench, Request request, Error *error)
{
    const Subject *subject = bench->subject;
    Plan *plan = &bench->plan;
    *plan = subject_plan(subject);
    plan->copies = (uint32_t)bench_copies_for(bench, request.rate);
    bench->planned = subject->options->duration;
    if (subject->workload) {
        Stage stage = {request.rate / plan->copies, subject->options->warmup, bench->planned};
        if (!synthetic_stage(bench->synthetic, &stage, plan, error))
            return false;
        if (request.rate > 0)
            plan->duration = (Nanos)((double)bench->planned * OVERRUN);
    } else if (request.rate > 0) {
        bench->played_calls =
            trace_scale_apply(&subject->scale, request.rate, bench->planned, plan);
        bench->planned = plan->duration;
    } else {
        plan->speed = request.speed;
        plan->duration = bench->planned * (subject->opening.calls > 0 ? OPENING_OVERRUN : 1);
    }
    return true;
}

static bool file_set_grows(const Bench *bench)
{
    return bench->subject->workload && bench->subject->workload->files == 0;
}

static bool build(Bench *bench, Error *error)
{
    if (session_build(bench->session, &bench->plan, error))
        return true;
    const Error cause = *error;
    if (file_set_grows(bench) && !interrupted())
        error_hint(error, "%.250s%sThe file set grows with the load; --files N fixes its size.",
                   cause.hint, cause.hint[0] ? "\n  " : "");
    return false;
}

/* Every trial of every search passes through here. A server that falls silent under a load has
 * given a result; if it stays silent, the next trial fails. */
static bool run_trial(Bench *bench, Request request, Error *error)
{
    memset(bench->result, 0, sizeof *bench->result);
    if ((!bench->session && !begin_session(bench, error)) || !plan_trial(bench, request, error) ||
        !build(bench, error))
        return false;
    if (session_play(bench->session, &bench->plan, bench->result, error))
        return true;
    if (interrupted() || request.rate == 0 || bench->result->ops.failed == 0)
        return false;
    *error = (Error){0};
    return true;
}

/* What a trial will take is only a guess, which a first image or a silent server can upset. Several
 * hosts could not stop at one instant, and go by the guess alone. */
static TrialStatus run_within_budget(Bench *bench, Request request, Error *error)
{
    Nanos budget = bench->subject->options->budget;
    if (budget > 0 && team_size() == 1)
        deadline_set(budget - subject_elapsed(bench->subject));
    bool ran = run_trial(bench, request, error);
    if (!deadline_clear())
        return ran ? TRIAL_DONE : TRIAL_FAILED;
    *error = (Error){0};
    return TRIAL_OUT_OF_TIME;
}

static bool leaves_files_usable(const Bench *bench, Request request)
{
    const Result *result = bench->result;
    if (bench->subject->trace || result->ops.failed > 0)
        return false;
    bool ran_to_its_end = request.rate > 0 && result->ops.skipped == 0;
    return ran_to_its_end || !bench->plan.loads[0]->modifies;
}

/* Building and removing files takes time in proportion to the load, at worst. */
static bool fits_budget(const Bench *bench, Request request)
{
    const SearchOptions *options = bench->subject->options;
    double growth = bench->rate > 0 ? fmax(request.rate / bench->rate, 1) : 1;
    double end = (double)(subject_elapsed(bench->subject) + options->duration) +
                 (double)bench->overhead * growth;
    return options->budget == 0 || end <= (double)options->budget;
}

TrialStatus bench_play(Bench *bench, Request request, Error *error)
{
    if (interrupted())
        return TRIAL_FAILED;
    if (!fits_budget(bench, request))
        return TRIAL_OUT_OF_TIME;
    Nanos began = subject_elapsed(bench->subject);
    /* A file set never shrinks, and one grown for a higher load would make this one harder. */
    bool outgrown = request.rate < bench->file_set_rate && file_set_grows(bench);
    if (outgrown && !end_session(bench, error))
        return TRIAL_FAILED;
    TrialStatus status = run_within_budget(bench, request, error);
    if (status != TRIAL_DONE)
        return status;
    bench->file_set_rate = fmax(bench->file_set_rate, request.rate);
    if (!leaves_files_usable(bench, request) && !end_session(bench, error))
        return TRIAL_FAILED;
    /* A trial that found its files in place says nothing of what building them takes. */
    Nanos overhead = MAX(subject_elapsed(bench->subject) - began - bench->planned, 0);
    bench->overhead = request.rate == bench->rate ? MAX(overhead, bench->overhead) : overhead;
    bench->rate = request.rate;
    bench->trials++;
    return interrupted() ? TRIAL_FAILED : TRIAL_DONE;
}

bool bench_reset(Bench *bench, Error *error)
{
    bench->calls_per_copy = bench->subject->scale.calls;
    return end_session(bench, error);
}

bool bench_close(Bench *bench, Error *error)
{
    free(bench->result);
    return bench_reset(bench, error);
}
