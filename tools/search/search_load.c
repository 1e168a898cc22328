#include "tools/search/search_load.h"

#include <math.h>

#include "base/interrupt.h"
#include "base/text.h"
#include "base/units.h"
#include "tools/input/trace_input.h"
#include "tools/report/report.h"
#include "tools/report/result_hosts.h"
#include "tools/report/result_json.h"
#include "tools/run/ranks.h"
#include "tools/run/ranks_share.h"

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
     .help = "the length of a trial; by default 2s, or 50 thresholds if that is longer"},
    {"warmup", OPTION_TIME, FIELD(warmup), "T",
     .help = "play this much of the load unmeasured before each trial"},
    {"percentile", OPTION_SHARE, FIELD(criterion.percentile), "P", .least = 0.01,
     .help = "judge this percentile of the times, such as 99, in place of their mean"},
    {"budget", OPTION_TIME, FIELD(budget), "T", .preset = "5m",
     .help = "end the search after this time, and clean up; 0 for no limit"},
    {"copies", OPTION_COUNT, FIELD(copies), "N", .preset = "1", .least = 1, .most = 65536,
     .help = "copies of the load, which share the rate; a trace gets more as it needs them"},
    {"order", OPTION_CHOICE, FIELD(order), "object|fine|captured", .preset = "object",
     .help = "what each call of a trace waits for"},
    {"keep-bursts", OPTION_FLAG, FIELD(keep_bursts),
     .help = "scale a trace's own bursts and pauses to the rate, in place of an even pace"},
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

static Exit open_trace(Subject *subject, Error *error)
{
    const char *given = workload_options_given(&subject->options->workload);
    if (given) {
        error_set(error, "--%s is for workloads, and %s is not one", given,
                  text_safe(subject->name).text);
        return EXIT_USAGE;
    }
    subject->trace = trace_input_open(subject->name, subject->options->output.quiet, error);
    if (!subject->trace) {
        if (!error->hint[0])
            error_hint(error,
                       "LOAD is a trace, a capture or a workload: see \"nfsplay run --list\".");
        return EXIT_FAILED;
    }
    subject->load = &subject->trace->load;
    Plan plan = subject_plan(subject);
    return trace_scale_read(&subject->scale, &plan, error) ? EXIT_DONE : EXIT_FAILED;
}

Exit subject_open(Subject *subject, SearchOptions *options, const TextList *operands, Error *error)
{
    *subject = (Subject){.options = options, .name = operands->items[0], .began = clock_now()};
    if (options->duration == 0)
        options->duration =
            MAX(USUAL_DURATION, THRESHOLDS_PER_TRIAL * options->criterion.threshold);
    uint64_t asked = options->copies;
    options->copies = MAX(asked, team_size());
    options->max_copies = MAX(options->max_copies, options->copies);
    if (options->budget > 0 && options->budget <= options->duration) {
        error_set(error, "a --budget of %s has no room for a trial of %s",
                  units_time(options->budget).text, units_time(options->duration).text);
        return EXIT_USAGE;
    }
    if (!session_check_options(&options->session, error))
        return EXIT_USAGE;
    if (!output_check(&options->output, operands, error))
        return EXIT_FAILED;
    if (!workload_recognize(subject->name))
        return open_trace(subject, error);
    Exit status = workload_input_open(subject->name, &options->workload, &subject->workload, error);
    if (status == EXIT_DONE)
        share_workload(subject->workload, asked);
    return status;
}

void subject_close(Subject *subject)
{
    if (subject->workload)
        workload_free(subject->workload);
    trace_close(subject->trace);
    trace_scale_free(&subject->scale);
}

void subject_shorten(Subject *subject, uint64_t calls)
{
    subject->opening = opening_of(&subject->trace->load, subject->options->warmup, MAX(calls, 1));
    subject->load = &subject->opening.load;
}

Plan subject_plan(const Subject *subject)
{
    const SearchOptions *options = subject->options;
    Plan plan = {.copies = (uint32_t)options->copies, .speed = 1, .seed = options->seed};
    if (subject->trace) {
        plan.loads = &subject->load;
        plan.load_count = 1;
        plan.max_gap = options->keep_bursts ? 0 : EVEN_GAP;
        plan.warmup = options->warmup;
        plan.order = options->order;
    }
    return plan;
}

Nanos subject_elapsed(const Subject *subject)
{
    return team_leader_time(clock_now() - subject->began);
}

void subject_blame_budget(const Subject *subject, Error *error)
{
    error_set(error, "the time budget of %s ran out", units_time(subject->options->budget).text);
    error_hint(error, "Raise --budget, or lift it with --budget 0.");
}

json_t *subject_document(const Subject *subject, const char *kind)
{
    const SearchOptions *options = subject->options;
    json_t *document = output_document(kind);
    Plan plan = subject_plan(subject);
    plan.duration = options->duration;
    plan.warmup = options->warmup;
    result_json_add_setup(document, &options->session, &plan);
    json_object_del(field(document, "settings"), "speed"); /* each trial has its own */
    json_object_del(field(document, "settings"), "max_gap_s");
    json_object_set_new(field(document, "settings"), "keep_bursts",
                        json_boolean(options->keep_bursts));
    if (subject->workload) {
        json_t *workload = workload_json(subject->workload);
        json_array_append_new(field(document, "loads"),
                              json_pack("{s:O}", "name", field(workload, "name")));
        json_object_set_new(document, "workload", workload);
    }
    document_set(document, "percentile",
                 options->criterion.percentile > 0 ? 100 * options->criterion.percentile : NAN);
    if (options->criterion.threshold > 0)
        document_set(document, "threshold_ms", milliseconds(options->criterion.threshold));
    json_object_set_new(document, "notes", json_array());
    if (options->duration < FEWEST_THRESHOLDS_PER_TRIAL * options->criterion.threshold)
        document_note(document,
                      "Trials of %s are short for this threshold: an overload may end "
                      "before it shows.",
                      units_time(options->duration).text);
    return document;
}

Exit subject_report(const Subject *subject, json_t *document, bool completed, Error *error)
{
    FILE *text = output_text_stream(&subject->options->output);
    document_set(document, "elapsed_s", clock_seconds(subject_elapsed(subject)));
    json_object_set_new(document, "complete", json_boolean(completed));
    result_hosts_add(document);
    if (text) {
        report_text(text, document);
        result_hosts_print(text, false);
    }
    bool written = output_write(&subject->options->output, document, error);
    if (interrupted())
        return EXIT_INTERRUPTED;
    return completed && written ? EXIT_DONE : EXIT_FAILED;
}
