/* Several results side by side. */
#include "tools/report/pages/page.h"

static const Column overview_columns[] = {
    {"Result", "result", FORMAT_TEXT},
    {"Kind", "kind", FORMAT_TEXT, SHOW_IF_VARIED},
    {"Load", "loads.0.name", FORMAT_TEXT, SHOW_IF_VARIED, "load"},
    {"Target", "target", FORMAT_TEXT, SHOW_IF_VARIED},
    {"Op/s", "ops_per_s", FORMAT_NUMBER},
    {"Latency", "latency_us.mean", FORMAT_US},
    {"p99", "latency_us.p99", FORMAT_US, SHOW_IF_WIDE},
    {"Limited by", "limited_by", FORMAT_TEXT, SHOW_IF_WIDE},
    {"Mismatched", "ops.mismatched", FORMAT_NUMBER, SHOW_IF_NOT_ZERO},
    {"Peak op/s", "peak_ops_per_s", FORMAT_NUMBER},
    {"At least", "least_ops_per_s", FORMAT_NUMBER},
    {"Sustained op/s", "sustained_ops_per_s", FORMAT_NUMBER},
    {"Overall Response Time", "overall_response_time_ms", FORMAT_MS, SHOW_IF_WIDE},
    {"Threshold", "threshold_ms", FORMAT_MS, SHOW_IF_WIDE},
    {"Calls", "calls", FORMAT_NUMBER},
    {0},
};

ReportTable overview_table(const json_t *results)
{
    ReportTable table = report_table_new(overview_columns);
    JSON_EACH(result, results) {
        json_t *row = report_table_add_row(&table, result);
        if (json_is_true(field(row, "lower_bound"))) {
            json_object_set(row, "least_ops_per_s", field(row, "peak_ops_per_s"));
            json_object_del(row, "peak_ops_per_s");
        }
    }
    return table;
}

/* Each result keeps its colour from chart to chart. */
static void begin_series(Chart *chart, const json_t *results, size_t index, unsigned drawing)
{
    chart_series(chart, field_text(json_array_get(results, index), "result"),
                 (Ink)(index % INK_COUNT), drawing);
}

static void draw_curves(FILE *out, const json_t *results)
{
    Chart chart = plots_curve_chart();
    JSON_EACH(result, results) {
        bool sweep = field_is(result, "kind", "sweep");
        begin_series(&chart, results, result_index, sweep ? DRAW_LINE | DRAW_MARKS : DRAW_MARKS);
        plot_curve(&chart, field(result, sweep ? "points" : "trials"));
    }
    chart_draw(out, &chart);
}

static void draw_percentiles(FILE *out, const json_t *results)
{
    Chart chart = plots_percentile_chart();
    JSON_EACH(result, results) {
        begin_series(&chart, results, result_index, DRAW_LINE);
        plot_percentiles(&chart, result, "latency_us");
    }
    chart_draw(out, &chart);
}

static void draw_operations(FILE *out, const json_t *results)
{
    Chart chart = plots_operation_chart();
    JSON_EACH(result, results) {
        begin_series(&chart, results, result_index, DRAW_MARKS);
        plot_operations(&chart, result, "latency_us.mean");
    }
    chart_draw(out, &chart);
}

void overview_body(FILE *out, const json_t *results)
{
    html(out,
         "<article>\n<p class='kind'><b>nfsplay report</b></p>\n<h1>Results side by side</h1>\n");
    JSON_EACH(result, results)
        html(out, "<p><b>%s.</b> %s</p>\n", field_text(result, "result"),
             field_text(result, "conclusion"));
    report_table_html(out, NULL, overview_table(results));
    html(out, "<div class='charts'>\n");
    draw_curves(out, results);
    draw_percentiles(out, results);
    html(out, "</div>\n");
    draw_operations(out, results);
    html(out, "<p class='aside'>Results of separate runs also differ by chance. To tell "
              "whether two servers really differ, use nfsplay compare.</p>\n</article>\n");
}
