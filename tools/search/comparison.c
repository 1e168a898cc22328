#include "tools/search/comparison.h"

#include <math.h>

#include "tools/search/trial.h"

/* Two copies of one server differ by about this much for good, by where their threads and memory
 * happen to lie. Enough rounds would prove that, and it would mean nothing. */
#define NEGLIGIBLE 0.01
/* An interval that reaches beyond this ratio, either way, does not show that servers are alike. */
#define WIDEST_ALIKE 1.2
enum { MOST_TRIALS_NEEDED = 1000 };

RoundFigures reading_of(const Result *result, bool full_speed, double percentile)
{
    RoundFigures reading = {0};
    for (Op op = 0; op < OP_COUNT; op++)
        reading.values[op] = trial_statistic_ms(&result->by_op[op].latency, percentile);
    reading.values[METRIC_LATENCY] = trial_statistic_ms(&result->latency, percentile);
    /* What nfsplay held back says nothing about the server. */
    if (result->limited_by == LIMIT_GENERATOR || result->elapsed <= 0)
        return reading;
    if (full_speed)
        reading.values[METRIC_THROUGHPUT] = result_rate(result);
    else
        reading.values[METRIC_RESPONSE] = trial_statistic_ms(&result->response, percentile);
    return reading;
}

void reading_add_paced(RoundFigures *reading, const Result *result, double percentile)
{
    double throughput = reading->values[METRIC_THROUGHPUT];
    *reading = result ? reading_of(result, false, percentile) : (RoundFigures){0};
    reading->values[METRIC_RESPONSE] = 0;
    reading->values[METRIC_THROUGHPUT] = throughput;
    if (result && result->limited_by != LIMIT_GENERATOR && isfinite(result_slowdown(result)))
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

/* A saved result may hold anything. */
static bool is_usable(double figure)
{
    return figure > 1e-30 && figure < 1e30;
}

Difference comparison_difference(const Comparison *comparison, size_t server, Metric metric)
{
    Sample baseline = {0};
    Sample ratios = {0};
    for (size_t round = 0; round < comparison->rounds; round++) {
        const RoundFigures *readings = &comparison->readings[round * comparison->servers];
        if (is_usable(readings[0].values[metric]) && is_usable(readings[server].values[metric])) {
            sample_add(&baseline, log(readings[0].values[metric]));
            sample_add(&ratios, log(readings[server].values[metric] / readings[0].values[metric]));
        }
    }
    if (ratios.count == 0)
        return (Difference){0};
    double confidence = confidence_for(comparison, metric);
    Interval interval = sample_interval(&ratios, confidence);
    double margin = comparison->margins ? comparison->margins[server].values[metric] : NAN;
    if (isfinite(margin))
        interval = (Interval){ratios.mean - margin, ratios.mean + margin};
    Difference difference = {.pairs = ratios.count,
                             .baseline = exp(baseline.mean),
                             .value = exp(baseline.mean + ratios.mean),
                             .change = expm1(ratios.mean),
                             .interval = {expm1(interval.low), expm1(interval.high)}};
    difference.standing =
        ratios.count < 2 && !isfinite(margin) ? STANDING_UNKNOWN : standing_of(interval, metric);
    if (comparison_is_unsound(comparison, server))
        difference.standing = STANDING_INCONCLUSIVE;
    else if (difference.standing == STANDING_INCONCLUSIVE && ratios.count > 1)
        difference.trials_needed = trials_needed(&ratios, confidence, metric);
    return difference;
}

Standing comparison_standing(const Comparison *comparison, size_t server)
{
    bool seen[STANDING_COUNT] = {0};
    for (Metric metric = comparison->is_paced ? METRIC_THROUGHPUT : METRIC_LATENCY;
         metric < METRIC_COUNT; metric++)
        seen[comparison_difference(comparison, server, metric).standing] = true;
    if (seen[STANDING_FASTER])
        return seen[STANDING_SLOWER] ? STANDING_MIXED : STANDING_FASTER;
    if (seen[STANDING_SLOWER])
        return STANDING_SLOWER;
    if (seen[STANDING_INCONCLUSIVE] || comparison_is_unsound(comparison, server))
        return STANDING_INCONCLUSIVE;
    return seen[STANDING_SAME] ? STANDING_SAME : STANDING_UNKNOWN;
}
