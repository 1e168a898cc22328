#include "tools/search/trial.h"

#include <math.h>

#include "replay/result/validity.h"

#define UNANSWERED_LIMIT 0.01   /* as in SFS */
#define OWN_LATENESS_LIMIT 0.25 /* of the response time */
#define BUSY_LIMIT 0.85         /* of the run, for one thread */
#define TAIL_LIMIT (2 * SECOND)

double trial_statistic_ms(const Histogram *histogram, double percentile)
{
    if (percentile > 0)
        return milliseconds(histogram_percentile(histogram, percentile));
    return histogram_mean(histogram) / (double)MILLISECOND;
}

/* Calls without an answer have no response time, so the figure alone would flatter a server that
 * drops them or falls behind. Above 1, this says how far a limit on them, or on the tail, was
 * passed. */
static double excess(const Result *result, Nanos duration, Criterion criterion)
{
    double due = fmax((double)op_counts_total(&result->ops), 1);
    /* A queue that grows evenly to twice the threshold still keeps the mean within it. */
    double backlog_limit = UNANSWERED_LIMIT + 2 * (double)criterion.threshold / (double)duration;
    double backlog = (double)result->skips[SKIP_CUT_OFF] / due / fmin(backlog_limit, 0.25);
    double lost = (double)result->ops.failed / due / UNANSWERED_LIMIT;
    double tail = (double)histogram_percentile(&result->response, 0.95) /
                  (double)MAX(TAIL_LIMIT, 2 * criterion.threshold);
    return fmax(fmax(backlog, lost), tail);
}

/* A run that kept its schedule overall is not marked as limited by nfsplay, even if it came close
 * enough for that to decide the response time. In doubt, the server is not blamed. */
static TrialVerdict blame(const Result *result)
{
    bool late = result->own_lateness > result->response.sum * OWN_LATENESS_LIMIT;
    bool overworked = (double)result->busy > (double)result->elapsed * BUSY_LIMIT;
    bool ours = result->likely_limit == LIMIT_GENERATOR || late || overworked;
    return ours ? VERDICT_GENERATOR : VERDICT_SATURATED;
}

Trial trial_judge(const Result *result, double rate, Nanos duration, Criterion criterion)
{
    double due = fmax((double)op_counts_total(&result->ops), 1);
    double threshold_ms = milliseconds(criterion.threshold);
    Trial trial = {
        .rate = rate,
        .achieved = (double)result->ops.matched / clock_seconds(MAX(result->elapsed, duration)),
        .judged_ms = trial_statistic_ms(&result->response, criterion.percentile),
        .mean_ms = trial_statistic_ms(&result->response, 0),
        .p50_ms = trial_statistic_ms(&result->response, 0.5),
        .p95_ms = trial_statistic_ms(&result->response, 0.95),
        .p99_ms = trial_statistic_ms(&result->response, 0.99),
        .latency_ms = trial_statistic_ms(&result->latency, 0),
        .failed = (double)result->ops.failed / due,
        .cut_off = (double)result->skips[SKIP_CUT_OFF] / due,
        .mismatched = (double)result->ops.mismatched / due,
        .skipped = (double)(result->ops.skipped - result->skips[SKIP_CUT_OFF]) / due,
        .version_needed = validity_version_needed(result),
        .copies = 1,
        .played = 1,
        .was_wrong = result->wrong_answers.count > 0,
    };
    /* Only a server that is slow or silent can have overload as the cause of its errors. */
    bool is_wrong = validity_wrong_share(result) > MOST_WRONG_SHARE;
    bool is_pressed = trial.judged_ms > threshold_ms || result->ops.failed > 0;
    double over = excess(result, duration, criterion);
    if (over > 1)
        trial.judged_ms = fmax(trial.judged_ms, threshold_ms * over);
    trial.verdict = trial.was_wrong || (is_wrong && !is_pressed) ? VERDICT_INVALID
                    : trial.judged_ms > threshold_ms             ? blame(result)
                    : is_wrong                                   ? VERDICT_INVALID
                                                                 : VERDICT_SUSTAINED;
    return trial;
}

bool trial_is_sound(const Trial *trial)
{
    return trial->verdict != VERDICT_INVALID && trial->mismatched <= MOST_WRONG_SHARE &&
           trial->failed == 0;
}

const char *verdict_name(TrialVerdict verdict)
{
    static const char *const names[VERDICT_COUNT] = {"sustained", "saturated", "generator",
                                                     "trace",     "invalid",   "space"};
    return names[verdict];
}

const Trial *trials_best(const TrialList *trials)
{
    const Trial *best = NULL;
    ARRAY_EACH(trial, trials)
        if (trial->verdict == VERDICT_SUSTAINED && (!best || trial->achieved > best->achieved))
            best = trial;
    return best;
}

double trials_overall_response_ms(const TrialList *trials)
{
    Trial last = {0};
    double area = 0;
    ARRAY_EACH(trial, trials) {
        if (trial->verdict != VERDICT_SUSTAINED || trial->achieved <= last.achieved)
            continue;
        area += (trial->achieved - last.achieved) * (trial->mean_ms + last.mean_ms) / 2;
        last = *trial;
    }
    return last.achieved > 0 ? area / last.achieved : NAN;
}
