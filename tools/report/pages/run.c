/* The report of a single run: replay, run and postmark. */
#include <math.h>

#include "replay/result/validity.h"
#include "tools/report/adaptations.h"
#include "tools/report/pages/page.h"
#include "tools/report/run_time.h"

static const Column operation_columns[] = {
    {"Operation", "op", FORMAT_TEXT},
    {"Calls", "count", FORMAT_NUMBER},
    {"Mean", "latency_us.mean", FORMAT_US},
    {NULL, "latency_us.stddev", FORMAT_US},
    {"Median", "latency_us.p50", FORMAT_US},
    {"p90", "latency_us.p90", FORMAT_US, SHOW_IF_WIDE},
    {"p99", "latency_us.p99", FORMAT_US},
    {NULL, "latency_us.p999", FORMAT_US},
    {"Slowest", "latency_us.max", FORMAT_US, SHOW_IF_WIDE},
    {"Traced mean", "traced_latency_us.mean", FORMAT_US, SHOW_IF_WIDE},
    {NULL, "matched", FORMAT_NUMBER},
    {"Mismatched", "mismatched", FORMAT_NUMBER, SHOW_IF_NOT_ZERO},
    {"Skipped", "skipped", FORMAT_NUMBER, SHOW_IF_NOT_ZERO},
    {"Unanswered", "failed", FORMAT_NUMBER, SHOW_IF_NOT_ZERO},
    {0},
};

static const Column kind_columns[] = {
    {"Operation", "op", FORMAT_TEXT},
    {"Expected", "expected", FORMAT_TEXT},
    {"Got", "got", FORMAT_TEXT},
    {"Calls", "count", FORMAT_NUMBER},
    {0},
};

static const Column finding_columns[] = {
    {"Record", "record", FORMAT_NUMBER, SHOW_IF_WIDE},
    {"Operation", "op", FORMAT_TEXT},
    {"Path", "path", FORMAT_TEXT},
    {"What", "aspect", FORMAT_TEXT, SHOW_IF_WIDE},
    {"Expected", "expected", FORMAT_TEXT},
    {"Got", "got", FORMAT_TEXT},
    {0},
};

/* The limit is named in one sentence, which belongs in the conclusion; advice follows it. */
static const char *second_sentence(const char *text)
{
    const char *stop = strstr(text, ". ");
    return stop ? stop + 1 : text + strlen(text);
}

static void note_problems(json_t *document)
{
    static const char *const problems[][2] = {
        {"ops.mismatched", "Calls that did not get the expected answer"},
        {"ops.failed", "Calls that were never answered"},
        {"ops.skipped", "Calls that were skipped"},
    };
    JSON_EACH(note, field(document, "fidelity.notes"))
        document_note(document, "%s", field_text(note, ""));
    adaptations_note(document);
    for (size_t i = 0; i < COUNT_OF(problems); i++)
        if (field_number(document, problems[i][0]) > 0)
            document_note(document, "%s: %s of %s.", problems[i][1],
                          field_figure(document, problems[i][0], FORMAT_NUMBER).text,
                          field_figure(document, "ops.total", FORMAT_NUMBER).text);
}

static void note_workload(json_t *document)
{
    if (field(document, "sfs"))
        document_note(document, "This load resembles SPEC SFS, but gives no SPEC result.");
    JSON_EACH(fault, field(document, "sfs.faults"))
        document_note(document, "It breaks a rule of SFS: %s.", field_text(fault, ""));
    if (json_is_true(field(document, "reached_max_growth")))
        document_note(
            document,
            "The files reached max-growth, so writes overwrote where they would have added.");
}

/* Results of version 1.0.0 do not say whether they are valid. */
static void judge_older_result(json_t *document)
{
    if (field_number(document, "verify.wrong_answers") > 0)
        document_doubt(document, "The server gave wrong answers: %s.",
                       field_figure(document, "verify.wrong_answers", FORMAT_NUMBER).text);
    if (json_is_false(field(document, "complete")))
        document_doubt(document, "The run was cut short.");
    double mismatched =
        field_number(document, "ops.mismatched") / field_number(document, "ops.total");
    if (mismatched > MOST_WRONG_SHARE)
        document_doubt(document, "%s of the calls got another answer than the expected one.",
                       format_figure(mismatched, FORMAT_SHARE).text);
}

static void conclude(json_t *document)
{
    if (!field(document, "valid"))
        judge_older_result(document);
    if (field(document, "critical_path"))
        run_time_conclude(document, document, "took");
    if (field(document, "postmark"))
        document_conclude(
            document, "PostMark ran %s transactions, at %s a second.",
            field_figure(document, "postmark.transactions", FORMAT_NUMBER).text,
            field_figure(document, "postmark.transactions_per_s", FORMAT_NUMBER).text);
    document_conclude(
        document,
        "The server answered %s calls as expected in %s: %s op/s, with a mean latency of %s.",
        field_figure(document, "ops.matched", FORMAT_NUMBER).text,
        field_figure(document, "elapsed_s", FORMAT_SECONDS).text,
        field_figure(document, "ops_per_s", FORMAT_NUMBER).text,
        field_figure(document, "latency_us.mean", FORMAT_US).text);
    if (json_array_size(field(document, "fidelity.shortfalls")) > 0)
        document_conclude(document, "It did less work than the traced server.");
    if (field_number(document, "verify.wrong_answers") == 0)
        document_conclude(document, "Checking its answers found none wrong.");
    const char *limit = field_text(document, "limit_advice");
    document_conclude(document, "%.*s", (int)MIN(second_sentence(limit) - limit, INT_MAX), limit);
    note_problems(document);
    note_workload(document);
}

static Sheet operation_sheet(const json_t *document)
{
    Sheet sheet = sheet_of_operations(operation_columns, document);
    /* An operation that was never answered has no latency, rather than one of zero. */
    JSON_EACH(row, sheet.rows)
        if (field_number(row, "latency_us.max") == 0)
            json_object_del(field(row, ""), "latency_us");
    return sheet;
}

static void put_operations(FILE *out, const json_t *document)
{
    sheet_html(out, "By operation", operation_sheet(document));
    if (!field(document, "traced_latency_us"))
        return;
    Chart chart = plots_operation_chart();
    chart_series(&chart, "this run", INK_BLUE, DRAW_MARKS);
    plot_operations(&chart, document, "latency_us.mean");
    chart_series(&chart, "as traced", INK_GREEN, DRAW_MARKS);
    plot_operations(&chart, document, "traced_latency_us.mean");
    chart_draw(out, &chart);
}

static void body(FILE *out, const json_t *document)
{
    bool timed = isfinite(field_number(document, "scheduled_s"));
    const Tile tiles[] = {
        {"Throughput", field_number(document, "ops_per_s"), FORMAT_NUMBER, "op/s"},
        {"Data", field_number(document, "mb_per_s"), FORMAT_NUMBER, "MB/s"},
        {"Mean latency", field_number(document, "latency_us.mean"), FORMAT_US},
        {"p99 latency", field_number(document, "latency_us.p99"), FORMAT_US},
        {"Mean response time", timed ? field_number(document, "response_us.mean") : NAN, FORMAT_US},
        {"Calls", field_number(document, "ops.total"), FORMAT_NUMBER},
    };
    if (field(document, "critical_path")) {
        run_time_html(out, document);
        html(out, "<h2>The server</h2>\n");
    }
    html_tiles(out, tiles, COUNT_OF(tiles));
    html(out, "<p class='aside'>%s</p>\n", second_sentence(field_text(document, "limit_advice")));
    html_facts(out, "PostMark", field(document, "postmark"), false);
    sheet_html(out, "The first wrong answers",
               sheet_of(finding_columns, field(document, "verify.first")));
    plots_timeline(out, document);
    plots_distribution(out, document);
    html(out,
         "<p class='aside'>Latency runs from when a call was sent, and response time from when it "
         "was due.</p>\n");
    put_operations(out, document);
    sheet_html(out, "Unexpected answers",
               sheet_of(kind_columns, field(document, "mismatches.by_kind")));
    sheet_html(out, "The first unexpected answers",
               sheet_of(finding_columns, field(document, "mismatches.first")));
    html_facts(out, "Why calls were skipped", field(document, "skips"), true);
    html_facts(out, "Why other answers were excused", field(document, "excused"), true);
    html_facts(out, "Events", field(document, "events"), true);
    html_facts(out, "Initial image", field(document, "image"), true);
}

const Page replay_page = {"replay", "ops", "Replay of a trace", conclude, body, operation_sheet};
const Page run_page = {"run", "ops", "Synthetic workload", conclude, body, operation_sheet};
const Page postmark_page = {"postmark", "ops", "PostMark", conclude, body, operation_sheet};
