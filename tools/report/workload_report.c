#include "tools/report/workload_report.h"

#include "base/console/plural.h"
#include "base/console/wrap.h"
#include "base/text.h"
#include "base/units.h"
#include "replay/load/workload/generator/sfs_rules.h"
#include "tools/input/workload_input.h"
#include "tools/report/result_text.h"

static SfsVerdict judge(const WorkloadRun *run, const Result *result)
{
    return sfs_verdict(run->workload, &run->stage, result);
}

static bool is_shown(const MixRow *row, const OpResult *result)
{
    return row->target > 0 || op_counts_total(&result->counts) > 0;
}

/* A released key, which holds both. */
static uint64_t cancelled(const OpCounts *counts)
{
    return counts->failed + counts->skipped;
}

static void print_row(FILE *out, const char *name, const MixRow *row, const OpCounts *counts,
                      const Histogram *latency)
{
    fprintf(out, "%-11s %5.1f%% %5.1f%% %11s %6s %7s %6s %8s %8s\n", name, 100 * row->target,
            100 * row->achieved, units_count(counts->matched).text,
            units_count(counts->mismatched).text, units_count(counts->skipped).text,
            units_count(counts->failed).text, units_time((Nanos)histogram_mean(latency)).text,
            units_time(histogram_percentile(latency, 0.99)).text);
}

static void print_table(FILE *out, const SfsVerdict *verdict, const Result *result)
{
    fprintf(out, "\n%-11s %6s %6s %11s %6s %7s %6s %8s %8s\n", "Operation", "target", "share",
            "matched", "other", "skipped", "failed", "mean", "p99");
    MixRow all = {0};
    for (Op op = 0; op < OP_COUNT; op++) {
        const MixRow *row = &verdict->rows[op];
        const OpResult *calls = &result->by_op[op];
        if (is_shown(row, calls))
            print_row(out, op_name(op), row, &calls->counts, &calls->latency);
        if (op_is_side(op))
            continue;
        all = (MixRow){1, all.achieved + row->achieved, all.time_share + row->time_share};
    }
    print_row(out, "all", &all, &result->ops, &result->latency);
}

static void print_validity(FILE *out, const SfsVerdict *verdict)
{
    fprintf(out, "\nBy the SFS rules this run is %s. It is not a SPEC result.\n",
            verdict->fault_count == 0 ? "valid" : "invalid");
    for (size_t i = 0; i < verdict->fault_count; i++)
        wrap_line(out, 4, "  - %s", verdict->faults[i]);
}

static void print_heading(FILE *out, const WorkloadRun *run)
{
    char pace[64] = "at full speed";
    if (run->stage.rate != SPEED_MAX)
        snprintf(pace, sizeof pace, "offered at %.10g op/s", run->stage.rate * run->copies);
    wrap_line(out, 2, "Workload %s on %s, %s", text_safe(run->workload->name).text,
              plural(synthetic_files(run->synthetic) * run->copies, "file").text, pace);
}

static void print(void *context, FILE *out, const Result *result, const json_t *document)
{
    const WorkloadRun *run = context;
    SfsVerdict verdict = judge(run, result);
    print_heading(out, run);
    result_text_overview(out, result, document);
    print_table(out, &verdict, result);
    result_text_problems(out, result);
    if (synthetic_reached_growth_limit(run->synthetic))
        wrap_line(out, 0,
                  "\nThe files reached --max-growth, so some writes overwrote data instead of "
                  "adding it.");
    if (run->workload->rules == RULES_SFS)
        print_validity(out, &verdict);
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

static void extend(void *context, json_t *document, const Result *result)
{
    const WorkloadRun *run = context;
    SfsVerdict verdict = judge(run, result);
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

Reporter workload_reporter(WorkloadRun *run)
{
    return (Reporter){"run", print, extend, run};
}
