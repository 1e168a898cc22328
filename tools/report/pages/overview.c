/* Several results, arranged by server. */
#include <math.h>

#include "tools/report/by_server.h"
#include "tools/report/pages/page.h"

enum { NAMING_KEYS = 3 }; /* of a row that has no figure yet */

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
    {"Headroom", "headroom.copies", FORMAT_NUMBER},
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

static const char *server_of(const json_t *result)
{
    const char *target = field_text(result, "target");
    if (*field_text(result, "label"))
        return field_text(result, "label");
    return target + (strncmp(target, "nfs://", strlen("nfs://")) == 0 ? strlen("nfs://") : 0);
}

void overview_arrange(json_t *results)
{
    JSON_EACH(result, results) {
        size_t first = 0;
        while (strcmp(server_of(json_array_get(results, first)), server_of(result)) != 0)
            first++;
        document_set(field(result, ""), "rank", -(double)first);
    }
    document_sort(results, "rank");
}

/* Figures of different loads do not belong in one row. */
static json_t *load_of(const json_t *result)
{
    size_t loads = json_array_size(field(result, "loads"));
    double copies = field_number(result, "settings.copies");
    char more[64] = "";
    if (loads > 1)
        snprintf(more, sizeof more, " and %zu more", loads - 1);
    if (copies > 1 && field(result, "latency_us"))
        snprintf(more + strlen(more), sizeof more - strlen(more), ", %.6g copies", copies);
    return json_sprintf("%s%s", basename(field_text(result, "loads.0.name")), more);
}

static json_t *row_for(json_t *rows, const json_t *result)
{
    json_t *load = load_of(result);
    json_t *found = NULL;
    JSON_EACH(row, rows)
        if (field_is(row, "label", server_of(result)) && json_equal(field(row, "load"), load))
            found = field(row, "");
    if (!found)
        json_array_append_new(
            rows,
            found = json_pack("{s:s, s:s, s:O?}", "label", server_of(result), "target",
                              *field_text(result, "label") ? field_text(result, "target") : "",
                              "load", load));
    json_decref(load);
    return found;
}

/* The row's figure is the mean of its runs, and its interval takes in all of theirs. */
static void add_figure(json_t *row, const char *key, const char *interval_key, double value,
                       const json_t *interval)
{
    const json_t *before = field(row, interval_key);
    double runs = fmax(field_number(before, "2"), 0) + 1;
    if (!isfinite(value))
        return;
    document_set(row, key,
                 runs > 1 ? field_number(row, key) + (value - field_number(row, key)) / runs
                          : value);
    json_object_set_new(
        row, interval_key,
        json_pack(
            "[o, o, f]",
            figure_json(fmin(fmin(value, field_number(interval, "0")), field_number(before, "0"))),
            figure_json(fmax(fmax(value, field_number(interval, "1")), field_number(before, "1"))),
            runs));
}

static void add_result(json_t *row, const json_t *result)
{
    bool is_paced = field(result, "critical_path");
    if (is_paced && isfinite(field_number(result, "slowdown")) && !field(result, "round_s"))
        add_figure(row, "elapsed_s", "elapsed_range_s", field_number(result, "elapsed_s"),
                   field(result, "elapsed_range_s"));
    if (is_paced || !field(row, "elapsed_s"))
        add_figure(row, "p99_us", "p99_interval_us", field_number(result, "latency_us.p99"), NULL);
    if (field(result, "headroom")) {
        json_object_set(row, "headroom", field(result, "headroom"));
        return;
    }
    bool is_full_speed = json_is_null(field(result, "scheduled_s")) && !is_paced;
    double rate = field_number(result, is_full_speed             ? "ops_per_s"
                                       : field(result, "points") ? "sustained_ops_per_s"
                                                                 : "peak_ops_per_s");
    bool is_bound = is_full_speed ? !field_is(result, "limited_by", "server")
                                  : !json_is_false(field(result, "lower_bound"));
    /* A capacity takes the place of a lower bound, and a higher bound that of a lower. */
    bool had_bound = json_is_true(field(row, "lower_bound"));
    if (!isfinite(rate) || (is_bound && field(row, "ops_per_s") &&
                            !(had_bound && rate > field_number(row, "ops_per_s"))))
        return;
    if (had_bound)
        json_object_del(row, "ops_per_s_interval");
    add_figure(row, "ops_per_s", "ops_per_s_interval", rate, field(result, "interval"));
    json_object_set_new(row, "lower_bound", json_boolean(is_bound));
}

/* Paced runs come first, since their latencies are the ones that the clients would see. */
static json_t *server_rows(const json_t *results)
{
    json_t *rows = json_array();
    JSON_EACH(result, results)
        row_for(rows, result);
    for (int paced = 1; paced >= 0; paced--)
        JSON_EACH(result, results)
            if (*server_of(result) && (field(result, "critical_path") != NULL) == paced &&
                !json_is_false(field(result, "valid")))
                add_result(row_for(rows, result), result);
    for (size_t i = json_array_size(rows); i-- > 0;)
        if (json_object_size(json_array_get(rows, i)) == NAMING_KEYS)
            json_array_remove(rows, i);
    JSON_EACH(result, results)
        JSON_EACH(server, field(result, "comparisons") ? field(result, "servers") : NULL) {
            json_t *row = json_copy(field(server, ""));
            json_object_set_new(row, "load", load_of(result));
            json_array_append_new(rows, row);
        }
    return rows;
}

void overview_body(FILE *out, const json_t *results, const char *title)
{
    json_t *rows = server_rows(results);
    html(out, "<article>\n<p class='kind'><b>nfsplay report</b></p>\n<h1>%s</h1>\n", title);
    html(out, "<p class='recommendation'>These are separate runs, which also differ by chance, so "
              "they give no "
              "recommendation. For one, let the servers take turns in nfsplay compare.</p>\n");
    by_server_html(out, rows);
    json_decref(rows);
    JSON_EACH(result, results)
        if (json_is_false(field(result, "valid")))
            html(out, "<p class='note'>%s is not valid%s.</p>\n", field_text(result, "result"),
                 field(result, "comparisons") ? "" : ", and is left out of this table");
    html(out, "<p class='aside'>Where a server has several runs of one load, a figure is their "
              "mean, and its "
              "interval takes in all of them. Each result follows in full.</p>\n");
    html(out, "<div class='charts'>\n");
    draw_curves(out, results);
    draw_percentiles(out, results);
    html(out, "</div>\n");
    draw_operations(out, results);
    html(out, "</article>\n");
}
