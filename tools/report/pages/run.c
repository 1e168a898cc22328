/* The report of a single run: replay, run and postmark. */
#include <math.h>

#include "tools/report/adaptations.h"
#include "tools/report/headline.h"
#include "tools/report/pages/page.h"
#include "tools/report/report.h"
#include "tools/report/run_time.h"
#include "tools/report/wire_report.h"
#include "tools/report/workload_report.h"

static const Column operation_columns[] = {
    {"Operation", "op", FORMAT_TEXT},
    {"Calls", "count", FORMAT_NUMBER},
    {"Mean", "latency_us.mean", FORMAT_US},
    {NULL, "latency_us.stddev", FORMAT_US},
    {"Median", "latency_us.p50", FORMAT_US},
    {"p90", "latency_us.p90", FORMAT_US, SHOW_IF_WIDE},
    {"p99", "latency_us.p99", FORMAT_US},
    {NULL, "latency_us.p999", FORMAT_US},
    {"Slowest", "latency_us.max", FORMAT_US, SHOW_IF_NOT_ZERO},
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
    {"Last set by record", "earlier.record", FORMAT_NUMBER, SHOW_IF_WIDE},
    {0},
};

static const Column call_columns[] = {
    {"Record", "record", FORMAT_NUMBER, SHOW_IF_WIDE},
    {"Operation", "op", FORMAT_TEXT},
    {"Path", "path", FORMAT_TEXT},
    {"Latency", "latency_us", FORMAT_US},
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
    wire_report_copy_notes(document);
    JSON_EACH(note, field(document, "mount.notes"))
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

static void note_steadiness(json_t *document)
{
    json_t *steadiness = json_object();
    headline_settled(steadiness, document);
    if (json_is_true(field(document, "settled")))
        document_conclude(document, "%s", field_text(steadiness, "conclusion"));
    else if (field(document, "rounds") || json_is_false(field(document, "settled")))
        document_note(document, "%s", field_text(steadiness, "conclusion"));
    json_decref(steadiness);
}

static void conclude(json_t *document)
{
    report_judge_older(document);
    if (field(document, "critical_path"))
        run_time_conclude(document, document, "took");
    headline_conclude(document, document);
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
    note_steadiness(document);
    note_problems(document);
    note_workload(document);
}

static ReportTable operation_table(const json_t *document)
{
    ReportTable table = report_table_of_operations(operation_columns, document);
    /* An operation that was never answered has no latency, rather than one of zero. */
    JSON_EACH(row, table.rows)
        if (field_number(row, "latency_us.max") == 0)
            json_object_del(field(row, ""), "latency_us");
    return table;
}

static void put_operations(FILE *out, const json_t *document)
{
    report_table_html(out, "By operation", operation_table(document));
    if (!field(document, "traced_latency_us"))
        return;
    Chart chart = plots_operation_chart();
    chart_series(&chart, "this run", INK_BLUE, DRAW_MARKS);
    plot_operations(&chart, document, "latency_us.mean");
    chart_series(&chart, "as traced", INK_GREEN, DRAW_MARKS);
    plot_operations(&chart, document, "traced_latency_us.mean");
    chart_draw(out, &chart);
}

/* Each name ends in its unit, as a key does. */
static void put_named(FILE *out, const char *heading, const json_t *object,
                      const char *const (*names)[2], size_t count)
{
    json_t *facts = json_object();
    for (size_t i = 0; i < count; i++)
        json_object_set(facts, names[i][1], field(object, names[i][0]));
    html_facts(out, heading, facts, false);
    json_decref(facts);
}

static void put_postmark(FILE *out, const json_t *postmark)
{
    static const char *const figures[][2] = {
        {"transactions", "Transactions"},       {"transactions_per_s", "Transactions a second"},
        {"created", "Files created"},           {"read", "Files read"},
        {"appended", "Files appended to"},      {"deleted", "Files deleted"},
        {"bytes_read", "Data read bytes"},      {"bytes_written", "Data written bytes"},
        {"creation_s", "Creating the files s"}, {"transactions_s", "Running the transactions s"},
        {"deletion_s", "Deleting the files s"},
    };
    static const char *const settings[][2] = {
        {"number", "Files at the start"},
        {"size.0", "Smallest file bytes"},
        {"size.1", "Largest file bytes"},
        {"subdirectories", "Subfolders"},
        {"read", "Read block bytes"},
        {"write", "Write block bytes"},
        {"bias_read", "Reads in ten reads or appends"},
        {"bias_create", "Creates in ten creates or deletes"},
        {"buffering", "Buffered I/O"},
    };
    put_named(out, "PostMark", postmark, figures, COUNT_OF(figures));
    put_named(out, "PostMark's settings", field(postmark, "settings"), settings,
              COUNT_OF(settings));
}

static void body(FILE *out, const json_t *document)
{
    bool timed = isfinite(field_number(document, "scheduled_s"));
    const Tile tiles[] = {
        {"Throughput", field_number(document, "ops_per_s"), FORMAT_NUMBER, "op/s"},
        {"Offered op/s",
         field_is(document, "limited_by", "schedule") ? NAN
                                                      : field_number(document, "offered_ops_per_s"),
         FORMAT_NUMBER},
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
    put_postmark(out, field(document, "postmark"));
    report_table_html(out, "By load", workload_report_loads(document));
    report_table_html(out, "The first wrong answers",
                      report_table_of(finding_columns, field(document, "verify.first")));
    plots_timeline(out, document);
    plots_distribution(out, document);
    html(out,
         "<p class='aside'>Latency runs from when a call was sent, and response time from when it "
         "was due.</p>\n");
    put_operations(out, document);
    report_table_html(out, "Unexpected answers",
                      report_table_of(kind_columns, field(document, "mismatches.by_kind")));
    report_table_html(out, "The first unexpected answers",
                      report_table_of(finding_columns, field(document, "mismatches.first")));
    report_table_html(out, "The first calls that were never answered",
                      report_table_of(call_columns, field(document, "unanswered")));
    report_table_html(out, "The slowest calls",
                      report_table_of(call_columns, field(document, "slowest")));
    html_facts(out, "Why calls were skipped", field(document, "skips"), true);
    html_facts(out, "Why other answers were excused", field(document, "excused"), true);
    html_facts(out, "Events", field(document, "events"), true);
    html_facts(out, "Initial image", field(document, "image"), true);
}

const Page replay_page = {"replay", "ops", "Replay of a trace", conclude, body, operation_table};
const Page run_page = {"run", "ops", "Synthetic workload", conclude, body, operation_table};
const Page postmark_page = {"postmark", "ops", "PostMark", conclude, body, operation_table};
