#include <math.h>

#include "tools/report/pages/page.h"
#include "tools/report/profile_report.h"
#include "tools/report/result_text.h"
#include "tools/report/run_time.h"

static const Column operation_columns[] = {
    {"Operation", "op", FORMAT_TEXT},
    {"Calls", "count", FORMAT_NUMBER},
    {"Share", "share", FORMAT_SHARE},
    {"Errors", "errors", FORMAT_NUMBER, SHOW_IF_WIDE},
    {"Mean", "traced_latency_us.mean", FORMAT_US},
    {"Median", "traced_latency_us.p50", FORMAT_US, SHOW_IF_WIDE},
    {"p99", "traced_latency_us.p99", FORMAT_US},
    {"Slowest", "traced_latency_us.max", FORMAT_US, SHOW_IF_WIDE},
    {0},
};

static const Column client_columns[] = {
    {"Trace", "load", FORMAT_TEXT},
    {"Client", "address", FORMAT_TEXT},
    {"Calls", "calls", FORMAT_NUMBER},
    {"Share", "share", FORMAT_SHARE},
    {0},
};

static const Column concurrency_columns[] = {
    {"Order", "order", FORMAT_TEXT},
    {"Window", "window", FORMAT_NUMBER},
    {"Op/s", "ops_per_s", FORMAT_NUMBER},
    {"Mean in flight", "mean_in_flight", FORMAT_NUMBER},
    {"Most in flight", "most_in_flight", FORMAT_NUMBER},
    {0},
};

static void conclude(json_t *document)
{
    size_t clients = json_array_size(field(document, "clients"));
    if (field(document, "prediction")) {
        double added = field_number(document, "prediction.added_latency_s");
        document_conclude(document, "Suppose that every call took %s %s.",
                          format_figure(fabs(added), FORMAT_SECONDS).text,
                          added < 0 ? "less" : "more");
        run_time_conclude(document, field(document, "prediction"), "would take");
    }
    profile_conclude(document, field(document, "profile"));
    if (!field(document, "profile"))
        document_conclude(document, "The trace holds %s from %s over %s.",
                          field_plural(document, "calls", "call").text,
                          plural(clients, "client").text,
                          field_figure(document, "duration_s", FORMAT_SECONDS).text);
    document_conclude(document, "A replay starts from %s with %s of data.",
                      field_plural(document, "image.objects", "object").text,
                      field_figure(document, "image.bytes", FORMAT_BYTES).text);
    if (field_number(document, "unanswered") > 0)
        document_note(document, "Calls whose reply was not captured: %s.",
                      field_figure(document, "unanswered", FORMAT_NUMBER).text);
    if (field_number(document, "repairs") > 0)
        document_note(document, "Calls inserted to make up for those that the capture missed: %s.",
                      field_figure(document, "repairs", FORMAT_NUMBER).text);
}

static ReportTable operation_table(const json_t *document)
{
    ReportTable table = report_table_of_operations(operation_columns, document);
    JSON_EACH(row, table.rows) {
        if (json_object_get(field(document, "by_op"), field_text(row, "op"))) /* not a side call */
            document_set(field(row, ""), "share",
                         field_number(row, "count") / field_number(document, "calls"));
    }
    return table;
}

static ReportTable client_table(const json_t *document)
{
    ReportTable table = report_table_new(client_columns);
    JSON_EACH(client, field(document, "clients"))
        document_set(report_table_add_row(&table, client), "share",
                     field_number(client, "calls") / field_number(document, "calls"));
    return report_table_top(table, "calls", SIZE_MAX);
}

static void draw_mix(FILE *out, const json_t *document)
{
    Chart chart = {"Operation mix", .x = {"Calls", FORMAT_NUMBER, .whole = true}};
    chart_series(&chart, NULL, INK_BLUE, DRAW_BARS);
    plot_operations(&chart, document, "count");
    axis_include(&chart.x, chart.x.high * 1.15); /* room for the longest bar's figure */
    chart_draw(out, &chart);
}

static void body(FILE *out, const json_t *document)
{
    double calls = field_number(document, "calls");
    const Tile tiles[] = {
        {"Calls", calls, FORMAT_NUMBER},
        {"Mean rate", calls / field_number(document, "duration_s"), FORMAT_NUMBER, "op/s"},
        {"Mean latency", field_number(document, "traced_latency_us.mean"), FORMAT_US},
        {"Read", field_number(document, "bytes_read"), FORMAT_BYTES},
        {"Written", field_number(document, "bytes_written"), FORMAT_BYTES},
        {"Objects", field_number(document, "objects"), FORMAT_NUMBER},
    };
    if (field(document, "prediction")) {
        run_time_html(out, field(document, "prediction"));
        html(out, "<h2>The trace</h2>\n");
    }
    profile_html(out, field(document, "profile"));
    html(out, "<h2>Its calls</h2>\n");
    html_tiles(out, tiles, COUNT_OF(tiles));
    draw_mix(out, document);
    plots_timeline(out, document);
    plots_distribution(out, document);
    report_table_html(out, "By operation", operation_table(document));
    report_table_html(out, "The most that dependencies allow",
                      report_table_of(concurrency_columns, field(document, "concurrency")));
    report_table_html(out, "All clients", client_table(document));
    html_facts(out, "Initial image", field(document, "image"), true);
    html_facts(out, "The capture", field(document, "quality"), true);
}

static void print_prediction(FILE *out, const json_t *prediction)
{
    double added = field_number(prediction, "added_latency_s");
    fprintf(out, "If every call took %s %s:\n", format_figure(fabs(added), FORMAT_SECONDS).text,
            added < 0 ? "less" : "more");
    run_time_text(out, prediction, "would take");
    if (field_number(prediction, "calls_at_zero") > 0)
        fprintf(out, "%s took less than that, and would take no time at all.\n\n",
                field_plural(prediction, "calls_at_zero", "call").text);
}

/* Where there are several, with the share of each. */
static void print_versions(FILE *out, json_t *versions, double calls)
{
    const char *separator = ", over ";
    JSON_EACH_KEY(version, versions) {
        bool is_smb = strncmp(version, "smb", strlen("smb")) == 0;
        fprintf(out, "%s%s%s", separator, is_smb ? "SMB" : "NFSv",
                version + (is_smb ? strlen("smb") : 0));
        if (json_object_size(versions) > 1)
            fprintf(out, " (%s)",
                    format_figure(json_number_value(json_object_get(versions, version)) / calls,
                                  FORMAT_SHARE)
                        .text);
        separator = ", ";
    }
}

static void print_overview(FILE *out, const json_t *document)
{
    double calls = field_number(document, "calls");
    const json_t *image = field(document, "image");
    Wrapping wrapping;
    FILE *rows = wrap_begin(&wrapping);
    double seconds = field_number(document, "duration_s");
    fprintf(rows, "Calls       %s", format_figure(calls, FORMAT_NUMBER).text);
    if (seconds > 0)
        fprintf(rows, " in %s, %.1f op/s", format_figure(seconds, FORMAT_SECONDS).text,
                calls / seconds);
    print_versions(rows, field(document, "calls_by_version"), calls);
    fprintf(rows, "\nData        %s read, %s written\n",
            field_figure(document, "bytes_read", FORMAT_BYTES).text,
            field_figure(document, "bytes_written", FORMAT_BYTES).text);
    fprintf(rows, "Image       %s with %s of data", field_plural(image, "objects", "object").text,
            field_figure(image, "bytes", FORMAT_BYTES).text);
    if (field_number(image, "apparent_bytes") > field_number(image, "bytes"))
        fprintf(rows, " (%s with holes)", field_figure(image, "apparent_bytes", FORMAT_BYTES).text);
    if (field_number(image, "padding") > 0)
        fprintf(rows, ", and %s as padding", field_plural(image, "padding", "name").text);
    fprintf(rows, "; grows by up to %s\n", field_figure(image, "growth_bytes", FORMAT_BYTES).text);
    fprintf(rows, "Trace       %s in all; %.1f bytes a call; checksum",
            field_plural(document, "objects", "object").text,
            field_number(document, "trace_bytes") / fmax(calls, 1));
    JSON_EACH(load, field(document, "loads"))
        fprintf(rows, " %s", field_text(load, "checksum"));
    fputc('\n', rows);
    if (*field_text(document, "export"))
        fprintf(rows, "Export      %s\n", field_text(document, "export"));
    wrap_end(&wrapping, out, LABEL_WIDTH);
    if (field_number(document, "traced_latency_us.max") > 0)
        result_text_spread(out, "Latency", field(document, "traced_latency_us"));
    result_text_rates(out, field(document, "profile.timeline"), "busiest_second_calls");
    profile_text_rows(out, field(document, "profile"));
}

void info_text(FILE *out, const json_t *document)
{
    if (field(document, "prediction"))
        print_prediction(out, field(document, "prediction"));
    json_t *opening = json_object();
    profile_conclude(opening, field(document, "profile"));
    wrap_line(out, 0, "%s", field_text(opening, "conclusion"));
    json_decref(opening);
    fputc('\n', out);
    print_overview(out, document);
    fputc('\n', out);
    report_table_text(out, operation_table(document));
    profile_text_tables(out, field(document, "profile"));
    if (!field(document, "concurrency"))
        return;
    fprintf(out, "\nThe most that one copy allows, if each call takes %s\n",
            field(document, "simulated_latency_s")
                ? field_figure(document, "simulated_latency_s", FORMAT_SECONDS).text
                : "as long as traced");
    report_table_text(out, report_table_of(concurrency_columns, field(document, "concurrency")));
}

const Page info_page = {"info",   "calls_by_op", "What the trace holds",
                        conclude, body,          operation_table};
