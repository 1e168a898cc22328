#include "tools/search/comparison.h"

#include <math.h>

#include "tools/search/trial.h"

/* Two copies of one server differ by about this much for good, by where their threads and memory
 * happen to lie. Enough rounds would prove that, and it would mean nothing. */
#define NEGLIGIBLE 0.01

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
        reading.values[METRIC_THROUGHPUT] =
            (double)(result->ops.matched + result->ops.mismatched) / clock_seconds(result->elapsed);
    else
        reading.values[METRIC_RESPONSE] = trial_statistic_ms(&result->response, percentile);
    return reading;
}

void reading_add_paced(RoundFigures *reading, const Result *result, double percentile)
{
    double throughput = reading->values[METRIC_THROUGHPUT];
    *reading = reading_of(result, false, percentile);
    reading->values[METRIC_RESPONSE] = 0;
    reading->values[METRIC_THROUGHPUT] = throughput;
    if (result->limited_by != LIMIT_GENERATOR && isfinite(result_slowdown(result)))
        reading->values[METRIC_RUN_TIME] = clock_seconds(result->elapsed);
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

static Standing standing_of(const Difference *difference, Metric metric)
{
    if (difference->pairs < 2)
        return STANDING_UNKNOWN;
    bool rose = difference->interval.low > NEGLIGIBLE;
    if (!rose && difference->interval.high >= -NEGLIGIBLE)
        return STANDING_SAME;
    return rose == (metric == METRIC_THROUGHPUT) ? STANDING_FASTER : STANDING_SLOWER;
}

Difference comparison_difference(const Comparison *comparison, size_t server, Metric metric)
{
    Sample baseline = {0};
    Sample ratios = {0};
    for (size_t round = 0; round < comparison->rounds; round++) {
        const RoundFigures *readings = &comparison->readings[round * comparison->servers];
        if (readings[0].values[metric] > 0 && readings[server].values[metric] > 0) {
            sample_add(&baseline, log(readings[0].values[metric]));
            sample_add(&ratios, log(readings[server].values[metric] / readings[0].values[metric]));
        }
    }
    if (ratios.count == 0)
        return (Difference){0};
    Interval interval = sample_interval(&ratios, confidence_for(comparison, metric));
    Difference difference = {.pairs = ratios.count,
                             .baseline = exp(baseline.mean),
                             .value = exp(baseline.mean + ratios.mean),
                             .change = expm1(ratios.mean),
                             .interval = {expm1(interval.low), expm1(interval.high)}};
    difference.standing = standing_of(&difference, metric);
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
    return seen[STANDING_SAME] ? STANDING_SAME : STANDING_UNKNOWN;
}
