#include <strings.h>
#include <unistd.h>

#include "base/text.h"
#include "base/units.h"
#include "replay/cluster/ranks_share.h"
#include "replay/load/workload/canned.h"
#include "replay/load/workload/parameters.h"
#include "tools/cli/job.h"
#include "tools/input/image_input.h"
#include "tools/report/workload_report.h"

/* A server that has fallen behind gets this long to catch up. What is left then is skipped. */
#define LEAST_GRACE (2 * SECOND)
#define GRACE_SHARE 0.25
#define USUAL_DURATION (10 * SECOND)

typedef struct RunSettings {
    const char *rate;
    Nanos duration;
    Nanos warmup;
    uint64_t copies;
    uint64_t seed;
    bool list;
    bool print;
    WorkloadOptions workload;
    RunOptions run;
    OutputOptions output;
} RunSettings;

static const Option options[] = {
    {"rate", OPTION_TEXT, offsetof(RunSettings, rate), "N|BYTES/s|max",
     "calls a second for each copy, or bytes as in 500MB/s; several loads share it in proportion "
     "to their own rates"},
    {"duration", OPTION_TIME, offsetof(RunSettings, duration), "T",
     "measure for T (default 10s, or the longest trace)", .least = MILLISECOND},
    {"warmup", OPTION_TIME, offsetof(RunSettings, warmup), "T",
     "first run the load for this long, unmeasured"},
    {"copies", OPTION_COUNT, offsetof(RunSettings, copies), "N",
     "run N copies, each on its own files", "1", 1, COPY_LIMIT},
    {"seed", OPTION_COUNT, offsetof(RunSettings, seed), "N", "the same seed gives the same calls",
     "1", 0, 0x1p53},
    {"list", OPTION_FLAG, offsetof(RunSettings, list), .help = "name the canned workloads"},
    {"print", OPTION_FLAG, offsetof(RunSettings, print),
     .help = "print the workload as a file, instead of running it"},
    {0},
};

static Exit list_canned(Error *error)
{
    for (const Canned *canned = canned_workloads; canned->name; canned++) {
        Workload *workload = workload_open(canned->name, error);
        if (!workload)
            return EXIT_FAILED;
        printf("%-13s %s\n", canned->name, workload->description);
        workload_free(workload);
    }
    return EXIT_DONE;
}

static void print_workload(const RunSettings *settings, const Workload *workload)
{
    const Canned *canned = canned_find(workload->name);
    if (canned && access(canned->name, F_OK) != 0 && !settings->rate &&
        !workload_options_given(&settings->workload)) {
        fputs(canned->text, stdout);
        return;
    }
    printf("format %d\n", WORKLOAD_FORMAT);
    for (const Parameter *parameter = parameters; parameter->name; parameter++) {
        char *text = parameter_text(parameter, workload);
        if (text)
            printf("%-19s %s\n", parameter->name,
                   parameter->type == PARAMETER_TEXT ? text_safe(text).text : text);
        free(text);
    }
}

static bool at_full_speed(const RunSettings *settings)
{
    return settings->rate && strcasecmp(settings->rate, "max") == 0;
}

typedef struct SetJob {
    Job job;
    const OutputOptions *output;
    LoadSet *set;
    SetPlanner *planner;
    SetTrial trial;
    Plan plan;
} SetJob;

static bool plan_on_image(Job *job, Workspace *workspace, Error *error)
{
    SetJob *own = CONTAINER_OF(job, SetJob, job);
    if (!image_load_find_set(workspace, own->planner, &own->plan, error) ||
        !workspace_ensure(workspace, &own->plan, error))
        return false;
    WORKLOAD_EACH(workload, own->set) {
        double built_for = own->plan.loads[workload_index]->set.rate;
        if (built_for == workload->rate || !workload_grows_with_load(workload))
            continue;
        workload->overridden = "existing";
        if (!job->options->quiet)
            console_say("the file set keeps the size that it was built with, for %.10g op/s",
                        built_for);
    }
    return set_planner_plan_trial(own->planner, &own->trial, &own->plan, error);
}

static bool report(Job *job, const Result *result, bool succeeded, Error *error)
{
    (void)succeeded;
    const SetJob *own = CONTAINER_OF(job, SetJob, job);
    json_t *document = job_document(job, "run", result);
    workload_report_add(document, &(SetRun){own->set, own->planner, &own->plan}, result);
    return job_publish(own->output, document, error);
}

/* Of what follows the warm-up. */
static Nanos length_at(Nanos traced, double speed, Nanos warmup)
{
    return (Nanos)MIN((double)MAX(traced - warmup, 0) / speed, (double)NEVER / 2);
}

static SetTrial plan_times(const RunSettings *settings, const LoadSet *set, double speed)
{
    Nanos duration = settings->duration;
    if (duration == 0 && load_set_has_traces(set) && !at_full_speed(settings))
        duration = MAX(length_at(load_set_longest_trace(set), speed, settings->warmup), SECOND);
    else if (duration == 0)
        duration = USUAL_DURATION;
    return (SetTrial){at_full_speed(settings) ? SPEED_MAX : OWN_RATES, settings->warmup, duration,
                      MAX((Nanos)(GRACE_SHARE * (double)duration), LEAST_GRACE)};
}

static void explain(const SetJob *own)
{
    const LoadSet *set = own->set;
    Nanos duration = own->trial.duration;
    uint64_t thinkers = 0;
    WORKLOAD_EACH(workload, set)
        thinkers += workload->think >= 0 ? workload->clients * own->plan.copies : 0;
    if (thinkers > own->job.options->depth * ranks->count)
        console_say("only --depth of the %s clients that think can have a call in flight",
                    units_count(thinkers).text);
    if (duration < load_set_longest_period(set))
        console_say("the run is shorter than a spell and its pause, which take %s",
                    units_time(load_set_longest_period(set)).text);
    for (size_t i = 0; i < set->count && own->trial.rate != SPEED_MAX; i++) {
        if (!set->traces[i])
            continue;
        Nanos length = length_at(set->traces[i]->duration, own->plan.speed, own->trial.warmup);
        if (set->traces[i]->duration == 0)
            console_say("%s has no times, so all its calls are due at the start",
                        text_safe(set->traces[i]->name).text);
        else if (length != duration)
            console_say("%s lasts %s, so %s", text_safe(set->traces[i]->name).text,
                        units_time(length).text,
                        length > duration ? "only its start is played" : "it ends before the run");
    }
}

static Exit play(RunSettings *settings, LoadSet *set, double speed, Error *error)
{
    uint32_t copies = (uint32_t)ranks_share_set(set, &settings->run, settings->copies);
    bool adopts = settings->run.existing;
    SetJob own = {
        .job = {&settings->run, &own.plan, adopts ? plan_on_image : NULL, job_play_plan, report},
        .output = &settings->output,
        .set = set,
        .trial = plan_times(settings, set, speed),
        .plan = {.copies = copies, .speed = speed},
    };
    own.planner = set_planner_open(set, settings->seed, copies, &own.plan);
    if (!settings->output.quiet && ranks_is_leader())
        explain(&own);
    Exit status = adopts || set_planner_plan_trial(own.planner, &own.trial, &own.plan, error)
                      ? job_run(&own.job, error)
                      : EXIT_FAILED;
    set_planner_close(own.planner);
    return status;
}

/* As an option, it overrides the file's `think` like any other parameter. */
static bool apply_rate(const RunSettings *settings, LoadSet *set, double *speed, Error *error)
{
    if (!settings->rate)
        return true;
    if (workload_options_have(&settings->workload, "think"))
        return error_set(error, "give either --rate or --think: clients that think have no rate");
    if (set->count == 1 && set->workloads[0])
        set->workloads[0]->think = TIME_UNSET;
    return at_full_speed(settings) ? load_set_takes_rate(set, SPEED_MAX, error)
                                   : load_input_set_rate(set, settings->rate, speed, error);
}

static Exit use_set(RunSettings *settings, const TextList *operands, LoadSet *set, Error *error)
{
    double speed = 1;
    if (!apply_rate(settings, set, &speed, error))
        return EXIT_USAGE;
    if (settings->print || settings->list) {
        if (set->count > 1 || !set->workloads[0]) {
            error_set(error, "--print takes one workload");
            error_hint(error, "\"nfsplay fit\" makes one of a trace.");
            return EXIT_USAGE;
        }
        print_workload(settings, set->workloads[0]);
        return EXIT_DONE;
    }
    if (!run_options_complete(&settings->run, settings->output.quiet, error))
        return EXIT_USAGE;
    if (!job_check_outputs(&settings->run, &settings->output, operands, error))
        return EXIT_FAILED;
    return play(settings, set, speed, error);
}

static Exit run(void *raw, const TextList *operands, Error *error)
{
    RunSettings *settings = raw;
    if (operands->count == 0 && settings->list)
        return list_canned(error);
    if (operands->count == 0 && !workload_options_given(&settings->workload)) {
        error_set(error, "run needs a WORKLOAD, or --mix");
        error_hint(error, "\"nfsplay run --list\" names the canned workloads.");
        return EXIT_USAGE;
    }
    LoadSet set;
    Exit status =
        load_input_open(&set, operands, &settings->workload, settings->output.quiet, error);
    if (status == EXIT_DONE)
        status = use_set(settings, operands, &set, error);
    load_set_free(&set);
    return status;
}

static const Command run_command = {
    .name = "run",
    .rank = 60,
    .operands = "[LOAD...]",
    .most_operands = ANY_NUMBER,
    .summary = "run synthetic workloads, alone or beside traces",
    .description = "Builds a set of files, and sends calls to them at a given rate. A LOAD is a "
                   "canned workload, a workload file, an Fstress folder or a trace. Several play "
                   "together, each at its own rate and in its own folder.",
    .example = "nfsplay run specsfs97 --rate 500 --target nfs://filer/scratch",
    .groups = (const OptionGroup[]){{options, 0},
                                    {workload_options, offsetof(RunSettings, workload)},
                                    {run_target_options, offsetof(RunSettings, run)},
                                    {run_folder_options, offsetof(RunSettings, run)},
                                    {run_existing_options, offsetof(RunSettings, run)},
                                    {run_engine_options, offsetof(RunSettings, run)},
                                    {run_measure_options, offsetof(RunSettings, run)},
                                    {run_verify_options, offsetof(RunSettings, run)},
                                    {run_evidence_options, offsetof(RunSettings, run)},
                                    {run_pcap_options, offsetof(RunSettings, run)},
                                    {output_result_options, offsetof(RunSettings, output)},
                                    {output_options, offsetof(RunSettings, output)},
                                    {output_report_options, offsetof(RunSettings, output)},
                                    {0}},
    .main_options = MAIN_OPTIONS("target", "rate", "duration", "copies", "list", "print", "mix",
                                 "files", "file-size", "think", "verify", "json", "html"),
    .settings_size = sizeof(RunSettings),
    .run = run,
};
REGISTER_COMMAND(run_command)
