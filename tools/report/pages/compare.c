#include <math.h>

#include "tools/report/pages/page.h"

/* An interval from few trials can be vast, and would squeeze the others flat. */
#define WIDEST_CHANGE 2.0

static const Column difference_columns[] = {
    {"Server", "name", FORMAT_TEXT, SHOW_IF_VARIED, ""},
    {NULL, "server", FORMAT_TEXT},
    {"Figure", "figure", FORMAT_TEXT},
    {"Baseline", "shown.0", FORMAT_NUMBER, SHOW_IF_WIDE, .key = ""},
    {"Compared", "shown.1", FORMAT_NUMBER, SHOW_IF_WIDE, .key = ""},
    {"Change", "change", FORMAT_CHANGE},
    {"From", "interval.0", FORMAT_CHANGE, SHOW_IF_WIDE, "change_low"},
    {"To", "interval.1", FORMAT_CHANGE, SHOW_IF_WIDE, "change_high"},
    {"Verdict", "shown.2", FORMAT_TEXT, .key = ""},
    {NULL, "verdict", FORMAT_TEXT},
    {NULL, "unit", FORMAT_TEXT},
    {NULL, "baseline", FORMAT_NUMBER},
    {NULL, "value", FORMAT_NUMBER},
    {NULL, "pairs", FORMAT_NUMBER},
    {0},
};

static json_t *with_unit(const json_t *difference, const char *key)
{
    Format format = field_is(difference, "unit", "ms")  ? FORMAT_MS
                    : field_is(difference, "unit", "s") ? FORMAT_SECONDS
                                                        : FORMAT_NUMBER;
    return json_sprintf("%s%s", field_figure(difference, key, format).text,
                        format == FORMAT_NUMBER ? " op/s" : "");
}

static const char *short_verdict(const char *verdict)
{
    return strcmp(verdict, "no measurable difference") == 0 ? "alike" : verdict;
}

static void add_differences(ReportTable *table, const json_t *comparison, const char *group)
{
    json_t *differences = field(comparison, group);
    JSON_EACH_KEY(name, differences) {
        const json_t *difference = json_object_get(differences, name);
        json_t *row = report_table_add_row(table, difference);
        json_object_set(row, "server", field(comparison, "server"));
        json_object_set_new(row, "name", json_string(page_server_name(comparison)));
        json_object_set_new(row, "figure", json_string(name));
        json_object_set_new(row, "shown",
                            json_pack("[o, o, s]", with_unit(difference, "baseline"),
                                      with_unit(difference, "value"),
                                      short_verdict(field_text(difference, "verdict"))));
    }
}

static void add_comparison(ReportTable *table, const json_t *comparison)
{
    add_differences(table, comparison, "overall");
    add_differences(table, comparison, "by_op");
}

static ReportTable difference_table(const json_t *document)
{
    ReportTable table = report_table_new(difference_columns);
    JSON_EACH(comparison, field(document, "comparisons"))
        add_comparison(&table, comparison);
    return table;
}

static void plot_verdict(Chart *chart, const json_t *rows, const char *verdict, Ink ink)
{
    chart_series(chart, short_verdict(verdict), ink, DRAW_MARKS);
    JSON_EACH(row, rows) {
        if (!field_is(row, "verdict", verdict))
            continue;
        Point point = {field_number(row, "change"), (double)row_index,
                       field_number(row, "interval.0"), field_number(row, "interval.1")};
        chart_range(chart, point);
        axis_include(&chart->x, point.low);
        axis_include(&chart->x, fmin(point.high, fmax(WIDEST_CHANGE, 2 * point.x)));
    }
}

static void draw_differences(FILE *out, const json_t *comparison, const json_t *baseline)
{
    ReportTable table = report_table_new(difference_columns);
    char title[256];
    add_comparison(&table, comparison);
    snprintf(title, sizeof title, "%s against %s, with confidence intervals",
             page_server_name(comparison), baseline ? page_server_name(baseline) : "A");
    Chart chart = {title, .x = {"Change; for an operation, in its latency", FORMAT_CHANGE}};
    JSON_EACH(row, table.rows)
        ARRAY_PUSH(&chart.rows, field_text(row, "figure"));
    plot_verdict(&chart, table.rows, "faster", INK_BLUE);
    plot_verdict(&chart, table.rows, "slower", INK_VERMILION);
    plot_verdict(&chart, table.rows, "no measurable difference", INK_GREY);
    plot_verdict(&chart, table.rows, "inconclusive", INK_GREEN);
    chart_draw(out, &chart);
    report_table_free(table);
}

static void draw_rounds(FILE *out, const json_t *document, Chart chart, const char *key)
{
    chart.x = (Axis){"Round", FORMAT_NUMBER, .whole = true};
    JSON_EACH(server, field(document, "servers")) {
        if (server_index >= INK_COUNT)
            continue;
        chart_series(&chart, page_server_name(server), (Ink)server_index, DRAW_LINE | DRAW_MARKS);
        JSON_EACH(trial, field(document, "trials"))
            if (field_is(trial, "server", field_text(server, "server")))
                chart_point(&chart, field_number(trial, "round"), field_number(trial, key));
    }
    chart_draw(out, &chart);
}

static void compare_body(FILE *out, const json_t *document)
{
    JSON_EACH(comparison, field(document, "comparisons"))
        draw_differences(out, comparison, field(document, "servers.0"));
    report_table_html(out, "Differences", difference_table(document));
    html(out,
         "<p class='aside'>%s, on %s times. With %s confidence, all the intervals hold the true "
         "change at once. A "
         "difference needs the whole interval to lie beyond 1%%. \"Alike\" means no measurable "
         "difference, and "
         "needs it to lie within 20%%.</p>\n",
         field(document, "saved") ? "Saved results are compared"
                                  : "The servers took turns, and are compared round by round",
         format_statistic(field_number(document, "percentile")).text,
         field_figure(document, "confidence", FORMAT_SHARE).text);
    if (field_number(document, "rounds") < 2)
        return;
    html(out, "<h2>Round by round</h2>\n<div class='charts'>\n");
    if (field(document, "trials.0.run_time_s"))
        draw_rounds(out, document, (Chart){"Run time", .y = {"Time for the work", FORMAT_SECONDS}},
                    "run_time_s");
    draw_rounds(out, document, (Chart){"Throughput", .y = {"Throughput (op/s)", FORMAT_NUMBER}},
                "ops_per_s");
    draw_rounds(out, document, (Chart){"Latency", .y = {"Latency", FORMAT_MS}}, "latency_ms");
    html(out, "</div>\n");
}

const Page compare_page = {"compare", "comparisons", "Comparison of servers",
                           NULL,      compare_body,  difference_table};
