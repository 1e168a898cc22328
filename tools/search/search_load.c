#include "tools/search/search_load.h"

#include <math.h>

#include "base/interrupt.h"
#include "base/text.h"
#include "base/units.h"
#include "replay/cluster/ranks.h"
#include "replay/cluster/ranks_share.h"
#include "tools/cli/requirements.h"
#include "tools/input/profile.h"
#include "tools/input/trace_input.h"
#include "tools/report/adaptations.h"
#include "tools/report/pages/page.h"
#include "tools/report/report.h"
#include "tools/report/result_hosts.h"
#include "tools/report/result_json.h"
#include "tools/report/wire_report.h"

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
     .help = "the length of a trial, or more for a trace, which is played whole; by default 2s, or "
             "50 thresholds if that is longer"},
    {"warmup", OPTION_TIME, FIELD(warmup), "T",
     .help = "play this much of the load before each trial, at its rate and unmeasured"},
    {"percentile", OPTION_PERCENTILE, FIELD(criterion.percentile), "P", .least = 0.01,
     .help = "judge this percentile of the times, such as p99, in place of their mean"},
    {"budget", OPTION_TIME, FIELD(budget), "T", .preset = "5m",
     .help = "end the search after this time, and clean up; 0 for no limit"},
    {"max-space", OPTION_SHARE, FIELD(space_share), "P", .preset = "50%", .least = 0.0001,
     .most = 1, .help = "the share of the export's free space that the files may grow to"},
    {"copies", OPTION_COUNT, FIELD(copies), "N", .preset = "1", .least = 1, .most = 65536,
     .help = "copies of the load, which share the rate; a trace gets more as it needs them"},
    {"order", OPTION_CHOICE, FIELD(order), "object|fine|captured", .preset = "object",
     .help = "what each call of a trace waits for"},
    {"keep-bursts", OPTION_FLAG, FIELD(keep_bursts),
     .help = "scale a trace's own bursts and pauses to the rate, in place of an even pace"},
    {"max-gap", OPTION_TIME, FIELD(max_gap), "T",
     .help = "as --keep-bursts, with the trace's idle stretches shortened to T"},
    {"no-padding", OPTION_FLAG, FIELD(no_padding), .help = NO_PADDING_HELP},
    {"seed", OPTION_COUNT, FIELD(seed), "N", .preset = "1", .help = "for every random choice"},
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

static Exit open_traces(SearchLoad *search_load, SearchOptions *options, Error *error)
{
    const TextList *names = search_load->operands;
    const char *given = workload_options_given(&options->workload);
    if (given) {
        error_set(error, "--%s is for workloads, and %s is not one", given,
                  text_safe(names->items[0]).text);
        workload_input_suggest(names->items[0], error);
        return EXIT_USAGE;
    }
    if (!trace_set_open(&search_load->traces, names, options->output.quiet, error)) {
        if (!error->hint[0])
            error_hint(error,
                       "LOAD is a trace, a capture or a workload: see \"nfsplay run --list\".");
        workload_input_suggest(names->items[search_load->traces.load_count], error);
        return EXIT_FAILED;
    }
    options->run.adds_copies = true;
    options->keep_bursts |= options->max_gap > 0;
    if (!options->keep_bursts)
        search_load->speeds = memory_alloc(names->count, sizeof(double));
    Plan plan = search_load_plan(search_load);
    bool read = trace_scale_read(&search_load->scale, &plan, search_load->speeds, error) &&
                profile_add(search_load->of_load, &plan, error);
    return read ? EXIT_DONE : EXIT_FAILED;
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

static bool check_operands(const SearchOptions *options, const TextList *operands, Error *error)
{
    if (operands->count == 0 && !workload_options_given(&options->workload))
        return error_set(error, "%s needs a LOAD, or --mix", command_running()->name);
    ARRAY_EACH(name, operands)
        if (operands->count > 1 && workload_recognize(*name))
            return error_set(error, "%s takes several traces, but a workload such as %s only alone",
                             command_running()->name, text_safe(*name).text);
    return true;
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
    if (!check_operands(options, operands, error))
        return EXIT_USAGE;
    if (options->duration == 0)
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
    const char *name = operands->count > 0 ? operands->items[0] : NULL;
    if (name && !workload_recognize(name))
        return open_traces(search_load, options, error);
    ignore_trace_options(options);
    Exit status = workload_input_open(name, &options->workload, &search_load->workload, error);
    if (status == EXIT_DONE)
        ranks_share_workload(search_load->workload, &options->run, asked);
    return status;
}

void search_load_close(SearchLoad *search_load)
{
    json_decref(search_load->adaptations);
    json_decref(search_load->excused);
    json_decref(search_load->counts);
    json_decref(search_load->of_load);
    if (search_load->workload)
        workload_free(search_load->workload);
    trace_set_close(&search_load->traces);
    free(search_load->speeds);
}

Plan search_load_plan(const SearchLoad *search_load)
{
    const SearchOptions *options = search_load->options;
    Plan plan = {.copies = (uint32_t)options->copies,
                 .speed = 1,
                 .no_padding = options->no_padding,
                 .seed = options->seed};
    if (!search_load->workload) {
        plan.loads = search_load->traces.loads;
        plan.load_count = search_load->traces.load_count;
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
               !search_load->workload
                   ? " Each trial plays the whole trace; \"nfsplay prepare\" can cut a shorter one."
                   : "");
}

json_t *search_load_document(const SearchLoad *search_load, const char *kind)
{
    const SearchOptions *options = search_load->options;
    json_t *document = output_document(kind);
    Plan plan = search_load_plan(search_load);
    plan.duration = options->duration;
    plan.warmup = options->warmup;
    result_json_add_setup(document, &options->run, &plan);
    output_add_label(&options->output, document);
    json_object_del(field(document, "settings"), "speed"); /* each trial has its own */
    json_object_del(field(document, "settings"), "pace");
    if (options->max_gap == 0)
        json_object_del(field(document, "settings"), "max_gap_s");
    json_object_set_new(field(document, "settings"), "keep_bursts",
                        json_boolean(options->keep_bursts));
    if (search_load->workload) {
        json_t *workload = workload_json(search_load->workload);
        json_array_append_new(field(document, "loads"),
                              json_pack("{s:O}", "name", field(workload, "name")));
        json_object_set_new(document, "workload", workload);
    }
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
        document_doubt(document, "The search did not reach an answer.");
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
