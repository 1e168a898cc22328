#include "tools/report/run_time.h"

#include <math.h>

#include "base/console/wrap.h"
#include "tools/report/headline.h"
#include "tools/report/html/html.h"

#define NOTABLE_SHARE 0.02

enum { CLIENTS_IN_TEXT = 10, OPERATIONS_IN_TEXT = 6 };

static const Column client_columns[] = {
    {"Client", "address", FORMAT_TEXT},       {"Calls", "calls", FORMAT_NUMBER, SHOW_IF_WIDE},
    {"Captured", "traced_s", FORMAT_SECONDS}, {"Time", "elapsed_s", FORMAT_SECONDS},
    {"Change", "change", FORMAT_CHANGE},      {0},
};

static const Column waiting_columns[] = {
    {"Waiting for", "op", FORMAT_TEXT},
    {"Time", "waiting_s", FORMAT_SECONDS},
    {"Share", "share", FORMAT_SHARE},
    {0},
};

static Figure seconds(const json_t *run, const char *path)
{
    return format_figure(field_number(run, path), FORMAT_SECONDS);
}

static const char *rescaling_option(const json_t *settings)
{
    if (field(settings, "speed") && field_number(settings, "speed") != 1)
        return "--speed";
    if (field_number(settings, "max_gap_s") > 0)
        return "--max-gap";
    return field_number(settings, "stagger_s") > 0 ? "--stagger" : NULL;
}

void run_time_conclude(json_t *to, const json_t *run, const char *verb)
{
    double slowdown = field_number(run, "slowdown");
    double waiting = field_number(run, "critical_path.waiting_s");
    if (!(field_number(run, "traced_elapsed_s") > 0)) {
        document_conclude(to, "No call was measured that took any time in the capture.");
        return;
    }
    if (!isfinite(slowdown)) {
        document_conclude(
            to, "The run ended before the work did, so only the clients' times so far are known.");
        return;
    }
    bool loops = field(run, "round_s");
    char times[160];
    snprintf(times, sizeof times, "%s %s %s, against %s in the capture",
             loops ? "A round of the work" : "The work", verb,
             seconds(run, loops ? "round_s" : "elapsed_s").text,
             seconds(run, loops ? "traced_round_s" : "traced_elapsed_s").text);
    if (slowdown >= 2)
        document_conclude(to, "%s: %.1f times as long.", times, slowdown);
    else
        document_conclude(to, "%s: %s %s.", times,
                          format_figure(fabs(slowdown - 1), FORMAT_SHARE).text,
                          slowdown < 1 ? "less" : "more");
    document_conclude(to, "Of %s, %s (%s) is waiting for the server, and %s is think time.",
                      loops ? "the whole run" : "that", format_figure(waiting, FORMAT_SECONDS).text,
                      format_figure(waiting / field_number(run, "elapsed_s"), FORMAT_SHARE).text,
                      seconds(run, "critical_path.thinking_s").text);
    if (field_number(run, "critical_path.held_s") > NOTABLE_SHARE * field_number(run, "elapsed_s"))
        document_conclude(to, "For %s, nfsplay held calls back.",
                          seconds(run, "critical_path.held_s").text);
    if (field_number(run, "critical_path.elsewhere_s") > 0)
        document_conclude(to, "For %s, calls waited for those of another engine or rank.",
                          seconds(run, "critical_path.elsewhere_s").text);
    const char *option = rescaling_option(field(run, "settings"));
    if (option)
        document_conclude(
            to, "%s changed the think times, so the difference is not the server's alone.", option);
    double other = field_number(run, "ops.total") - field_number(run, "ops.matched");
    if (other > 0)
        document_conclude(to, "%s of %s calls were skipped, unanswered or answered differently.",
                          format_figure(other, FORMAT_NUMBER).text,
                          format_figure(field_number(run, "ops.total"), FORMAT_NUMBER).text);
}

static ReportTable client_table(const json_t *run, size_t most)
{
    ReportTable table = report_table_of(client_columns, field(run, "by_client"));
    JSON_EACH(row, table.rows)
        document_set(field(row, ""), "change",
                     field_number(row, "elapsed_s") / field_number(row, "traced_s") - 1);
    return report_table_top(table, "elapsed_s", most);
}

static ReportTable waiting_table(const json_t *run, size_t most)
{
    ReportTable table = report_table_of(waiting_columns, field(run, "critical_path.by_op"));
    JSON_EACH(row, table.rows)
        document_set(field(row, ""), "share",
                     field_number(row, "waiting_s") / field_number(run, "elapsed_s"));
    return report_table_top(table, "waiting_s", most);
}

void run_time_text(FILE *out, const json_t *run, const char *verb)
{
    json_t *answer = json_object();
    run_time_conclude(answer, run, verb);
    headline_conclude(answer, run);
    wrap_line(out, 0, "%s", field_text(answer, "conclusion"));
    json_decref(answer);
    report_table_text_of(out, client_table(run, CLIENTS_IN_TEXT),
                         (double)json_array_size(field(run, "by_client")) +
                             field_number(run, "clients_not_listed"));
    report_table_text_of(out, waiting_table(run, OPERATIONS_IN_TEXT),
                         (double)json_object_size(field(run, "critical_path.by_op")));
    fputc('\n', out);
}

void run_time_html(FILE *out, const json_t *run)
{
    bool loops = field(run, "round_s");
    const Tile tiles[] = {
        {loops ? "Time for a round" : "Time for the work",
         field_number(run, loops ? "round_s" : "elapsed_s"), FORMAT_SECONDS},
        {"In the capture", field_number(run, loops ? "traced_round_s" : "traced_elapsed_s"),
         FORMAT_SECONDS},
        {"Waiting for the server", field_number(run, "critical_path.waiting_s"), FORMAT_SECONDS},
        {"Think time", field_number(run, "critical_path.thinking_s"), FORMAT_SECONDS},
    };
    if (isfinite(field_number(run, "slowdown")))
        html_tiles(out, tiles, COUNT_OF(tiles));
    report_table_html(out, "By client", client_table(run, SIZE_MAX));
    report_table_html(out, "What the work waited for", waiting_table(run, SIZE_MAX));
    html(out,
         "<p class='aside'>The waits are those along the chain of calls that ended last.</p>\n");
}
