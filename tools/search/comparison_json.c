#include "tools/search/comparison_json.h"

#include <math.h>
#include <stdio.h>

#include "tools/report/document.h"
#include "tools/report/format.h"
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
    return json_pack(
        "{s:s, s:f, s:f, s:f, s:o, s:i, s:s, s:o}", "unit",
        metric == METRIC_THROUGHPUT ? "op/s"
        : metric == METRIC_RUN_TIME ? "s"
                                    : "ms",
        "baseline", difference->baseline, "value", difference->value, "change", difference->change,
        "interval", interval_json(difference->interval), "pairs", (int)difference->pairs, "verdict",
        verdicts[difference->standing], "trials_needed",
        difference->trials_needed ? json_count(difference->trials_needed) : json_null());
}

static void quote_figures(json_t *document, const Comparison *comparison, size_t server)
{
    for (Metric metric = METRIC_THROUGHPUT; metric >= METRIC_LATENCY; metric--) {
        Difference difference = comparison_difference(comparison, server, metric);
        const char *subject = metric == METRIC_THROUGHPUT ? "Its throughput"
                              : metric == METRIC_RESPONSE ? "Its response time"
                              : comparison->latency_is_queueing
                                  ? "The time of a call at full speed, which is mostly queueing,"
                                  : "Its latency";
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
    if (difference.standing == STANDING_UNKNOWN)
        document_conclude(document, "Too few trials show %s.", figure);
    else if (difference.standing == STANDING_INCONCLUSIVE)
        document_conclude(document,
                          "The trials varied too much to show %s; that would take about %u.",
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
        document_conclude(document, "At full speed, %s carries %s %s calls a second (%s to %s).",
                          name, change.text, difference.change < 0 ? "fewer" : "more", low.text,
                          high.text);
}

/* An interval that holds zero still says how large a difference could have been missed. */
static void quote_reach(json_t *document, const Comparison *comparison, size_t server)
{
    Interval latency = comparison_difference(comparison, server, METRIC_LATENCY).interval;
    document_conclude(document, "Any difference in %s lies between %s and %s.",
                      comparison->latency_is_queueing ? "the time of a call at full speed"
                                                      : "latency",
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
    if (standing == STANDING_INCONCLUSIVE && comparison->is_saved)
        document_conclude(
            document,
            "The comparison of %s with %s is inconclusive. It needs more runs, or longer ones.",
            name, baseline);
    else if (standing == STANDING_INCONCLUSIVE)
        document_conclude(
            document,
            "The comparison of %s with %s is inconclusive. Run it with about --trials "
            "%u, or with longer trials.",
            name, baseline, trials_needed(comparison, server));
    else if (standing == STANDING_SAME)
        document_conclude(document, "Overall there is no measurable difference between %s and %s.",
                          name, baseline);
    else
        document_conclude(document, "%s is %s than %s.", name,
                          standing == STANDING_MIXED ? "in one way faster and in another slower"
                                                     : verdicts[standing],
                          baseline);
    if (comparison->is_paced) {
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

void comparison_add_server(json_t *document, const Comparison *comparison, size_t server,
                           const char *target)
{
    json_array_append_new(field(document, "servers"),
                          json_pack("{s:o, s:s, s:s}", "server",
                                    json_sprintf("%c", server_letter(server)), "label",
                                    comparison_name(comparison, server), "target", target));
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
    if (comparison->latency_is_queueing)
        document_note(document,
                      "These latencies were taken at full speed, where calls mostly wait behind "
                      "each other. To compare the servers' own latency, %s.",
                      comparison->is_saved ? "save runs at a set rate" : "set a --rate");
    json_object_set_new(document, "comparisons", comparisons);
}
