#include "tools/report/workload_report.h"

#include <math.h>

#include "base/console/wrap.h"
#include "base/text.h"
#include "replay/load/workload/generator/sfs_rules.h"
#include "tools/input/load_input.h"
#include "tools/report/pages/page.h"

static bool is_shown(const MixRow *row, const OpResult *result)
{
    return row->target > 0 || op_counts_total(&result->counts) > 0;
}

/* A released key, which holds both. */
static uint64_t cancelled(const OpCounts *counts)
{
    return counts->failed + counts->skipped;
}

static json_t *mix_json(const SfsVerdict *verdict, const Result *result)
{
    json_t *mix = json_object();
    for (Op op = 0; op < OP_COUNT; op++) {
        const MixRow *row = &verdict->rows[op];
        const OpResult *calls = &result->by_op[op];
        if (!is_shown(row, calls))
            continue;
        json_t *entry = json_pack(
            "{s:f, s:f, s:o, s:o, s:o, s:o, s:f, s:f, s:f}", "target", row->target, "achieved",
            row->achieved, "good", json_count(calls->counts.matched), "error",
            json_count(calls->counts.mismatched), "retransmitted", json_count(calls->retransmitted),
            "cancelled", json_count(cancelled(&calls->counts)), "mean_us",
            histogram_mean(&calls->latency) / MICROSECOND, "stddev_us",
            histogram_deviation(&calls->latency) / MICROSECOND, "time_share", row->time_share);
        json_object_set_new(mix, op_name(op), entry);
    }
    return mix;
}

static json_t *validity_json(const SfsVerdict *verdict)
{
    json_t *faults = json_array();
    for (size_t i = 0; i < verdict->fault_count; i++)
        json_array_append_new(faults, json_string(verdict->faults[i]));
    return json_pack("{s:b, s:o}", "valid", verdict->fault_count == 0, "faults", faults);
}

static void add_alone(json_t *document, const SetRun *run, const Result *result)
{
    const Workload *workload = run->set->workloads[0];
    TrialPlan trial = synthetic_trial(set_planner_synthetic(run->planner, 0));
    trial.rate = run->plan->speed == SPEED_MAX || run->plan->thinking ? SPEED_MAX : trial.rate;
    const SfsVerdict verdict = sfs_verdict(workload, &trial, result);
    json_object_set_new(document, "mix", mix_json(&verdict, result));
    if (workload->rules == RULES_SFS)
        json_object_set_new(document, "sfs", validity_json(&verdict));
}

static void judge_mix(json_t *document, const SetRun *run, size_t place, const Result *result)
{
    const Workload *workload = run->set->workloads[place];
    MixRow rows[OP_COUNT];
    Op miss = mix_find_miss(workload, result->by_load[place].by_op, run->plan->copies, rows);
    json_t *mix = json_object();
    for (Op op = 0; op < OP_COUNT; op++)
        if (rows[op].target > 0)
            json_object_set_new(
                mix, op_name(op),
                json_pack("{s:f, s:f}", "target", rows[op].target, "achieved", rows[op].achieved));
    json_object_set_new(json_array_get(field(document, "by_load"), place), "mix", mix);
    if (miss != OP_COUNT)
        document_doubt(document, "%s missed its mix: %s was %.1f%% of its calls, and not %.1f%%.",
                       text_safe(workload->name).text, op_name(miss), 100 * rows[miss].achieved,
                       100 * rows[miss].target);
}

/* Over the whole measurement, with its pauses. */
static double offered_rate(const SetRun *run)
{
    const Plan *plan = run->plan;
    double rate = 0;
    WORKLOAD_EACH(workload, run->set)
        rate += workload->rate * ((double)spells_busy_time(workload->spells, plan->duration) /
                                  (double)plan->duration);
    return rate * plan->copies;
}

/* These hold a whole run against a capture, and the workloads were in none. */
static void drop_traced_figures(json_t *document)
{
    json_object_del(document, "slowdown");
    json_object_del(document, "traced_latency_us");
    json_object_del(field(document, "fidelity"), "calls_share");
    JSON_EACH_KEY(op, field(document, "by_op"))
        json_object_del(field(field(document, "by_op"), op), "traced_latency_us");
}

void workload_report_add(json_t *document, const SetRun *run, const Result *result)
{
    const LoadSet *set = run->set;
    uint64_t files = 0;
    bool reached_max_growth = false;
    load_input_describe(set, document);
    WORKLOAD_EACH(workload, set) {
        const Synthetic *synthetic = set_planner_synthetic(run->planner, workload_index);
        files += synthetic_files(synthetic) * run->plan->copies;
        reached_max_growth |= synthetic_reached_growth_limit(synthetic);
        if (workload_index < result->load_count)
            judge_mix(document, run, workload_index, result);
    }
    if (run->plan->speed == SPEED_MAX || run->plan->thinking)
        json_object_set_new(document, "offered_ops_per_s", json_null());
    else if (!load_set_has_traces(set))
        document_set(document, "offered_ops_per_s", offered_rate(run));
    if (load_set_longest_period(set) > 0) { /* such a load is not meant to be steady */
        json_object_del(document, "settled");
        json_object_del(document, "settling");
    }
    json_object_set_new(document, "files", json_count(files));
    json_object_set_new(document, "reached_max_growth", json_boolean(reached_max_growth));
    if (set->count == 1 && set->workloads[0])
        add_alone(document, run, result);
    else if (load_set_workloads(set) > 0)
        drop_traced_figures(document);
}

static Figure time_of(const json_t *parameters, const char *name)
{
    Nanos time = 0;
    units_parse_time(field_text(parameters, name), &time);
    return units_time(time);
}

static bool has_think_time(const json_t *workload)
{
    Nanos time;
    return units_parse_time(field_text(workload, "parameters.think"), &time) && time > 0;
}

bool workload_report_has_think_time(const json_t *run)
{
    JSON_EACH(load, field(run, "loads"))
        if (has_think_time(load))
            return true;
    return has_think_time(field(run, "workload"));
}

void workload_report_heading(FILE *out, const json_t *run)
{
    const json_t *parameters = field(run, "workload.parameters");
    char pace[128] = "at full speed";
    char spells[128] = "";
    double offered = field_number(run, "offered_ops_per_s");
    if (field(parameters, "think"))
        snprintf(pace, sizeof pace, "from %s with a think time of %s",
                 field_plural(run, "clients", "client").text, time_of(parameters, "think").text);
    else if (strchr(field_text(parameters, "rate"), '/'))
        snprintf(pace, sizeof pace, "offered at about %s op/s",
                 format_figure(offered, FORMAT_NUMBER).text);
    else if (isfinite(offered))
        snprintf(pace, sizeof pace, "offered at %.10g op/s", offered);
    if (field(parameters, "busy") && field(parameters, "idle"))
        snprintf(spells, sizeof spells, "%s, in spells of %s with pauses of %s",
                 isfinite(offered) ? " on average" : "", time_of(parameters, "busy").text,
                 time_of(parameters, "idle").text);
    wrap_line(out, 2, "Workload %s on %s, %s%s", field_text(run, "workload.name"),
              field_plural(run, "files", "file").text, pace, spells);
}

ReportTable workload_report_table(const json_t *run)
{
    static const Column columns[] = {
        {"Operation", "op", FORMAT_TEXT},       {"Target", "target", FORMAT_SHARE},
        {"Share", "achieved", FORMAT_SHARE},    {"Matched", "matched", FORMAT_NUMBER},
        {"Other", "mismatched", FORMAT_NUMBER}, {"Skipped", "skipped", FORMAT_NUMBER},
        {"Failed", "failed", FORMAT_NUMBER},    {"Mean", "latency_us.mean", FORMAT_US},
        {"p99", "latency_us.p99", FORMAT_US},   {0},
    };
    ReportTable table = report_table_of(columns, field(run, "mix"));
    JSON_EACH(row, table.rows) {
        json_object_update(field(row, ""), field(field(run, "by_op"), field_text(row, "op")));
        json_object_update(field(row, ""), field(field(run, "side_by_op"), field_text(row, "op")));
    }
    json_t *all = report_table_add_row(&table, field(run, "ops"));
    json_object_set_new(all, "op", json_string("all"));
    json_object_set(all, "latency_us", field(run, "latency_us"));
    return table;
}

ReportTable workload_report_loads(const json_t *document)
{
    static const Column columns[] = {
        {"Load", "name", FORMAT_TEXT},
        {"Calls", "ops.total", FORMAT_NUMBER},
        {"Op/s", "ops_per_s", FORMAT_NUMBER},
        {"MB/s", "mb_per_s", FORMAT_NUMBER},
        {"Latency", "latency_us.mean", FORMAT_US},
        {"p99", "latency_us.p99", FORMAT_US},
        {"Response", "response_us.mean", FORMAT_US, SHOW_IF_WIDE},
        {"Mismatched", "ops.mismatched", FORMAT_NUMBER, SHOW_IF_NOT_ZERO},
        {"Skipped", "ops.skipped", FORMAT_NUMBER, SHOW_IF_NOT_ZERO},
        {"Unanswered", "ops.failed", FORMAT_NUMBER, SHOW_IF_NOT_ZERO},
        {0},
    };
    json_t *loads = field(document, "by_load");
    return report_table_of(columns, json_array_size(loads) > 1 ? loads : NULL);
}

void workload_report_remarks(FILE *out, const json_t *run)
{
    if (json_is_true(field(run, "reached_max_growth")))
        wrap_line(out, 0,
                  "\nThe files reached --max-growth, so some writes overwrote data instead of "
                  "adding it.");
    if (field(run, "sfs"))
        fprintf(out, "\nBy the SFS rules this run is %s. It is not a SPEC result.\n",
                json_is_true(field(run, "sfs.valid")) ? "valid" : "invalid");
    JSON_EACH(fault, field(run, "sfs.faults"))
        wrap_line(out, 4, "  - %s", field_text(fault, ""));
}
