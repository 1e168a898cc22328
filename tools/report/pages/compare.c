#include <math.h>

#include "tools/report/by_server.h"
#include "tools/report/pages/page.h"
#include "tools/report/profile_report.h"
#include "tools/report/report.h"
#include "tools/report/run_time.h"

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
    bool is_bound = json_is_true(field(field(difference, "lower_bound"), key));
    return json_sprintf("%s%s%s", is_bound ? ">" : "", field_figure(difference, key, format).text,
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
    plot_verdict(&chart, table.rows, "no measurable difference", INK_BLACK);
    plot_verdict(&chart, table.rows, "inconclusive", INK_GREY);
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

static void put_conclusion(FILE *out, json_t *sentences)
{
    html(out, "<p>%s</p>\n", field_text(sentences, "conclusion"));
    json_decref(sentences);
}

static void draw_headrooms(FILE *out, const json_t *servers)
{
    Chart chart = headroom_chart(field(servers, "0.headroom"));
    JSON_EACH(server, servers) {
        json_t *trials = json_copy(field(server, "headroom.trials"));
        document_sort(trials, "copies");
        chart_series(&chart, page_server_name(server), (Ink)server_index, DRAW_LINE | DRAW_MARKS);
        plot_items(&chart, trials, "copies", "slowdown");
        if (field_number(json_array_get(trials, json_array_size(trials) - 1), "copies") > 1)
            chart_point(&chart, 1, 0);
        json_decref(trials);
    }
    chart_draw(out, &chart);
}

static void put_charts(FILE *out, const json_t *document)
{
    html(out, "<h2>How the servers differ</h2>\n");
    if (field(document, "recommendation"))
        html(out, "<p>%s</p>\n", field_text(document, "conclusion"));
    JSON_EACH(server, field(document, "servers")) {
        json_t *sentences = json_object();
        char subject[128];
        snprintf(subject, sizeof subject, "On %.80s, the work", page_server_name(server));
        run_time_conclude_range(sentences, server, subject);
        run_time_name_worst_client(sentences, server);
        put_conclusion(out, sentences);
    }
    html(out, "<div class='charts'>\n");
    draw_headrooms(out, field(document, "servers"));
    if (field_number(document, "rounds") > 1) {
        draw_rounds(out, document, (Chart){"Run time", .y = {"Time for the work", FORMAT_SECONDS}},
                    "run_time_s");
        draw_rounds(out, document, (Chart){"Throughput", .y = {"Throughput (op/s)", FORMAT_NUMBER}},
                    "ops_per_s");
        draw_rounds(out, document, (Chart){"Latency", .y = {"Latency", FORMAT_MS}}, "latency_ms");
    }
    html(out, "</div>\n");
    JSON_EACH(comparison, field(document, "comparisons"))
        draw_differences(out, comparison, field(document, "servers.0"));
    report_table_html(out, NULL, difference_table(document));
}

static void put_method(FILE *out, const json_t *document)
{
    html(out, "<h2>Method</h2>\n<p>");
    if (field(document, "saved"))
        html(out, "Saved results are compared");
    else
        html(out, "The servers took turns for %s, and are compared round by round",
             field_plural(document, "rounds", "round").text);
    html(out,
         ", on %s times. With %s confidence, all the intervals of the changes hold at once. A "
         "difference needs the whole interval to lie beyond 1%%. \"Alike\" means no measurable "
         "difference, and needs it to lie within 20%%.</p>\n",
         format_statistic(field_number(document, "percentile")).text,
         field_figure(document, "confidence", FORMAT_SHARE).text);
    if (field(document, "servers.0.elapsed_s"))
        html(out, "<p>For the run time and the latencies, each captured call waited for the reply "
                  "that set it "
                  "off, and then for as long as its client had thought. The range of a run time "
                  "also allows "
                  "for what the capture cannot show.</p>\n");
    if (field(document, "servers.0.ops_per_s"))
        html(out,
             "<p>The capacity is the rate with no pauses. Where something other than the server "
             "limited it, it is a lower bound, which can only show that a server carries more than "
             "another.</p>\n");
    if (field(document, "servers.0.headroom"))
        html(out, "<p>For the headroom, ever more copies of the load started together, each on "
                  "files of its own.</p>\n");
    JSON_EACH(server, field(document, "servers"))
        html(out, "<p class='aside'><b>%s</b> is %s.</p>\n", page_server_name(server),
             field_text(server, "target"));
    if (field(document, "client"))
        html(out, "<p class='aside'>The calls came from %s.</p>\n", report_client(document).text);
}

static void compare_body(FILE *out, const json_t *document)
{
    if (field(document, "profile")) {
        json_t *sentences = json_object();
        profile_conclude(sentences, field(document, "profile"));
        html(out, "<h2>The load</h2>\n");
        put_conclusion(out, sentences);
        profile_html(out, field(document, "profile"));
    }
    put_charts(out, document);
    html(out, "<h2>What was adapted or fell short</h2>\n");
    page_notes(out, document);
    if (json_array_size(field(document, "notes")) == 0)
        html(out, "<p>Nothing.</p>\n");
    put_method(out, document);
}

/* A result of an earlier release has no recommendation. */
static void compare_opening(FILE *out, const json_t *document)
{
    size_t notes = json_array_size(field(document, "notes"));
    html(out, "<p class='recommendation'>%s</p>\n",
         field_text(document, field(document, "recommendation") ? "recommendation" : "conclusion"));
    by_server_html(out, field(document, "servers"));
    html(out, "<p class='aside'>");
    if (field(document, "servers.0.headroom"))
        html(out,
             "Headroom is how many copies of this load a server takes before the work is %s "
             "slower. ",
             field_figure(document, "servers.0.headroom.slowdown", FORMAT_SHARE).text);
    if (field_number(document, "paced_max_gap_s") > 0)
        html(out, "Pauses in the load were shortened to %s, so the real work takes longer. ",
             field_figure(document, "paced_max_gap_s", FORMAT_SECONDS).text);
    if (notes > 0)
        html(out, "See the %s on what was adapted or fell short.", plural(notes, "note").text);
    html(out, "</p>\n");
}

const Page compare_page = {"compare",    "comparisons",    "Comparison of servers", NULL,
                           compare_body, difference_table, compare_opening};
