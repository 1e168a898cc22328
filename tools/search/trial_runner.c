#include "tools/search/trial_runner.h"

#include "tools/report/format.h"

enum { FEWEST_CALLS_PER_COPY = 8 };

static void show(Probe *probe, const Trial *trial, const char *verdict)
{
    const Subject *subject = probe->bench.subject;
    if (subject->options->output.quiet)
        return;
    fprintf(stderr, "trial %3u: %9s op/s offered, %9s achieved, response %8s", ++probe->shown,
            format_figure(trial->rate, FORMAT_NUMBER).text,
            format_figure(trial->achieved, FORMAT_NUMBER).text,
            format_figure(trial->judged_ms, FORMAT_MS).text);
    if (subject->trace)
        fprintf(stderr, ", %3.0f %s", trial->copies, trial->copies == 1 ? "copy  " : "copies");
    fprintf(stderr, "  %s\n", verdict);
}

static TrialStatus attempt(Bench *bench, double rate, Trial *trial, Error *error)
{
    const Subject *subject = bench->subject;
    double copies = bench_copies_for(bench, rate);
    if (copies > (double)subject->options->max_copies) {
        *trial = (Trial){.rate = rate, .copies = copies, .verdict = VERDICT_TRACE};
        return TRIAL_DONE;
    }
    TrialStatus status = bench_play(bench, (Request){.rate = rate}, error);
    if (status != TRIAL_DONE)
        return status;
    if (bench->result->response.count + bench->result->ops.failed == 0) {
        error_set(error, "a trial at %s op/s sent no calls",
                  format_figure(rate, FORMAT_NUMBER).text);
        error_hint(error, "Raise the rate or --duration.");
        return TRIAL_FAILED;
    }
    *trial = trial_judge(bench->result, rate, bench->planned, subject->options->criterion);
    trial->copies = copies;
    if (subject->trace)
        trial->played = (double)bench->played_calls / (double)subject->scale.calls;
    return TRIAL_DONE;
}

/* Calls that wait for each other may do so because the server is slow with each. If it takes the
 * threshold to answer one, no number of copies will help. */
static bool waited_on_dependencies(const Probe *probe, const Trial *trial)
{
    const Subject *subject = probe->bench.subject;
    const Result *result = probe->bench.result;
    /* A run that caught up after each burst counts as on schedule, however long its calls waited.
     */
    bool in_bursts =
        result->limited_by == LIMIT_SCHEDULE &&
        result->waits[WAIT_DEPENDENCIES] + result->waits[WAIT_WINDOW] > result->waits[WAIT_SERVER];
    return subject->trace && trial->verdict == VERDICT_SATURATED &&
           (result->limited_by == LIMIT_DEPENDENCIES || in_bursts) &&
           trial->latency_ms < milliseconds(subject->options->criterion.threshold) &&
           (probe->server_bound == 0 || trial->rate < probe->server_bound);
}

/* At a saturated server, more calls at once only lengthen the queue. */
static bool only_queued(const Trial *before, const Trial *after)
{
    return after->verdict == VERDICT_SATURATED && after->latency_ms > 1.3 * before->latency_ms &&
           after->judged_ms > 0.8 * before->judged_ms;
}

/* Shares the rate among twice the copies, each at half the pace, until the trace's dependencies
 * are no longer what holds it back. */
static TrialStatus spread_out(Probe *probe, Trial *trial, Error *error)
{
    Bench *bench = &probe->bench;
    while (waited_on_dependencies(probe, trial)) {
        uint64_t calls_per_copy = bench->calls_per_copy;
        Trial before = *trial;
        bench->calls_per_copy = (bench->played_calls + 1) / 2;
        if (bench->calls_per_copy < FEWEST_CALLS_PER_COPY ||
            bench_copies_for(bench, trial->rate) > (double)bench->subject->options->max_copies) {
            bench->calls_per_copy = calls_per_copy;
            trial->verdict = VERDICT_TRACE;
            break;
        }
        show(probe, trial, "calls waited for each other: again with more copies");
        TrialStatus status = attempt(bench, before.rate, trial, error);
        if (status != TRIAL_DONE)
            return status;
        if (only_queued(&before, trial)) {
            bench->calls_per_copy = calls_per_copy;
            probe->server_bound = trial->rate;
        }
    }
    return TRIAL_DONE;
}

static TrialStatus run(Prober *prober, double rate, Trial *trial, Error *error)
{
    Probe *probe = CONTAINER_OF(prober, Probe, prober);
    TrialStatus status = attempt(&probe->bench, rate, trial, error);
    if (status == TRIAL_DONE)
        status = spread_out(probe, trial, error);
    if (status == TRIAL_DONE)
        show(probe, trial, format_word(verdict_name(trial->verdict)));
    return status;
}

Probe probe_new(Subject *subject)
{
    return (Probe){{run}, bench_new(subject, subject->options->session.target)};
}

bool probe_reset(Probe *probe, Error *error)
{
    probe->server_bound = 0;
    return bench_reset(&probe->bench, error);
}
