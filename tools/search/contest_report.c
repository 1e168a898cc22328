/* The document of a comparison of live servers. */
#include <math.h>

#include "base/console/plural.h"
#include "replay/result/validity.h"
#include "tools/report/format.h"
#include "tools/report/mount_report.h"
#include "tools/report/run_time.h"
#include "tools/report/wire_report.h"
#include "tools/report/workload_report.h"
#include "tools/search/comparison_json.h"
#include "tools/search/contest.h"

static void judge_answers(json_t *document, Contest *contest, size_t server)
{
    const Contender *contender = &contest->contenders[server];
    const char *name = comparison_name(&contest->comparison, server);
    double wrong = contender->wrong / fmax(contender->calls, 1);
    contest->comparison.unsound |=
        (uint32_t)(wrong > MOST_WRONG_SHARE || contender->wrong_answers > 0) << server;
    if (contender->wrong_answers > 0)
        document_doubt(document, "%s gave %s.", name,
                       plural(contender->wrong_answers, "wrong answer").text);
    if (wrong > MOST_WRONG_SHARE)
        document_doubt(document,
                       "%s gave an unexpected answer, or none, to %s of the calls, so it "
                       "did not do the same work.",
                       name, format_figure(wrong, FORMAT_SHARE).text);
}

static void note_limits(json_t *document, const Contest *contest, size_t server, const json_t *row)
{
    const Contender *contender = &contest->contenders[server];
    const char *name = comparison_name(&contest->comparison, server);
    if (contender->held_back > 0)
        document_note(
            document, "nfsplay itself limited %u of %s's trials. %s.", contender->held_back, name,
            contest->comparison.is_paced
                ? "Their run time is left out"
                : "Only their latency counts, and it includes some of nfsplay's own time");
    if (contender->held_back > 0 && !contest->comparison.is_paced)
        document_advise(document, "A lower --rate keeps nfsplay from limiting the trials.");
    if (!json_is_true(field(row, "lower_bound")))
        return;
    if (contest->comparison.has_think_time &&
        !field_is(contender->last_run, "limited_by", "generator")) {
        document_note(document, "%s may be able to carry more, since the clients paused to think.",
                      name);
        document_advise(document, "To press the server harder, raise --clients or --copies.");
        return;
    }
    bool by_order = field_is(contender->last_run, "limited_by", "dependencies");
    document_note(document, "What %s carries at full speed is a lower bound, since %s.", name,
                  by_order ? "the calls waited for each other"
                  : field_is(contender->last_run, "limited_by", "generator")
                      ? "nfsplay reached its own limit first"
                      : "the trials do not show that the server was the limit");
    document_advise(document, "%s",
                    !by_order ? "To press the server harder, raise --depth, or use more or faster "
                                "processors or more hosts."
                    : contest->search_load->has_workloads
                        ? "To press the server harder, raise --copies."
                        : "To press the server with more copies, raise --budget or --max-copies.");
}

/* What was measured is worth writing even if its range cannot be found. */
static void add_run_time(json_t *document, const Contest *contest, size_t server, json_t *row)
{
    const Contender *contender = &contest->contenders[server];
    const LoadSet *set = &contest->search_load->set;
    const Plan *traces = &(Plan){set->traces, set->count};
    Error error;
    if (!field(row, "elapsed_s"))
        return;
    json_object_set(row, "by_client", field(contender->last_run, "by_client"));
    json_object_set(row, "slowdown", field(contender->last_run, "slowdown"));
    run_time_name_loads(field(row, "by_client"), traces);
    if (!run_time_add_range(row, traces, (Nanos)contender->added_latency.mean, &error))
        document_note(document, "The run time has no range: %s.", error.what);
}

static void add_server(json_t *document, Contest *contest, size_t server)
{
    const Contender *contender = &contest->contenders[server];
    const char *name = comparison_name(&contest->comparison, server);
    json_t *row = comparison_add_server(document, &contest->comparison, server,
                                        text_safe(contest->settings->targets.items[server]).text);
    json_object_set(row, "mount", field(contender->last_run, "mount"));
    wire_report_copy(row, contender->last_run);
    if (contest->settings->search.run.verify)
        json_object_set_new(row, "wrong_answers", json_count(contender->wrong_answers));
    judge_answers(document, contest, server);
    note_limits(document, contest, server, row);
    JSON_EACH(shortfall, field(contender->last_run, "fidelity.shortfalls"))
        document_note(document, "%s: %s", name, field_text(shortfall, ""));
    add_run_time(document, contest, server, row);
    if (contender->headroom.slowdown == 0)
        return;
    json_object_set_new(row, "headroom", headroom_json(&contender->headroom));
    headroom_explain(document, &contender->headroom, name);
    if (contest->cuts_pauses) {
        json_object_set_new(field(row, "headroom"), "lower_bound", json_true());
        json_array_set_new(field(row, "headroom.interval"), 1, json_null());
    }
}

static void note_what_was_played(json_t *document, const Contest *contest)
{
    const Comparison *comparison = &contest->comparison;
    bool lacks_paced = comparison->asks_both && !comparison->is_paced;
    if (lacks_paced)
        document_note(document,
                      "The budget left no room to measure how long the work takes, or the "
                      "headroom. Each trial of those takes about %s.",
                      units_time(contest->paced_length).text);
    else if (contest->paced.max_gap > 0)
        document_note(document, "Pauses in the trace were shortened to %s for the run time.%s",
                      units_time(contest->paced.max_gap).text,
                      contest->cuts_pauses && contest->settings->slowdown > 0
                          ? " That makes the load denser, so each headroom is a lower bound."
                          : "");
    if (comparison->is_paced && contest->paced.max_gap > 0)
        document_set(document, "paced_max_gap_s", clock_seconds(contest->paced.max_gap));
    if (comparison->rounds < contest->settings->rounds)
        document_note(document, "Only %zu of %zu rounds were run.", comparison->rounds,
                      (size_t)contest->settings->rounds);
    if (lacks_paced || contest->cuts_pauses)
        document_advise(document, "To play the whole trace at its own pace, raise --budget, and "
                                  "give a --duration as long as the trace.");
}

Exit contest_report(Contest *contest, bool completed, Error *error)
{
    json_t *document = search_load_document(contest->search_load, "compare");
    json_object_del(document, "target");
    json_object_del(document, "label");
    json_object_set_new(document, "servers", json_array());
    json_object_update(document, contest->document);
    contest->comparison.has_think_time = workload_report_has_think_time(document);
    contest->comparison.latency_is_queueing &= !contest->comparison.has_think_time;
    for (size_t server = 0; server < contest->comparison.servers; server++)
        add_server(document, contest, server);
    comparison_conclude(document, &contest->comparison);
    mount_report_note_unlike(document);
    wire_report_note_unlike(document);
    note_what_was_played(document, contest);
    return search_load_report(contest->search_load, document, completed, error);
}
