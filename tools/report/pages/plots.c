#include "tools/report/pages/plots.h"

#include <math.h>

#include "tools/report/document.h"
#include "tools/report/html/html.h"

enum {
    BINS_PER_DECADE = 8,
    DECADES = 12,
    BINS = BINS_PER_DECADE * DECADES,
    MOST_OPERATIONS = 100,
};

#define SHORTEST_US 0.1 /* the start of the first bin */
#define LONGEST_TAIL 0.9999

void plot_items(Chart *chart, const json_t *items, const char *x, const char *y)
{
    JSON_EACH(item, items)
        chart_point(chart, field_number(item, x), field_number(item, y));
}

void plots_timeline(FILE *out, const json_t *document)
{
    const json_t *timeline = field(document, "timeline");
    const Axis time = {"Time from the start", FORMAT_SECONDS};
    if (json_array_size(timeline) < 2)
        return;
    html(out, "<h2>Over time</h2>\n<div class='charts'>\n");
    Chart rate = {"Throughput", .x = time, .y = {"Calls a second", FORMAT_NUMBER}};
    chart_series(&rate, NULL, INK_BLUE, DRAW_LINE);
    if (!field(document, "profile")) /* which shows the rate by whole seconds */
        plot_items(&rate, timeline, "time_s", "ops_per_s");
    chart_draw(out, &rate);

    Chart latency = {"Latency", .x = time, .y = {"Latency (log scale)", FORMAT_US, SCALE_LOG}};
    chart_series(&latency, "mean", INK_BLUE, DRAW_LINE);
    plot_items(&latency, timeline, "time_s", "latency_mean_us");
    chart_series(&latency, "slowest call", INK_ORANGE, DRAW_LINE | DRAW_THIN);
    plot_items(&latency, timeline, "time_s", "latency_max_us");
    chart_draw(out, &latency);
    html(out, "</div>\n");
}

static const json_t *buckets_of(const json_t *document, const char *times)
{
    return field(field(document, "buckets"), times);
}

static double count_calls(const json_t *buckets)
{
    double calls = 0;
    JSON_EACH(bucket, buckets)
        calls += field_number(bucket, "1");
    return calls;
}

Chart plots_percentile_chart(void)
{
    return (Chart){"Percentiles",
                   .x = {"Share of calls that were faster", FORMAT_SHARE, SCALE_TAIL},
                   .y = {"Time (log scale)", FORMAT_US, SCALE_LOG}};
}

void plot_percentiles(Chart *chart, const json_t *document, const char *times)
{
    const json_t *buckets = buckets_of(document, times);
    double calls = count_calls(buckets);
    double faster = 0;
    double reached = -1;
    JSON_EACH(bucket, buckets) {
        double time = field_number(bucket, "0");
        if (reached < LONGEST_TAIL)
            chart_point(chart, fmin(faster / calls, LONGEST_TAIL), time);
        reached = faster / calls;
        faster += field_number(bucket, "1");
    }
}

/* The document's buckets are too fine to show a shape; these bins are a third wide. */
static void plot_histogram(Chart *chart, const json_t *document, const char *times)
{
    const json_t *buckets = buckets_of(document, times);
    double calls = count_calls(buckets);
    double shares[BINS] = {0};
    int first = BINS;
    int last = -1;
    JSON_EACH(bucket, buckets) {
        double place = log10(field_number(bucket, "0") / SHORTEST_US) * BINS_PER_DECADE;
        int bin = (int)fmin(fmax(place, 1), BINS - 2);
        shares[bin] += field_number(bucket, "1") / calls;
        first = MIN(first, bin - 1);
        last = MAX(last, bin + 1);
    }
    for (int bin = first; bin <= last; bin++)
        chart_point(chart, SHORTEST_US * exp10((bin + 0.5) / BINS_PER_DECADE), shares[bin]);
}

static void draw_times(FILE *out, const json_t *document, Chart chart,
                       void (*plot)(Chart *, const json_t *, const char *))
{
    chart_series(&chart, "latency", INK_BLUE, DRAW_LINE);
    plot(&chart, document, "latency_us");
    if (field_number(document, "lateness_us.max") > 0) {
        chart_series(&chart, "response time", INK_VERMILION, DRAW_LINE);
        plot(&chart, document, "response_us");
    }
    chart_series(&chart, "latency as traced", field(document, "latency_us") ? INK_GREEN : INK_BLUE,
                 DRAW_LINE);
    plot(&chart, document, "traced_latency_us");
    chart_draw(out, &chart);
}

void plots_distribution(FILE *out, const json_t *document)
{
    Chart histogram = {"Distribution", .x = {"Time (log scale)", FORMAT_US, SCALE_LOG},
                       .y = {"Share of calls", FORMAT_SHARE}};
    html(out, "<h2>How long calls took</h2>\n<div class='charts'>\n");
    draw_times(out, document, histogram, plot_histogram);
    draw_times(out, document, plots_percentile_chart(), plot_percentiles);
    html(out, "</div>\n");
}

Chart plots_operation_chart(void)
{
    return (Chart){"Latency by operation", .x = {"Mean latency (log scale)", FORMAT_US, SCALE_LOG}};
}

void plot_operations(Chart *chart, const json_t *document, const char *path)
{
    json_t *operations = field(document, "by_op");
    JSON_EACH_KEY(name, operations) {
        size_t row = 0;
        while (row < chart->rows.count && strcmp(chart->rows.items[row], name) != 0)
            row++;
        if (row == MOST_OPERATIONS)
            return;
        if (row == chart->rows.count)
            ARRAY_PUSH(&chart->rows, name);
        chart_point(chart, field_number(json_object_get(operations, name), path), (double)row);
    }
}

Chart plots_curve_chart(void)
{
    return (Chart){"Response time against throughput",
                   .x = {"Achieved throughput (op/s)", FORMAT_NUMBER},
                   .y = {"Mean response time (log scale)", FORMAT_MS, SCALE_LOG}};
}

void plot_curve(Chart *chart, const json_t *trials)
{
    JSON_EACH(trial, trials)
        if (field_is(trial, "verdict", "sustained") || field_is(trial, "verdict", "saturated"))
            chart_point(chart, field_number(trial, "ops_per_s"),
                        field_number(trial, "response_mean_ms"));
}
