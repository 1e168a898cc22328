#include "tools/shrink/shrink.h"
#include "base/console/plural.h"
#include "base/interrupt.h"
#include "base/text.h"
#include "preprocess/readers/script/script.h"
#include "tools/cli/file_kind.h"
#include "tools/cli/job.h"
#include "tools/input/load_input.h"
#include "tools/input/trace_input.h"
#include "tools/report/finding_text.h"
#include "tools/report/format.h"
#include "tools/report/result_json.h"
#include "tools/shrink/candidate.h"

enum { MOST_PRINTED = 200, USUAL_DEPTH = 256, PCAP_TRIES = 100 };

typedef struct ShrinkSettings {
    const char *path;
    Nanos budget;
    double speed;
    double rate;
    Nanos duration;
    uint64_t seed;
    WorkloadOptions workload;
    RunOptions run;
    OutputOptions output;
} ShrinkSettings;

#define FIELD(name) offsetof(ShrinkSettings, name)

static const Option options[] = {
    {"output", OPTION_FILE, FIELD(path), "TRACE", "the small trace to write", .letter = 'o'},
    {"budget", OPTION_TIME, FIELD(budget), "T", "stop after T, and write the smallest trace so far",
     "10m", MILLISECOND},
    {"speed", OPTION_SPEED, FIELD(speed), "X|max",
     "replay X times as fast; give a number if the fault depends on timing", "max", 1e-6},
    {"rate", OPTION_NUMBER, FIELD(rate), "N",
     "for a workload: calls a second, in place of its own rate"},
    {"duration", OPTION_TIME, FIELD(duration), "T",
     "for a workload: start from its first T of calls", "10s", MILLISECOND},
    {"seed", OPTION_COUNT, FIELD(seed), "N", "for a workload: the seed of the run that failed", "1",
     0, 0x1p53},
    {0},
};

/* A trace needs times, so clients that think go by the workload's rate instead. */
static Trace *trace_of_workload(const ShrinkSettings *settings, LoadSet *set, Error *error)
{
    Plan plan = {.copies = 1};
    Trace *trace = NULL;
    Workload *workload = set->workloads[0];
    workload->think = TIME_UNSET;
    if (settings->rate > 0) {
        workload->rate = settings->rate;
        workload->byte_rate = 0;
    }
    SetPlanner *planner = set_planner_open(set, settings->seed, 1, &plan);
    if (set_planner_plan_trial(planner, &(SetTrial){OWN_RATES, 0, settings->duration}, &plan,
                               error) &&
        candidate_make(plan.loads[0], &(Reduction){0}, &trace, error) && !trace)
        error_set(error, "the workload makes no call in that --duration");
    set_planner_close(planner);
    return trace;
}

static Exit open_load(const ShrinkSettings *settings, const char *name, Trace **trace, Error *error)
{
    const char *option = settings->rate > 0 ? "rate" : workload_options_given(&settings->workload);
    if (load_input_has_workload(&(TextList){&name, 1})) {
        LoadSet set;
        Exit status =
            load_input_open(&set, &(TextList){&name, 1}, &settings->workload, true, error);
        *trace = status == EXIT_DONE ? trace_of_workload(settings, &set, error) : NULL;
        load_set_free(&set);
        if (status != EXIT_DONE)
            return status;
    } else if (option) {
        error_set(error, "--%s is for a workload, not for a trace", option);
        return EXIT_USAGE;
    } else {
        *trace = trace_input_open(name, settings->output.quiet, error);
    }
    return *trace ? EXIT_DONE : EXIT_FAILED;
}

static void put_repeat_command(FILE *out, const ShrinkSettings *settings)
{
    const RunOptions *run = &settings->run;
    fputs("nfsplay replay ", out);
    command_put_quoted(out, settings->path);
    if (run_target(run)) {
        fputs(" --target ", out);
        command_put_quoted(out, run_target(run));
    }
    if (settings->speed == SPEED_MAX)
        fputs(" --speed max", out);
    else
        fprintf(out, " --speed %g", settings->speed);
    if (run->depth != USUAL_DEPTH)
        fprintf(out, " --depth %u", (unsigned)run->depth);
    if (run->compressible > 0 || run->duplicate > 0)
        fprintf(out, " --compressible %g%% --duplicate %g%%", 100 * run->compressible,
                100 * run->duplicate);
    fputs(run->age ? " --age --verify" : " --verify", out);
}

/* A mismatch may be the trace's fault, and then any server shows it. */
static bool built_in_server_agrees(const ShrinkSettings *settings, const Reproducer *best)
{
    RunOptions built_in = settings->run;
    built_in.targets = (TextList){0};
    Symptom symptom = best->symptom;
    return run_target(&settings->run) && !interrupted() &&
           best->trace->summary.records <= MOST_PRINTED &&
           symptom_replay(&symptom, best->trace, &(Replayer){&built_in, SPEED_MAX}, &(Error){0}) ==
               SHOWN;
}

/* Null for a long one. */
static json_t *script_json(Trace *trace)
{
    char *text = NULL;
    size_t size;
    if (trace->summary.records + trace->summary.image_objects > MOST_PRINTED)
        return json_null();
    FILE *out = open_memstream(&text, &size);
    if (!out)
        memory_exhausted();
    bool written = script_write(trace, out, &(Error){0});
    json_t *script = fclose(out) == 0 && written ? json_string(text) : json_null();
    free(text);
    return script;
}

static json_t *shrink_document(const ShrinkSettings *settings, const Shrinking *shrinking,
                               const Trace *original, bool is_complete)
{
    const Reproducer *best = &shrinking->best;
    char repeat[4096] = "";
    FILE *out = fmemopen(repeat, sizeof repeat - 1, "w");
    if (!out)
        memory_exhausted();
    put_repeat_command(out, settings);
    fclose(out);
    json_t *document = output_document("shrink");
    json_object_update_new(
        document,
        json_pack("{s:o, s:o, s:o, s:b, s:o, s:b, s:{s:o, s:o}, s:b, s:o, s:o?}", "calls_before",
                  json_count(original->summary.calls), "calls",
                  json_count(best->trace->summary.calls), "replays", json_count(shrinking->replays),
                  "complete", is_complete, "finding", result_json_finding(&best->symptom.finding),
                  "is_mismatch", best->symptom.is_mismatch, "shown", "times",
                  json_count(best->showings), "replays", json_count(best->replays),
                  "built_in_server_agrees", built_in_server_agrees(settings, best), "script",
                  script_json(best->trace), "repeat", json_string(repeat)));
    const Summary *small = &best->trace->summary;
    json_object_set_new(
        document, "side_calls",
        json_count(summary_calls_to(small, SERVICE_NFSACL) + summary_calls_to(small, SERVICE_NLM)));
    return document;
}

static void print_document(FILE *out, const json_t *document, const char *path)
{
    uint64_t side_calls = (uint64_t)field_number(document, "side_calls");
    wrap_line(out, 2, "%s: %s of %s%s%s, after %s", text_safe(path).text,
              plural((uint64_t)field_number(document, "calls"), "call").text,
              format_figure(field_number(document, "calls_before"), FORMAT_NUMBER).text,
              side_calls ? ", and " : "", side_calls ? plural(side_calls, "side call").text : "",
              plural((uint64_t)field_number(document, "replays"), "replay").text);
    if (!json_is_true(field(document, "complete")))
        fputs("The search was cut short. To go on, shrink this trace again.\n", out);
    if (json_is_string(field(document, "script")))
        fprintf(out, "\n%s", json_string_value(field(document, "script")));
    else
        fputs("\nThe script is long: \"nfsplay dump --script\" prints it.\n", out);
    fputs(json_is_true(field(document, "is_mismatch")) ? "\nMismatch\n" : "\nWrong answer\n", out);
    finding_print(out, field(document, "finding"));
    if (json_is_true(field(document, "built_in_server_agrees")))
        wrap_line(
            out, 0,
            "\nThe built-in server gives the same answer, so it may be the trace that is wrong.");
    fprintf(out, "\nThe fault showed in %.0f of %s. To repeat it:\n  %s\n",
            field_number(document, "shown.times"),
            plural((uint64_t)field_number(document, "shown.replays"), "replay").text,
            json_string_value(field(document, "repeat")));
}

static bool publish(const ShrinkSettings *settings, const Shrinking *shrinking,
                    const Trace *original, bool is_complete, Error *error)
{
    if (!trace_save(shrinking->best.trace, settings->path, error))
        return false;
    json_t *document = shrink_document(settings, shrinking, original, is_complete);
    FILE *out = output_text_stream(&settings->output);
    if (out)
        print_document(out, document, settings->path);
    return output_write(&settings->output, document, error);
}

/* Of one replay in which the fault shows. With no time left, the first replay must do. */
static bool write_pcap(Shrinking *shrinking, bool is_overdue, Error *error)
{
    const Reproducer *best = &shrinking->best;
    RunOptions *run = shrinking->replayer.options;
    ReplayOutcome outcome = NOT_SHOWN;
    for (unsigned left = is_overdue ? 1 : PCAP_TRIES; left > 0 && outcome == NOT_SHOWN; left--) {
        Symptom symptom = best->symptom;
        if (!job_start_pcap(run, error))
            return false;
        outcome = symptom_replay(&symptom, best->trace, &shrinking->replayer, error);
        if (!job_end_pcap(run, outcome == SHOWN, error))
            return false;
    }
    return outcome == SHOWN ||
           (outcome == NOT_SHOWN &&
            error_set(error,
                      "the fault did not show while it was captured, so there is no --pcap"));
}

static Exit shrink(ShrinkSettings *settings, Trace *original, Error *error)
{
    Shrinking shrinking = {{&settings->run, settings->speed}, settings->run.quiet};
    settings->run.quiet = settings->run.verify = true;
    settings->run.engines = 1;
    interrupt_set_deadline(settings->budget);
    bool is_complete = shrink_trace(&shrinking, original, error);
    /* A hint after an interrupt tells of a folder that is left. */
    bool is_overdue = interrupt_clear_deadline() && !error->hint[0];
    if (is_overdue)
        *error = (Error){0};
    if (is_overdue && !shrinking.came_back)
        error_set(error, "the --budget was spent before a fault had shown twice");
    bool done = shrinking.came_back &&
                publish(settings, &shrinking, original, is_complete, error) &&
                (is_complete || is_overdue) &&
                (!settings->run.pcap || write_pcap(&shrinking, is_overdue, error));
    if (shrinking.replayer.folders_left > 0)
        console_say("the server would not delete %s: once it is mended, run \"nfsplay clean\"",
                    plural(shrinking.replayer.folders_left, "folder").text);
    if (shrinking.best.trace != original)
        trace_close(shrinking.best.trace);
    return interrupted() ? EXIT_INTERRUPTED : done ? EXIT_DONE : EXIT_FAILED;
}

static Exit run(void *context, const TextList *operands, Error *error)
{
    ShrinkSettings *settings = context;
    if (!settings->path || strcmp(settings->path, "-") == 0) {
        error_set(error, "shrink needs -o TRACE, the file to write");
        return EXIT_USAGE;
    }
    if (!run_options_complete(&settings->run, settings->output.quiet, error))
        return EXIT_USAGE;
    if (!output_check_apart(settings->path, settings->output.json, error) ||
        !file_kind_check_output(settings->path, KIND_TRACE, operands, error) ||
        !output_check_apart(settings->path, settings->run.pcap, error) ||
        !job_check_outputs(&settings->run, &settings->output, operands, error))
        return EXIT_FAILED;
    Trace *original = NULL;
    Exit status = open_load(settings, operands->items[0], &original, error);
    if (status == EXIT_DONE)
        status = shrink(settings, original, error);
    trace_close(original);
    return status;
}

static const Command shrink_command = {
    .name = "shrink",
    .rank = 55,
    .operands = "TRACE -o TRACE",
    .least_operands = 1,
    .most_operands = 1,
    .summary = "cut a failing replay down to a few calls that show the fault",
    .description = "Replays a trace or a workload with --verify, and finds the first wrong answer "
                   "or mismatch. It then removes every call, file, client and byte that the fault "
                   "does not need. It prints the rest as a script, with the fault and a command "
                   "that repeats it. The exit status is 1 if no fault shows twice.",
    .example = "nfsplay shrink site.feut --target nfs://filer/scratch -o small.feut",
    .groups = (const OptionGroup[]){{run_target_options, FIELD(run)},
                                    {options, 0},
                                    {run_pcap_options, FIELD(run)},
                                    {run_engine_options, FIELD(run)},
                                    {workload_options, FIELD(workload)},
                                    {output_options, FIELD(output)},
                                    {0}},
    .main_options = MAIN_OPTIONS("target", "output", "budget", "speed", "pcap", "json"),
    .settings_size = sizeof(ShrinkSettings),
    .run = run,
};
REGISTER_COMMAND(shrink_command)
