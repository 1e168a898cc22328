#include "tools/search/comparison.h"

#include <math.h>

#include "tools/search/trial.h"

/* Two copies of one server differ by about this much for good, by where their threads and memory
 * happen to lie. Enough rounds would prove that, and it would mean nothing. */
#define NEGLIGIBLE 0.01
/* An interval that reaches beyond this ratio, either way, does not show that servers are alike. */
#define WIDEST_ALIKE 1.2
/* At a server that limits the rate, calls take at least this many times as long as at their pace.
 * With the depth used up, a busy host alone can slow them by more than the first. */
#define LEAST_QUEUEING 1.5
#define LEAST_QUEUEING_AT_DEPTH 3.0
enum { MOST_TRIALS_NEEDED = 1000 };

RoundFigures reading_of(const Result *result, bool full_speed, double percentile)
{
    RoundFigures reading = {0};
    for (Op op = 0; op < OP_COUNT; op++)
        reading.values[op] = trial_statistic_ms(&result->by_op[op].latency, percentile);
    reading.values[METRIC_LATENCY] = trial_statistic_ms(&result->latency, percentile);
    reading.is_bound = result->likely_limit != LIMIT_SERVER;
    reading.fills_depth = result->latency.sum > 0.5 * result->depth * (double)result->elapsed;
    if (full_speed && result->elapsed > 0)
        reading.values[METRIC_THROUGHPUT] = result_rate(result);
    /* What nfsplay held back says nothing about the server. */
    if (!full_speed && result->elapsed > 0 && result->limited_by != LIMIT_GENERATOR)
        reading.values[METRIC_RESPONSE] = trial_statistic_ms(&result->response, percentile);
    return reading;
}

void reading_add_paced(RoundFigures *reading, const Result *result, double percentile)
{
    const RoundFigures full = *reading;
    *reading = reading_of(result, false, percentile);
    reading->values[METRIC_RESPONSE] = 0;
    reading->values[METRIC_THROUGHPUT] = full.values[METRIC_THROUGHPUT];
    double queueing = full.fills_depth ? LEAST_QUEUEING_AT_DEPTH : LEAST_QUEUEING;
    bool has_queued = result->likely_limit == LIMIT_SERVER ||
                      full.values[METRIC_LATENCY] >= queueing * reading->values[METRIC_LATENCY];
    reading->is_bound = full.is_bound || !has_queued;
    if (result->limited_by != LIMIT_GENERATOR && isfinite(result_slowdown(result)))
        reading->values[METRIC_RUN_TIME] = clock_seconds(result->elapsed);
}

const char *comparison_name(const Comparison *comparison, size_t server)
{
    static const char letters[SERVER_LIMIT][2] = {"A", "B", "C", "D", "E", "F", "G", "H"};
    return comparison->labels[server] ? comparison->labels[server] : letters[server];
}

size_t comparison_server_at(const Comparison *comparison, size_t round, size_t turn)
{
    return (round + turn) % comparison->servers;
}

static size_t count_measured(const Comparison *comparison, size_t first, size_t end)
{
    size_t count = 0;
    for (size_t metric = first; metric < end; metric++) {
        bool measured = false;
        for (size_t round = 0; round < comparison->rounds; round++)
            measured |= comparison->readings[round * comparison->servers].values[metric] > 0;
        count += measured;
    }
    return MAX(count, 1);
}

/* Among twenty intervals at 95%, one is wrong by chance. So the allowed risk is shared out
 * (Bonferroni): half among the overall figures, and half among the operations. */
static double confidence_for(const Comparison *comparison, Metric metric)
{
    size_t peers = metric < METRIC_LATENCY
                       ? count_measured(comparison, 0, METRIC_LATENCY)
                       : count_measured(comparison, METRIC_LATENCY, METRIC_COUNT);
    return 1 - (1 - comparison->confidence) / (double)(2 * peers * (comparison->servers - 1));
}

/* The interval is of logarithms. */
static Standing standing_of(Interval interval, Metric metric)
{
    bool rose = interval.low > log1p(NEGLIGIBLE);
    if (rose || interval.high < log1p(-NEGLIGIBLE))
        return rose == (metric == METRIC_THROUGHPUT) ? STANDING_FASTER : STANDING_SLOWER;
    return fmax(interval.high, -interval.low) <= log(WIDEST_ALIKE) ? STANDING_SAME
                                                                   : STANDING_INCONCLUSIVE;
}

/* If further rounds had the same mean and spread. */
static unsigned trials_needed(const Sample *ratios, double confidence, Metric metric)
{
    Sample more = *ratios;
    do {
        more.count = MIN(more.count + 1 + more.count / 8, MOST_TRIALS_NEEDED);
        more.squares = ratios->squares / (ratios->count - 1) * (more.count - 1);
    } while (more.count < MOST_TRIALS_NEEDED &&
             standing_of(sample_interval(&more, confidence), metric) == STANDING_INCONCLUSIVE);
    return more.count;
}

bool comparison_is_bound(const Comparison *comparison, size_t server)
{
    size_t bounds = 0;
    for (size_t round = 0; round < comparison->rounds; round++)
        bounds += comparison->readings[round * comparison->servers + server].is_bound;
    return 2 * bounds >= comparison->rounds;
}

static double figure_of(const Comparison *comparison, size_t round, size_t server, Metric metric,
                        bool takes_bounds)
{
    const RoundFigures *reading = &comparison->readings[round * comparison->servers + server];
    double figure = reading->values[metric];
    bool is_usable = figure > 1e-30 && figure < 1e30; /* a saved result may hold anything */
    return is_usable && (metric != METRIC_THROUGHPUT || !reading->is_bound || takes_bounds) ? figure
                                                                                            : 0;
}

Sample comparison_sample(const Comparison *comparison, size_t server, Metric metric)
{
    Sample sample = {0};
    bool is_bound = comparison_is_bound(comparison, server);
    for (size_t round = 0; round < comparison->rounds; round++) {
        double figure = figure_of(comparison, round, server, metric, is_bound);
        if (figure > 0)
            sample_add(&sample, log(figure));
    }
    return sample;
}

/* A lower bound can show that its server carries more than another, but never less or as much. */
static bool rests_on_bound(const Difference *difference)
{
    return (difference->baseline_is_bound &&
            (difference->standing != STANDING_SLOWER || difference->value_is_bound)) ||
           (difference->value_is_bound && difference->standing != STANDING_FASTER);
}

Difference comparison_difference(const Comparison *comparison, size_t server, Metric metric)
{
    Sample baseline = {0};
    Sample ratios = {0};
    bool is_rate = metric == METRIC_THROUGHPUT;
    bool baseline_is_bound = is_rate && comparison_is_bound(comparison, comparison->baseline);
    bool value_is_bound = is_rate && comparison_is_bound(comparison, server);
    for (size_t round = 0; round < comparison->rounds; round++) {
        double first =
            figure_of(comparison, round, comparison->baseline, metric, baseline_is_bound);
        double second = figure_of(comparison, round, server, metric, value_is_bound);
        if (first > 0 && second > 0) {
            sample_add(&baseline, log(first));
            sample_add(&ratios, log(second / first));
        }
    }
    if (ratios.count == 0)
        return (Difference){0};
    double confidence = confidence_for(comparison, metric);
    Interval interval = sample_interval(&ratios, confidence);
    double margin = comparison->margins
                        ? fmax(comparison->margins[server].values[metric],
                               comparison->margins[comparison->baseline].values[metric])
                        : NAN;
    if (isfinite(margin))
        interval = (Interval){ratios.mean - margin, ratios.mean + margin};
    Difference difference = {.pairs = ratios.count,
                             .baseline = exp(baseline.mean),
                             .value = exp(baseline.mean + ratios.mean),
                             .change = expm1(ratios.mean),
                             .interval = {expm1(interval.low), expm1(interval.high)},
                             .baseline_is_bound = baseline_is_bound,
                             .value_is_bound = value_is_bound};
    difference.standing =
        ratios.count < 2 && !isfinite(margin) ? STANDING_UNKNOWN : standing_of(interval, metric);
    if (comparison_is_unsound(comparison, server) || rests_on_bound(&difference))
        difference.standing = STANDING_INCONCLUSIVE;
    else if (difference.standing == STANDING_INCONCLUSIVE && ratios.count > 1)
        difference.trials_needed = trials_needed(&ratios, confidence, metric);
    return difference;
}

/* Whether a server that looks better in one way may still be worse in the other. */
static bool is_undecided(const Comparison *comparison, size_t server)
{
    const Difference rate = comparison_difference(comparison, server, METRIC_THROUGHPUT);
    if (comparison->asks_both)
        return rate.standing < STANDING_SAME ||
               comparison_difference(comparison, server, METRIC_RUN_TIME).standing < STANDING_SAME;
    /* Calls queued at only one of them, so their latencies say nothing either. */
    return rate.standing == STANDING_INCONCLUSIVE && rate.baseline_is_bound != rate.value_is_bound;
}

Standing comparison_standing(const Comparison *comparison, size_t server)
{
    bool seen[STANDING_COUNT] = {0};
    for (Metric metric = comparison->is_paced ? METRIC_THROUGHPUT : METRIC_LATENCY;
         metric < METRIC_COUNT; metric++) {
        const Difference difference = comparison_difference(comparison, server, metric);
        seen[difference.standing] |= !(difference.baseline_is_bound && difference.value_is_bound);
    }
    if (comparison_is_unsound(comparison, server) ||
        ((comparison->rounds > 1 || comparison->margins) && is_undecided(comparison, server)))
        return STANDING_INCONCLUSIVE;
    if (seen[STANDING_FASTER])
        return seen[STANDING_SLOWER] ? STANDING_MIXED : STANDING_FASTER;
    if (seen[STANDING_SLOWER])
        return STANDING_SLOWER;
    if (seen[STANDING_INCONCLUSIVE])
        return STANDING_INCONCLUSIVE;
    return seen[STANDING_SAME] ? STANDING_SAME : STANDING_UNKNOWN;
}
