#include "tools/search/search_load.h"

#include <math.h>

#include "base/interrupt.h"
#include "base/units.h"
#include "replay/cluster/ranks.h"
#include "replay/cluster/ranks_share.h"
#include "tools/cli/requirements.h"
#include "tools/input/profile.h"
#include "tools/report/adaptations.h"
#include "tools/report/pages/page.h"
#include "tools/report/report.h"
#include "tools/report/result_hosts.h"
#include "tools/report/result_json.h"
#include "tools/report/wire_report.h"
#include "tools/report/workload_report.h"

/* In a trial of length D, a load that is over capacity by a share x has a mean wait of only
 * x D / 2. At 50 thresholds' length, an overload of 4% shows. */
enum { THRESHOLDS_PER_TRIAL = 50, FEWEST_THRESHOLDS_PER_TRIAL = 20 };

#define USUAL_DURATION (2 * SECOND)
/* Few gaps in a trace are shorter, so shrinking all to this evens out its pace. */
#define EVEN_GAP MICROSECOND
#define FIELD(name) offsetof(SearchOptions, name)

const Option search_trial_options[] = {
    {"duration", OPTION_TIME, FIELD(duration), "T", .least = 10 * MILLISECOND,
     .most = 24 * 60 * MINUTE,
     .help = "the length of a trial; by default 2s, or longer if the threshold or the spells need "
             "it. A trace is always played whole"},
    {"warmup", OPTION_TIME, FIELD(warmup), "T",
     .help = "run the load for T before each trial, unmeasured"},
    {"percentile", OPTION_PERCENTILE, FIELD(criterion.percentile), "P", .least = 0.01,
     .help = "judge by this percentile, such as p99, not by the mean"},
    {"budget", OPTION_TIME, FIELD(budget), "T", .preset = "5m",
     .help = "stop after T; 0 for no limit"},
    {"max-space", OPTION_SHARE, FIELD(space_share), "P", .preset = "50%", .least = 0.0001,
     .most = 1, .help = "the share of the export's free space that the files may grow to"},
    {"copies", OPTION_COUNT, FIELD(copies), "N", .preset = "1", .least = 1, .most = 65536,
     .help =
         "share the rate among N copies of the load; more copies of a trace are added as needed"},
    {"order", OPTION_CHOICE, FIELD(order), "object|fine|captured", .preset = "object",
     .help = "which earlier calls a call waits for, as in replay"},
    {"keep-bursts", OPTION_FLAG, FIELD(keep_bursts),
     .help = "keep a trace's bursts and pauses, in place of sending its calls at an even pace"},
    {"max-gap", OPTION_TIME, FIELD(max_gap), "T",
     .help = "as --keep-bursts, with the trace's idle stretches shortened to T"},
    {"no-padding", OPTION_FLAG, FIELD(no_padding), .help = NO_PADDING_HELP},
    {"seed", OPTION_COUNT, FIELD(seed), "N", .preset = "1",
     .help = "the seed for every random choice"},
    {0},
};

const Option search_threshold_options[] = {
    {"threshold", OPTION_TIME, FIELD(criterion.threshold), "T", .preset = "40ms",
     .least = MICROSECOND, .most = 10 * MINUTE,
     .help = "the response time above which the server is saturated"},
    {"max-copies", OPTION_COUNT, FIELD(max_copies), "N", .preset = "1024", .least = 1,
     .most = 65536, .help = "the most copies of a trace that a trial may play"},
    {0},
};

/* Workloads beside traces last as long as those do, and are scaled with them. */
static bool measure_traces(SearchLoad *search_load, SearchOptions *options, Error *error)
{
    const LoadSet *set = &search_load->set;
    TraceScale *scale = &search_load->scale;
    options->run.adds_copies = true;
    options->keep_bursts |= options->max_gap > 0;
    if (!options->keep_bursts)
        search_load->speeds = memory_alloc(set->count, sizeof(double));
    Plan plan = search_load_plan(search_load);
    if (!trace_scale_read(scale, &plan, search_load->speeds, error))
        return false;
    Nanos length = MAX(load_set_longest_trace(set) - options->warmup, MILLISECOND);
    double calls = fmin(ceil(load_set_rate(set) * clock_seconds(length)), 0x1p40);
    scale->calls += (uint64_t)calls;
    search_load->workload_share = calls / (double)scale->calls;
    return search_load->has_workloads || profile_add(search_load->of_load, &plan, error);
}

static void ignore_trace_options(SearchOptions *options)
{
    const struct {
        const char *name;
        bool is_given;
    } all[] = {{"order", options->order != ORDER_OBJECT},
               {"keep-bursts", options->keep_bursts},
               {"max-gap", options->max_gap > 0},
               {"no-padding", options->no_padding}};
    for (size_t i = 0; i < COUNT_OF(all); i++)
        if (all[i].is_given)
            run_options_say_ignored(&options->run, all[i].name,
                                    "it is for traces, and the load is a workload");
    options->keep_bursts = options->no_padding = false;
    options->max_gap = 0;
}

Exit search_load_open(SearchLoad *search_load, SearchOptions *options, const TextList *operands,
                      Error *error)
{
    *search_load = (SearchLoad){.options = options,
                                .operands = operands,
                                .of_load = json_object(),
                                .counts = json_object(),
                                .adaptations = json_array(),
                                .excused = json_object(),
                                .began = clock_now()};
    if (operands->count == 0 && !workload_options_given(&options->workload)) {
        error_set(error, "%s needs a LOAD, or --mix", command_running()->name);
        return EXIT_USAGE;
    }
    bool has_duration = options->duration > 0;
    if (!has_duration)
        options->duration =
            MAX(USUAL_DURATION, THRESHOLDS_PER_TRIAL * options->criterion.threshold);
    uint64_t asked = options->copies;
    options->copies = MAX(asked, ranks_least_copies(&options->run));
    options->max_copies = MAX(options->max_copies, options->copies);
    if (options->budget > 0 && options->budget <= options->duration) {
        error_set(error, "a --budget of %s has no room for a trial of %s",
                  units_time(options->budget).text, units_time(options->duration).text);
        return EXIT_USAGE;
    }
    if (!run_options_complete(&options->run, options->output.quiet, error))
        return EXIT_USAGE;
    if (!output_check(&options->output, operands, error))
        return EXIT_FAILED;
    LoadSet *set = &search_load->set;
    Exit status = load_input_open(set, operands, &options->workload, options->output.quiet, error);
    if (status != EXIT_DONE)
        return status;
    search_load->has_traces = load_set_has_traces(set);
    search_load->has_workloads = load_set_workloads(set) > 0;
    Nanos period = load_set_longest_period(set);
    if (!has_duration && period > 0)
        options->duration = (options->duration + period - 1) / period * period;
    if (search_load->has_traces)
        return measure_traces(search_load, options, error) ? EXIT_DONE : EXIT_FAILED;
    ignore_trace_options(options);
    search_load->workload_share = 1;
    options->copies = ranks_share_set(set, &options->run, asked);
    return EXIT_DONE;
}

void search_load_close(SearchLoad *search_load)
{
    json_decref(search_load->adaptations);
    json_decref(search_load->excused);
    json_decref(search_load->counts);
    json_decref(search_load->of_load);
    load_set_free(&search_load->set);
    free(search_load->speeds);
}

Plan search_load_plan(const SearchLoad *search_load)
{
    const SearchOptions *options = search_load->options;
    Plan plan = {.copies = (uint32_t)options->copies,
                 .speed = 1,
                 .no_padding = options->no_padding,
                 .seed = options->seed};
    if (search_load->has_traces) {
        plan.loads = search_load->set.traces;
        plan.load_count = search_load->set.count;
        plan.max_gap = options->keep_bursts ? options->max_gap : EVEN_GAP;
        plan.warmup = options->warmup;
        plan.paces_warmup = true;
        plan.order = options->order;
    }
    return plan;
}

double search_load_first_rate(const SearchLoad *search_load, Nanos length)
{
    const SearchOptions *options = search_load->options;
    return (double)(search_load->scale.calls * options->copies) / clock_seconds(length);
}

Nanos search_load_elapsed(const SearchLoad *search_load)
{
    return ranks_leader_time(clock_now() - search_load->began);
}

void search_load_blame_budget(const SearchLoad *search_load, Error *error)
{
    error_set(error, "the time budget of %s ran out",
              units_time(search_load->options->budget).text);
    error_hint(error, "Raise --budget, or lift it with --budget 0.%s",
               search_load->has_traces
                   ? " Each trial plays the whole trace; \"nfsplay prepare\" can cut a shorter one."
                   : "");
}

static json_t *loads_json(const LoadSet *set)
{
    json_t *loads = json_array();
    for (size_t i = 0; i < set->count; i++)
        json_array_append_new(
            loads, set->traces[i] ? result_json_load(set->traces[i])
                                  : json_pack("{s:o}", "name", json_safe(set->workloads[i]->name)));
    return loads;
}

json_t *search_load_figures(const SearchLoad *search_load, const Result *result)
{
    json_t *loads = loads_json(&search_load->set);
    json_t *figures = result_json_by_load(result, loads);
    json_decref(loads);
    return figures;
}

json_t *search_load_document(const SearchLoad *search_load, const char *kind)
{
    const SearchOptions *options = search_load->options;
    json_t *document = output_document(kind);
    Plan plan = search_load_plan(search_load);
    plan.duration = options->duration;
    plan.warmup = options->warmup;
    plan.load_count = 0;
    result_json_add_setup(document, &options->run, &plan);
    json_object_set_new(document, "loads", loads_json(&search_load->set));
    output_add_label(&options->output, document);
    json_object_del(field(document, "settings"), "speed"); /* each trial has its own */
    json_object_del(field(document, "settings"), "pace");
    if (options->max_gap == 0)
        json_object_del(field(document, "settings"), "max_gap_s");
    json_object_set_new(field(document, "settings"), "keep_bursts",
                        json_boolean(options->keep_bursts));
    load_input_describe(&search_load->set, document);
    document_set(document, "percentile",
                 options->criterion.percentile > 0 ? 100 * options->criterion.percentile : NAN);
    if (options->criterion.threshold > 0)
        document_set(document, "threshold_ms", milliseconds(options->criterion.threshold));
    json_object_update(document, search_load->of_load);
    json_object_set_new(document, "notes", json_array());
    if (options->duration < FEWEST_THRESHOLDS_PER_TRIAL * options->criterion.threshold)
        document_note(document,
                      "Trials of %s are short for this threshold: an overload may end "
                      "before it shows.",
                      units_time(options->duration).text);
    return document;
}

Exit search_load_report(const SearchLoad *search_load, json_t *document, bool completed,
                        Error *error)
{
    FILE *text = output_text_stream(&search_load->options->output);
    document_set(document, "elapsed_s", clock_seconds(search_load_elapsed(search_load)));
    json_object_set_new(document, "complete", json_boolean(completed));
    document_start_valid(document);
    if (!completed && json_is_true(field(document, "valid")))
        document_doubt(document, "The trials ended before there was an answer.");
    document_set(document, "space_limit_bytes",
                 search_load->space_limit > 0 ? (double)search_load->space_limit : NAN);
    json_object_update(document, search_load->counts);
    bool is_wrong = field_number(document, "verify.wrong_answers") > 0;
    if (is_wrong)
        document_doubt(document, "The server gave wrong answers: %s.",
                       field_figure(document, "verify.wrong_answers", FORMAT_NUMBER).text);
    json_object_set(document, "excused", search_load->excused);
    json_object_set(document, "adaptations", search_load->adaptations);
    adaptations_note(document);
    wire_report_copy_notes(document);
    JSON_EACH(note, field(document, "mount.notes"))
        document_note(document, "%s", field_text(note, ""));
    result_hosts_add(document);
    if (text) {
        report_text(text, document);
        if (json_array_size(field(document, "by_load")) > 1) {
            fprintf(text, "\nIn the trial at %s op/s:\n",
                    field_figure(document, "by_load_at_ops_per_s", FORMAT_NUMBER).text);
            report_table_text(text, workload_report_loads(document));
        }
        result_hosts_print(text, document);
    }
    requirements_judge(&search_load->options->output.requirements, document, text);
    if (is_wrong && !error->what[0])
        error_set(error, "the server gave %s",
                  field_plural(document, "verify.wrong_answers", "wrong answer").text);
    bool written = output_write(&search_load->options->output, document, error);
    if (interrupted())
        return EXIT_INTERRUPTED;
    return is_wrong ? EXIT_WRONG_ANSWER : completed && written ? EXIT_DONE : EXIT_FAILED;
}
