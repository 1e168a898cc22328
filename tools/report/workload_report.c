#include "tools/report/workload_report.h"

#include "base/console/wrap.h"
#include "replay/load/workload/generator/sfs_rules.h"
#include "tools/input/workload_input.h"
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

void workload_report_add(json_t *document, const WorkloadRun *run, const Result *result)
{
    SfsVerdict verdict = sfs_verdict(run->workload, &run->stage, result);
    bool paced = run->stage.rate != SPEED_MAX;
    json_object_set_new(document, "workload", workload_json(run->workload));
    json_object_set_new(document, "offered_ops_per_s",
                        paced ? json_real(run->stage.rate * run->copies) : json_null());
    json_object_set_new(document, "files",
                        json_count(synthetic_files(run->synthetic) * run->copies));
    json_object_set_new(document, "reached_max_growth",
                        json_boolean(synthetic_reached_growth_limit(run->synthetic)));
    json_object_set_new(document, "mix", mix_json(&verdict, result));
    if (run->workload->rules == RULES_SFS)
        json_object_set_new(document, "sfs", validity_json(&verdict));
}

void workload_report_heading(FILE *out, const json_t *run)
{
    char pace[64] = "at full speed";
    if (json_is_number(field(run, "offered_ops_per_s")))
        snprintf(pace, sizeof pace, "offered at %.10g op/s",
                 field_number(run, "offered_ops_per_s"));
    wrap_line(out, 2, "Workload %s on %s, %s", field_text(run, "workload.name"),
              field_plural(run, "files", "file").text, pace);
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
