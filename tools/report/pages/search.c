/* The reports of sweep and peak, which are both about trials at different loads. */
#include <math.h>

#include "tools/report/pages/page.h"

static const Column trial_columns[] = {
    {"Trial", "trial", FORMAT_NUMBER, SHOW_IF_WIDE},
    {"Offered op/s", "offered_ops_per_s", FORMAT_NUMBER},
    {"Achieved", "ops_per_s", FORMAT_NUMBER},
    {"Response", "response_mean_ms", FORMAT_MS},
    {NULL, "response_p50_ms", FORMAT_MS},
    {"p95", "response_p95_ms", FORMAT_MS, SHOW_IF_WIDE},
    {"p99", "response_p99_ms", FORMAT_MS, SHOW_IF_WIDE},
    {NULL, "latency_mean_ms", FORMAT_MS},
    {NULL, "judged_ms", FORMAT_MS},
    {NULL, "unanswered_share", FORMAT_SHARE},
    {"Mismatched", "mismatched_share", FORMAT_SHARE, SHOW_IF_NOT_ZERO},
    {NULL, "skipped_share", FORMAT_SHARE},
    {"Skipped", "all_skipped", FORMAT_SHARE, SHOW_IF_NOT_ZERO, ""},
    {"Unanswered", "failed_share", FORMAT_SHARE, SHOW_IF_NOT_ZERO, ""},
    {"Copies", "copies", FORMAT_NUMBER, SHOW_IF_VARIED},
    {NULL, "played_share", FORMAT_SHARE},
    {"Verdict", "verdict", FORMAT_WORD},
    {0},
};

static ReportTable trial_table(const json_t *document)
{
    const json_t *trials =
        field(document, field_is(document, "kind", "sweep") ? "points" : "trials");
    ReportTable table = report_table_new(trial_columns);
    JSON_EACH(trial, trials) {
        json_t *row = report_table_add_row(&table, trial);
        const char *cut_off = field(trial, "cut_off_share") ? "cut_off_share" : "unanswered_share";
        document_set(row, "trial", (double)trial_index + 1);
        document_set(row, "all_skipped",
                     field_number(trial, "skipped_share") + field_number(trial, cut_off));
    }
    return table;
}

static void plot_by_verdict(Chart *chart, const json_t *trials, const char *x, const char *y)
{
    static const char *const verdicts[] = {"sustained", "saturated", "trace", "generator",
                                           "invalid"};
    for (Ink ink = 0; ink < COUNT_OF(verdicts); ink++) {
        chart_series(chart, format_word(verdicts[ink]), ink, DRAW_MARKS);
        JSON_EACH(trial, trials)
            if (field_is(trial, "verdict", verdicts[ink]))
                chart_point(chart, field_number(trial, x), field_number(trial, y));
    }
}

static void put_trials(FILE *out, const json_t *document)
{
    report_table_html(out, "Trials", trial_table(document));
    html(out,
         "<p class='aside'>Response time runs from the moment at which a call was due, so it "
         "includes any wait to be sent. A load is saturated when its %s response time is over %s, "
         "or when too many calls are unanswered, or skipped as the time is up.</p>\n",
         format_statistic(field_number(document, "percentile")).text,
         field_figure(document, "threshold_ms", FORMAT_MS).text);
}

static void draw_sweep_curve(FILE *out, const json_t *document)
{
    const json_t *points = field(document, "points");
    Chart chart = plots_curve_chart();
    if (!(field_number(document, "percentile") > 0))
        chart.y_guide = (Guide){"threshold", field_number(document, "threshold_ms")};
    chart_series(&chart, NULL, INK_BLUE, DRAW_LINE);
    plot_curve(&chart, points);
    plot_by_verdict(&chart, points, "ops_per_s", "response_mean_ms");
    chart_series(&chart, "99th percentile", INK_GREY, DRAW_LINE);
    plot_items(&chart, points, "ops_per_s", "response_p99_ms");
    chart_draw(out, &chart);
}

static void draw_keeping_up(FILE *out, const json_t *points)
{
    Chart chart = {"How far the server kept up", .x = {"Offered load (op/s)", FORMAT_NUMBER},
                   .y = {"Achieved throughput (op/s)", FORMAT_NUMBER}};
    chart_series(&chart, NULL, INK_BLUE, DRAW_LINE);
    plot_items(&chart, points, "offered_ops_per_s", "ops_per_s");
    plot_by_verdict(&chart, points, "offered_ops_per_s", "ops_per_s");
    chart_series(&chart, "all that was offered", INK_GREY, DRAW_LINE);
    plot_items(&chart, points, "offered_ops_per_s", "offered_ops_per_s");
    chart_draw(out, &chart);
}

static void sweep_body(FILE *out, const json_t *document)
{
    const Tile tiles[] = {
        {"Highest sustained", field_number(document, "sustained_ops_per_s"), FORMAT_NUMBER, "op/s"},
        {"Overall Response Time", field_number(document, "overall_response_time_ms"), FORMAT_MS},
        {"Threshold", field_number(document, "threshold_ms"), FORMAT_MS},
        {"Loads tried", (double)json_array_size(field(document, "points")), FORMAT_NUMBER},
    };
    html_tiles(out, tiles, COUNT_OF(tiles));
    html(out, "<div class='charts'>\n");
    draw_sweep_curve(out, document);
    draw_keeping_up(out, field(document, "points"));
    html(out, "</div>\n<p class='aside'>Overall Response Time is the mean response time averaged "
              "over the sustained part of the curve. It is not a SPEC result.</p>\n");
    put_trials(out, document);
}

static Guide peak_guide(const json_t *document)
{
    bool bound = json_is_true(field(document, "lower_bound"));
    return (Guide){bound ? "lower bound" : "peak and its interval",
                   field_number(document, "peak_ops_per_s"), field_number(document, "interval.0"),
                   field_number(document, "interval.1")};
}

static void draw_peak_curve(FILE *out, const json_t *document)
{
    char title[80];
    snprintf(title, sizeof title, "Response time, %s (log scale)",
             format_statistic(field_number(document, "percentile")).text);
    Chart chart = {"Response time against load", .x = {"Offered load (op/s)", FORMAT_NUMBER},
                   .y = {title, FORMAT_MS, SCALE_LOG}, .x_guide = peak_guide(document),
                   .y_guide = {"threshold", field_number(document, "threshold_ms")}};
    plot_by_verdict(&chart, field(document, "trials"), "offered_ops_per_s", "judged_ms");
    chart_draw(out, &chart);
}

static void draw_path(FILE *out, const json_t *document)
{
    ReportTable numbered = trial_table(document);
    Chart chart = {"The search's path", .x = {"Trial", FORMAT_NUMBER, .whole = true},
                   .y = {"Offered load (op/s)", FORMAT_NUMBER}, .y_guide = peak_guide(document)};
    chart_series(&chart, NULL, INK_GREY, DRAW_LINE);
    plot_items(&chart, numbered.rows, "trial", "offered_ops_per_s");
    plot_by_verdict(&chart, numbered.rows, "trial", "offered_ops_per_s");
    chart_draw(out, &chart);
    report_table_free(numbered);
}

static void peak_body(FILE *out, const json_t *document)
{
    bool bound = json_is_true(field(document, "lower_bound"));
    double accuracy = field_number(document, "accuracy");
    const Tile tiles[] = {
        {"Peak rate", field_number(document, "peak_ops_per_s"), FORMAT_NUMBER, "op/s",
         bound ? "≥ " : ""},
        {"Threshold", field_number(document, "threshold_ms"), FORMAT_MS},
        {"Confidence", field_number(document, "confidence"), FORMAT_SHARE},
        {"Accuracy", accuracy > 0 ? accuracy : NAN, FORMAT_SHARE},
        {"Trials", (double)json_array_size(field(document, "trials")), FORMAT_NUMBER,
         field_text(document, "search")},
        {"Time taken", field_number(document, "elapsed_s"), FORMAT_SECONDS},
    };
    html_tiles(out, tiles, COUNT_OF(tiles));
    html(out, "<div class='charts'>\n");
    draw_peak_curve(out, document);
    draw_path(out, document);
    html(out, "</div>\n");
    put_trials(out, document);
}

static ReportTable headroom_table(const json_t *document)
{
    static const Column columns[] = {
        {"Copies", "copies", FORMAT_NUMBER},
        {"Run time", "elapsed_s", FORMAT_SECONDS},
        {"Change", "slowdown", FORMAT_CHANGE},
        {"Op/s", "ops_per_s", FORMAT_NUMBER, SHOW_IF_WIDE},
        {"Latency", "latency_mean_ms", FORMAT_MS, SHOW_IF_WIDE},
        {"Verdict", "verdict", FORMAT_WORD},
        {0},
    };
    return report_table_of(columns, field(document, "trials"));
}

Chart headroom_chart(const json_t *headroom)
{
    return (Chart){"Run time as the load grows",
                   .x = {"Copies of the load (log scale)", FORMAT_NUMBER, SCALE_LOG},
                   .y = {"Against one copy", FORMAT_CHANGE},
                   .y_guide = {"allowed", field_number(headroom, "slowdown")}};
}

static void headroom_body(FILE *out, const json_t *document)
{
    const json_t *headroom = field(document, "headroom");
    const Tile tiles[] = {
        {"Headroom", field_number(headroom, "copies"), FORMAT_NUMBER, "copies",
         json_is_true(field(headroom, "lower_bound")) ? "≥ " : ""},
        {"One copy takes", field_number(headroom, "alone_s"), FORMAT_SECONDS},
        {"Slowdown allowed", field_number(headroom, "slowdown"), FORMAT_SHARE},
        {"Time taken", field_number(document, "elapsed_s"), FORMAT_SECONDS},
    };
    Chart chart = headroom_chart(headroom);
    html_tiles(out, tiles, COUNT_OF(tiles));
    plot_by_verdict(&chart, field(document, "trials"), "copies", "slowdown");
    chart_draw(out, &chart);
    report_table_html(out, "Trials", headroom_table(document));
    html(out,
         "<p class='aside'>All copies start together, and each is paced by its clients. A trial "
         "is cut off when it has taken half as long again as is allowed.</p>\n");
}

const Page headroom_page = {"peak", "trials", "Headroom", NULL, headroom_body, headroom_table};
const Page sweep_page = {"sweep", "points",   "Response time against load",
                         NULL,    sweep_body, trial_table};
const Page peak_page = {"peak", "trials", "Peak rate", NULL, peak_body, trial_table};
