#include "tools/search/comparison_json.h"

#include <math.h>
#include <stdio.h>

#include "tools/report/document.h"
#include "tools/report/format.h"
#include "tools/search/recommendation.h"
#include "tools/search/trial_json.h"

static const char *const verdicts[STANDING_COUNT] = {
    "too few trials", "inconclusive", "no measurable difference", "faster", "slower", "mixed"};

static const char *metric_name(Metric metric)
{
    static const char *const overall[] = {"latency", "response", "throughput", "run_time"};
    return metric < METRIC_LATENCY ? op_name((Op)metric) : overall[metric - METRIC_LATENCY];
}

static json_t *difference_json(const Difference *difference, Metric metric)
{
    json_t *bounds = metric == METRIC_THROUGHPUT
                         ? json_pack("{s:b, s:b}", "baseline", difference->baseline_is_bound,
                                     "value", difference->value_is_bound)
                         : NULL;
    return json_pack(
        "{s:s, s:f, s:f, s:f, s:o, s:i, s:s, s:o, s:o*}", "unit",
        metric == METRIC_THROUGHPUT ? "op/s"
        : metric == METRIC_RUN_TIME ? "s"
                                    : "ms",
        "baseline", difference->baseline, "value", difference->value, "change", difference->change,
        "interval", interval_json(difference->interval), "pairs", (int)difference->pairs, "verdict",
        verdicts[difference->standing], "trials_needed",
        difference->trials_needed ? json_count(difference->trials_needed) : json_null(),
        "lower_bound", bounds);
}

/* How the throughput was taken, as the start of a sentence. */
static const char *pace_of(const Comparison *comparison)
{
    return comparison->has_think_time ? "With these clients" : "At full speed";
}

/* Returns false, and says nothing, unless one of the two rates is only a lower bound. */
static bool quote_bounds(json_t *document, const Comparison *comparison, size_t server)
{
    const Difference rate = comparison_difference(comparison, server, METRIC_THROUGHPUT);
    if (!rate.baseline_is_bound && !rate.value_is_bound)
        return false;
    /* Clients that think get just that rate, whatever the server could carry. */
    const char *at_least = comparison->has_think_time ? "" : "at least ";
    document_conclude(
        document, "%s, %s carries %s%s calls a second, and %s %s%s%s.", pace_of(comparison),
        comparison_name(comparison, server), rate.value_is_bound ? at_least : "",
        format_figure(rate.value, FORMAT_NUMBER).text, comparison_name(comparison, 0),
        rate.baseline_is_bound ? at_least : "", format_figure(rate.baseline, FORMAT_NUMBER).text,
        rate.standing < STANDING_SAME ? ", which does not show which can carry more" : "");
    return true;
}

static void quote_figures(json_t *document, const Comparison *comparison, size_t server)
{
    for (Metric metric = METRIC_THROUGHPUT; metric >= METRIC_LATENCY; metric--) {
        Difference difference = comparison_difference(comparison, server, metric);
        const char *subject = metric == METRIC_THROUGHPUT ? "Its throughput"
                              : metric == METRIC_RESPONSE ? "Its response time"
                              : comparison->latency_is_queueing
                                  ? "Its latency at full speed, which is mostly time in a queue,"
                                  : "Its latency";
        if (metric == METRIC_THROUGHPUT && quote_bounds(document, comparison, server))
            continue;
        if (difference.standing >= STANDING_SAME)
            document_conclude(document, "%s is %s %s (%s to %s).", subject,
                              format_figure(fabs(difference.change), FORMAT_SHARE).text,
                              difference.change < 0 ? "lower" : "higher",
                              format_figure(difference.interval.low, FORMAT_CHANGE).text,
                              format_figure(difference.interval.high, FORMAT_CHANGE).text);
    }
}

/* One of the two questions about a trace: how long the work takes, and how much the server carries.
 */
static void answer(json_t *document, const Comparison *comparison, size_t server, Metric metric)
{
    const Difference difference = comparison_difference(comparison, server, metric);
    const Figure low = format_figure(difference.interval.low, FORMAT_CHANGE);
    const Figure high = format_figure(difference.interval.high, FORMAT_CHANGE);
    const Figure change = format_figure(fabs(difference.change), FORMAT_SHARE);
    const char *figure =
        metric == METRIC_RUN_TIME ? "how long the work takes" : "how much the server can carry";
    const char *name = comparison_name(comparison, server);
    if (metric == METRIC_THROUGHPUT && quote_bounds(document, comparison, server))
        return;
    if (difference.standing == STANDING_UNKNOWN)
        document_conclude(document, "Too few trials show %s.", figure);
    else if (difference.standing == STANDING_INCONCLUSIVE)
        document_conclude(document,
                          "The trials varied too much to show %s. That would take about %u trials.",
                          figure, difference.trials_needed);
    else if (difference.standing == STANDING_SAME)
        document_conclude(document, "Any difference in %s lies between %s and %s.", figure,
                          low.text, high.text);
    else if (metric == METRIC_RUN_TIME)
        document_conclude(document, "The work takes %s %s time on %s (%s to %s): %s against %s.",
                          change.text, difference.change < 0 ? "less" : "more", name, low.text,
                          high.text, format_figure(difference.value, FORMAT_SECONDS).text,
                          format_figure(difference.baseline, FORMAT_SECONDS).text);
    else
        document_conclude(document, "%s, %s carries %s %s calls a second (%s to %s).",
                          pace_of(comparison), name, change.text,
                          difference.change < 0 ? "fewer" : "more", low.text, high.text);
}

/* An interval that holds zero still says how large a difference could have been missed. */
static void quote_reach(json_t *document, const Comparison *comparison, size_t server)
{
    Interval latency = comparison_difference(comparison, server, METRIC_LATENCY).interval;
    document_conclude(document, "Any difference in %s lies between %s and %s.",
                      comparison->latency_is_queueing ? "latency at full speed" : "latency",
                      format_figure(latency.low, FORMAT_CHANGE).text,
                      format_figure(latency.high, FORMAT_CHANGE).text);
    for (Metric metric = 0; metric < METRIC_LATENCY; metric++) {
        Standing standing = comparison_difference(comparison, server, metric).standing;
        if (standing > STANDING_SAME)
            document_conclude(document, "%s is %s at %s, however.",
                              comparison_name(comparison, server), verdicts[standing],
                              metric_name(metric));
    }
}

static unsigned trials_needed(const Comparison *comparison, size_t server)
{
    unsigned most = 0;
    for (Metric metric = comparison->is_paced ? METRIC_THROUGHPUT : METRIC_LATENCY;
         metric < METRIC_COUNT; metric++)
        most = MAX(most, comparison_difference(comparison, server, metric).trials_needed);
    return most;
}

static void conclude_server(json_t *document, const Comparison *comparison, size_t server)
{
    Standing standing = comparison_standing(comparison, server);
    const char *name = comparison_name(comparison, server);
    const char *baseline = comparison_name(comparison, 0);
    if (comparison_is_unsound(comparison, server)) {
        document_conclude(document,
                          "%s cannot be compared with %s, since they did not do the same work.",
                          name, baseline);
        return;
    }
    if (standing == STANDING_UNKNOWN) {
        document_conclude(document, "There were too few trials to compare %s with %s.", name,
                          baseline);
        return;
    }
    unsigned needed = trials_needed(comparison, server);
    if (standing == STANDING_INCONCLUSIVE && needed > 0 && !comparison->is_saved)
        document_advise(
            document,
            "To settle whether %s is faster, give about --trials %u, or make the trials longer.",
            name, needed);
    if (standing == STANDING_INCONCLUSIVE)
        document_conclude(
            document, "The comparison of %s with %s is inconclusive.%s", name, baseline,
            comparison->is_saved ? " It needs more runs, or longer or heavier ones." : "");
    else if (standing == STANDING_SAME)
        document_conclude(document, "Overall there is no measurable difference between %s and %s.",
                          name, baseline);
    else
        document_conclude(document, "%s is %s than %s.", name,
                          standing == STANDING_MIXED ? "in one way faster and in another slower"
                                                     : verdicts[standing],
                          baseline);
    if (comparison->is_paced || comparison->asks_both) {
        if (!comparison->is_saved || standing != STANDING_INCONCLUSIVE)
            answer(document, comparison, server, METRIC_RUN_TIME);
        if (!comparison->is_saved)
            answer(document, comparison, server, METRIC_THROUGHPUT);
    } else if (standing == STANDING_SAME &&
               comparison_difference(comparison, server, METRIC_LATENCY).pairs == 0) {
        answer(document, comparison, server, METRIC_THROUGHPUT);
    } else if (standing == STANDING_SAME) {
        quote_reach(document, comparison, server);
    } else if (standing != STANDING_INCONCLUSIVE) {
        quote_figures(document, comparison, server);
    } else {
        quote_bounds(document, comparison, server);
    }
}

static json_t *server_json(const Comparison *comparison, size_t server)
{
    json_t *overall = json_object();
    json_t *by_op = json_object();
    for (Metric metric = 0; metric < METRIC_COUNT; metric++) {
        Difference difference = comparison_difference(comparison, server, metric);
        if (difference.pairs > 0)
            json_object_set_new(metric < METRIC_LATENCY ? by_op : overall, metric_name(metric),
                                difference_json(&difference, metric));
    }
    unsigned needed = trials_needed(comparison, server);
    return json_pack(
        "{s:o, s:s, s:o, s:s, s:o, s:o}", "server", json_sprintf("%c", server_letter(server)),
        "label", comparison_name(comparison, server), "trials_needed",
        needed ? json_count(needed) : json_null(), "verdict",
        verdicts[comparison_standing(comparison, server)], "overall", overall, "by_op", by_op);
}

/* The geometric mean, with its interval where there are enough figures for one. */
static void set_estimate(json_t *server, const char *key, const char *interval_key,
                         Sample logarithms, double confidence)
{
    const Interval interval = sample_interval(&logarithms, confidence);
    if (logarithms.count > 0)
        document_set(server, key, exp(logarithms.mean));
    if (logarithms.count > 1)
        json_object_set_new(server, interval_key,
                            interval_json((Interval){exp(interval.low), exp(interval.high)}));
}

void comparison_add_trial(json_t *document, size_t server, size_t round, json_t *run,
                          const RoundFigures *figures)
{
    static const char *const copied[] = {"ops_per_s",  "mb_per_s", "latency_us", "response_us",
                                         "limited_by", "copies",   "by_load"};
    json_t *trial = json_pack("{s:i, s:o}", "round", (int)round + 1, "server",
                              json_sprintf("%c", server_letter(server)));
    for (size_t i = 0; i < COUNT_OF(copied); i++)
        json_object_set(trial, copied[i], field(run, copied[i]));
    if (field(run, "peak_ops_per_s"))
        json_object_set(trial, "ops_per_s", field(run, "peak_ops_per_s"));
    else
        document_set(trial, "latency_ms", figures->values[METRIC_LATENCY]);
    double run_time = figures->values[METRIC_RUN_TIME];
    if (field(run, "critical_path"))
        document_set(trial, "run_time_s", run_time > 0 ? run_time : NAN);
    json_array_append_new(field(document, "trials"), trial);
}

json_t *comparison_add_server(json_t *document, const Comparison *comparison, size_t server,
                              const char *target)
{
    json_t *row = json_pack("{s:o, s:s, s:s}", "server", json_sprintf("%c", server_letter(server)),
                            "label", comparison_name(comparison, server), "target", target);
    Sample tails = {0};
    JSON_EACH(trial, field(document, "trials"))
        if (field_is(trial, "server", field_text(row, "server")) &&
            field_number(trial, "latency_us.p99") > 0)
            sample_add(&tails, log(field_number(trial, "latency_us.p99")));
    set_estimate(row, "elapsed_s", "elapsed_interval_s",
                 comparison_sample(comparison, server, METRIC_RUN_TIME), comparison->confidence);
    set_estimate(row, "p99_us", "p99_interval_us", tails, comparison->confidence);
    set_estimate(row, "ops_per_s", "ops_per_s_interval",
                 comparison_sample(comparison, server, METRIC_THROUGHPUT), comparison->confidence);
    if (field(row, "ops_per_s"))
        json_object_set_new(row, "lower_bound",
                            json_boolean(comparison_is_bound(comparison, server)));
    json_array_append_new(field(document, "servers"), row);
    return row;
}

void comparison_conclude(json_t *document, const Comparison *comparison)
{
    json_t *comparisons = json_array();
    for (size_t server = 1; server < comparison->servers; server++) {
        json_array_append_new(comparisons, server_json(comparison, server));
        conclude_server(document, comparison, server);
    }
    document_set(document, "confidence", comparison->confidence);
    document_set(document, "rounds", (double)comparison->rounds);
    if (comparison->latency_is_queueing) {
        document_note(
            document,
            "These latencies were taken at full speed, where calls mostly wait behind each other.");
        document_advise(document, "To compare the servers' own latency, %s.",
                        comparison->is_saved ? "save runs at a set rate" : "set a --rate");
    }
    recommendation_add(document, comparison);
    json_object_set_new(document, "comparisons", comparisons);
}
