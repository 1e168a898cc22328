#include "tools/search/recommendation.h"

#include <math.h>
#include <stdio.h>

#include "tools/report/format.h"

#define OVERALL METRIC_COUNT
enum { NO_SERVER = SERVER_LIMIT };

typedef struct Lead {
    char text[160];
} Lead;

static Comparison against(const Comparison *comparison, size_t baseline)
{
    Comparison turned = *comparison;
    turned.baseline = baseline;
    return turned;
}

/* Whether the server has this standing against every other. */
static bool stands(const Comparison *comparison, size_t server, Metric metric, Standing standing)
{
    for (size_t other = 0; other < comparison->servers; other++) {
        const Comparison pair = against(comparison, other);
        if (other != server &&
            standing != (metric == OVERALL ? comparison_standing(&pair, server)
                                           : comparison_difference(&pair, server, metric).standing))
            return false;
    }
    return true;
}

static size_t leader(const Comparison *comparison, Metric metric)
{
    for (size_t server = 0; server < comparison->servers; server++)
        if (stands(comparison, server, metric, STANDING_FASTER))
            return server;
    return NO_SERVER;
}

/* By how much the leader beats its nearest rival. */
static Lead lead_of(const Comparison *comparison, size_t server, Metric metric)
{
    Difference least = {.change = INFINITY};
    for (size_t other = 0; other < comparison->servers; other++) {
        const Comparison pair = against(comparison, other);
        const Difference difference = comparison_difference(&pair, server, metric);
        if (other != server && fabs(difference.change) < fabs(least.change))
            least = difference;
    }
    const char *bound = least.value_is_bound || comparison->servers > 2 ? "at least " : "";
    const Figure share = format_figure(fabs(least.change), FORMAT_SHARE);
    Lead lead;
    if (metric != METRIC_THROUGHPUT)
        snprintf(lead.text, sizeof lead.text, "%s in %s%s less time",
                 metric == METRIC_RUN_TIME ? "does the work" : "answers", bound, share.text);
    else if (least.change < 1)
        snprintf(lead.text, sizeof lead.text, "can carry %s%s more", bound, share.text);
    else
        snprintf(lead.text, sizeof lead.text, "can carry %s%s times as much", bound,
                 format_figure(round(10 * (1 + least.change)) / 10, FORMAT_NUMBER).text);
    return lead;
}

/* The figure that stands for a server's speed, as against its capacity. */
static Metric speed_metric(const Comparison *comparison)
{
    if (comparison->is_paced || comparison->asks_both)
        return METRIC_RUN_TIME;
    return leader(comparison, METRIC_RESPONSE) != NO_SERVER ? METRIC_RESPONSE : METRIC_LATENCY;
}

static const char *what_is_open(const Comparison *comparison, bool knows_speed, bool knows_capacity)
{
    size_t bounds = 0;
    bool has_rates = false;
    for (size_t server = 0; server < comparison->servers; server++) {
        bounds += comparison_is_bound(comparison, server);
        has_rates |= comparison_sample(comparison, server, METRIC_THROUGHPUT).count > 0;
    }
    if (has_rates && !knows_capacity && bounds > 0)
        return bounds == comparison->servers
                   ? "no server was pressed to its limit, so any of them may carry the most"
                   : "not every server was pressed to its limit, so it is not known which can "
                     "carry more";
    if (knows_speed)
        return "the trials do not show which can carry more";
    return knows_capacity ? "the trials do not show which does the work sooner"
                          : "the trials do not show a best server";
}

static json_t *recommend(const Comparison *comparison)
{
    Metric speed = speed_metric(comparison);
    size_t best = leader(comparison, OVERALL);
    size_t quickest = leader(comparison, speed);
    size_t largest = leader(comparison, METRIC_THROUGHPUT);
    const Lead by_speed = quickest != NO_SERVER ? lead_of(comparison, quickest, speed) : (Lead){""};
    const Lead by_size =
        largest != NO_SERVER ? lead_of(comparison, largest, METRIC_THROUGHPUT) : (Lead){""};
    if (comparison->unsound)
        return json_string(
            "There is no recommendation, since the servers did not do the same work.");
    if (best != NO_SERVER && (best == quickest || best == largest))
        return json_sprintf("Choose %s: it %s%s%s.", comparison_name(comparison, best),
                            best == quickest ? by_speed.text : "",
                            quickest == largest ? " and " : "",
                            best == largest ? by_size.text : "");
    if (quickest != NO_SERVER && largest != NO_SERVER && quickest != largest)
        return json_sprintf(
            "No server is best in every way: choose %s for speed, since it %s, or %s "
            "for growth, since it %s.",
            comparison_name(comparison, quickest), by_speed.text,
            comparison_name(comparison, largest), by_size.text);
    if (stands(comparison, 0, OVERALL, STANDING_SAME))
        return json_string(
            "The servers show no measurable difference on this load, so choose on other grounds.");
    const char *open = what_is_open(comparison, quickest != NO_SERVER, largest != NO_SERVER);
    if (quickest == NO_SERVER && largest == NO_SERVER)
        return json_sprintf("There is no recommendation, since %s.", open);
    return json_sprintf("There is no recommendation: %s %s, but %s.",
                        comparison_name(comparison, MIN(quickest, largest)),
                        quickest != NO_SERVER ? by_speed.text : by_size.text, open);
}

void recommendation_add(json_t *document, const Comparison *comparison)
{
    json_object_set_new(document, "recommendation", recommend(comparison));
}
