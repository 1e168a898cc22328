#include "tools/report/run_time.h"

#include <math.h>

#include "base/console/wrap.h"
#include "replay/schedule/clients/range.h"
#include "tools/report/headline.h"
#include "tools/report/html/html.h"

#define NOTABLE_SHARE 0.02
/* A client that changes by this much more than the whole is named. */
#define NOTABLE_CLIENT_CHANGE 0.1

enum { CLIENTS_IN_TEXT = 10, OPERATIONS_IN_TEXT = 6 };

static const struct {
    const char *name;
    const char *phrase;
} uncertainties[UNCERTAINTY_COUNT] = {
    [UNCERTAIN_REPEAT] = {"repeat", "chance"},
    [UNCERTAIN_TRIGGERS] = {"triggers", "calls that may belong to another process"},
    [UNCERTAIN_QUEUE] = {"queue", "signs of a queue of jobs"},
    [UNCERTAIN_CACHES] = {"caches", "calls that the clients' caches would add or save"},
};

static const Column client_columns[] = {
    {"Trace", "load", FORMAT_TEXT},
    {"Client", "address", FORMAT_TEXT},
    {"Calls", "calls", FORMAT_NUMBER, SHOW_IF_WIDE},
    {"Captured", "traced_s", FORMAT_SECONDS},
    {"Time", "elapsed_s", FORMAT_SECONDS},
    {"Change", "change", FORMAT_CHANGE},
    {0},
};

static const Column waiting_columns[] = {
    {"Waiting for", "op", FORMAT_TEXT},
    {"Time", "waiting_s", FORMAT_SECONDS},
    {"Share", "share", FORMAT_SHARE},
    {0},
};

bool run_time_add_range(json_t *run, const Plan *traces, Nanos added_latency, Error *error)
{
    RunTimeRange range;
    if (!range_find(&range, traces, added_latency, error))
        return false;
    double elapsed = field_number(run, "elapsed_s");
    json_t *causes = json_object();
    for (Uncertainty cause = 0; cause < UNCERTAINTY_COUNT; cause++)
        json_object_set_new(causes, uncertainties[cause].name,
                            json_pack("[o, o]", figure_json(-range.by_cause[cause].below),
                                      figure_json(range.by_cause[cause].above)));
    json_object_set_new(run, "elapsed_range_s",
                        json_pack("[o, o]", figure_json(elapsed * (1 - range.whole.below)),
                                  figure_json(elapsed * (1 + range.whole.above))));
    json_object_set_new(run, "range_causes", causes);
    return true;
}

void run_time_name_loads(json_t *clients, const Plan *traces)
{
    size_t row = 0;
    for (size_t i = 0; traces->load_count > 1 && i < traces->load_count; i++)
        for (uint32_t client = 0; client < traces->loads[i]->clients; client++)
            json_object_set_new(json_array_get(clients, row++), "load",
                                json_safe(basename(traces->loads[i]->name)));
}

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

void run_time_conclude_range(json_t *to, const json_t *run, const char *subject)
{
    char causes[256] = "";
    if (!json_is_array(field(run, "elapsed_range_s")))
        return;
    for (Uncertainty cause = UNCERTAIN_REPEAT + 1; cause < UNCERTAINTY_COUNT; cause++) {
        const json_t *margins = field(field(run, "range_causes"), uncertainties[cause].name);
        size_t length = strlen(causes);
        if (field_number(margins, "1") - field_number(margins, "0") > NOTABLE_SHARE)
            snprintf(causes + length, sizeof causes - length, "%s for %s",
                     length > 0 ? ", and" : " That range allows", uncertainties[cause].phrase);
    }
    document_conclude(to, "%s is likely to take between %s and %s.%s%s", subject,
                      seconds(run, "elapsed_range_s.0").text,
                      seconds(run, "elapsed_range_s.1").text, causes, *causes ? "." : "");
}

/* The whole ends with its last client, which can hide a short job that takes far longer. */
void run_time_name_worst_client(json_t *to, const json_t *run)
{
    const json_t *worst = NULL;
    double most = field_number(run, "slowdown") + NOTABLE_CLIENT_CHANGE;
    JSON_EACH(client, field(run, "by_client")) {
        double ratio = field_number(client, "elapsed_s") / field_number(client, "traced_s");
        if (ratio > most && isfinite(ratio) && field_number(client, "calls") > 1) {
            worst = client;
            most = ratio;
        }
    }
    if (worst && json_array_size(field(run, "by_client")) > 1)
        document_conclude(to, "It is worst for %s%s%s, at %s against %s (%s).",
                          field_text(worst, "address"), field(worst, "load") ? " in " : "",
                          field_text(worst, "load"), seconds(worst, "elapsed_s").text,
                          seconds(worst, "traced_s").text,
                          format_figure(most - 1, FORMAT_CHANGE).text);
}

void run_time_conclude(json_t *to, const json_t *run, const char *verb)
{
    double slowdown = field_number(run, "slowdown");
    double waiting = field_number(run, "critical_path.waiting_s");
    if (!(field_number(run, "traced_elapsed_s") > 0)) {
        if (waiting > 0)
            document_conclude(to, "The work %s %s. The trace has no time to compare that with.",
                              verb, seconds(run, "elapsed_s").text);
        else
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
                      loops ? "the whole run" : "that time",
                      format_figure(waiting, FORMAT_SECONDS).text,
                      format_figure(waiting / field_number(run, "elapsed_s"), FORMAT_SHARE).text,
                      seconds(run, "critical_path.thinking_s").text);
    if (field_number(run, "critical_path.held_s") > NOTABLE_SHARE * field_number(run, "elapsed_s"))
        document_conclude(to, "For %s, nfsplay held calls back.",
                          seconds(run, "critical_path.held_s").text);
    if (field_number(run, "critical_path.elsewhere_s") > 0)
        document_conclude(to, "For %s, calls waited for those of another engine or rank.",
                          seconds(run, "critical_path.elsewhere_s").text);
    run_time_name_worst_client(to, run);
    const char *option = rescaling_option(field(run, "settings"));
    run_time_conclude_range(to, run, option ? "Work at this pace" : "The real work");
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
