#include <strings.h>
#include <unistd.h>

#include "base/text.h"

#include "replay/cluster/ranks_share.h"
#include "replay/load/workload/canned.h"
#include "replay/load/workload/parameters.h"
#include "tools/cli/job.h"
#include "tools/input/image_input.h"
#include "tools/input/workload_input.h"
#include "tools/report/workload_report.h"

/* A server that has fallen behind gets this long to catch up. What is left then is skipped. */
#define LEAST_GRACE (2 * SECOND)
#define GRACE_SHARE 0.25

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
    {"rate", OPTION_TEXT, offsetof(RunSettings, rate), "N|max",
     "calls a second of each copy; without it, the workload's own rate"},
    {"duration", OPTION_TIME, offsetof(RunSettings, duration), "T", "how long to measure", "10s",
     .least = MILLISECOND},
    {"warmup", OPTION_TIME, offsetof(RunSettings, warmup), "T",
     "first run the load for this long, unmeasured"},
    {"copies", OPTION_COUNT, offsetof(RunSettings, copies), "N",
     "run this many at once, each on a file set of its own", "1", 1, COPY_LIMIT},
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

typedef struct WorkloadJob {
    Job job;
    const OutputOptions *output;
    Workload *workload;
    Synthetic *synthetic;
    TrialPlan stage;
    Plan plan;
} WorkloadJob;

static bool plan_trial(WorkloadJob *own, Error *error)
{
    const TrialPlan *stage = &own->stage;
    if (!synthetic_plan_trial(own->synthetic, stage, &own->plan, error))
        return false;
    own->plan.duration = stage->duration;
    if (stage->rate != SPEED_MAX)
        own->plan.grace = MAX((Nanos)(GRACE_SHARE * (double)stage->duration), LEAST_GRACE);
    return true;
}

static bool plan_on_image(Job *job, Workspace *workspace, Error *error)
{
    WorkloadJob *own = CONTAINER_OF(job, WorkloadJob, job);
    if (!image_load_find_set(workspace, own->synthetic, &own->plan, error) ||
        !workspace_ensure(workspace, &own->plan, error))
        return false;
    double built_for = own->plan.loads[0]->set.rate;
    if (built_for != own->workload->rate && workload_grows_with_load(own->workload)) {
        own->workload->overridden = "existing";
        if (!job->options->quiet)
            console_say("the file set keeps the size that it was built with, for %.10g op/s",
                        built_for);
    }
    return plan_trial(own, error);
}

static bool report(Job *job, const Result *result, bool succeeded, Error *error)
{
    (void)succeeded;
    const WorkloadJob *own = CONTAINER_OF(job, WorkloadJob, job);
    json_t *document = job_document(job, "run", result);
    workload_report_add(document,
                        &(WorkloadRun){own->workload, own->synthetic, own->stage, own->plan.copies},
                        result);
    return job_publish(own->output, document, error);
}

static Exit play(RunSettings *settings, Workload *workload, Error *error)
{
    uint32_t copies = (uint32_t)ranks_share_workload(workload, &settings->run, settings->copies);
    bool adopts = settings->run.existing;
    WorkloadJob own = {
        .job = {&settings->run, &own.plan, adopts ? plan_on_image : NULL, job_play_plan, report},
        .output = &settings->output,
        .workload = workload,
        .synthetic = synthetic_open(workload, settings->seed, copies),
        .stage = {at_full_speed(settings) ? SPEED_MAX : workload->rate, settings->warmup,
                  settings->duration},
        .plan.copies = copies,
    };
    Exit status = adopts || plan_trial(&own, error) ? job_run(&own.job, error) : EXIT_FAILED;
    synthetic_close(own.synthetic);
    return status;
}

static Exit use_workload(RunSettings *settings, const TextList *operands, Workload *workload,
                         Error *error)
{
    if (settings->rate && !at_full_speed(settings) &&
        !workload_set(workload, "rate", settings->rate, error)) {
        error_set(error, "--rate takes a number from 0.001 to 1e9, or max, not \"%s\"",
                  text_safe(settings->rate).text);
        return EXIT_USAGE;
    }
    if (settings->print || settings->list) {
        print_workload(settings, workload);
        return EXIT_DONE;
    }
    if (!run_options_complete(&settings->run, settings->output.quiet, error))
        return EXIT_USAGE;
    if (!output_check(&settings->output, operands, error))
        return EXIT_FAILED;
    return play(settings, workload, error);
}

static Exit run(void *raw, const TextList *operands, Error *error)
{
    RunSettings *settings = raw;
    const char *name = operands->count > 0 ? operands->items[0] : NULL;
    if (!name && settings->list)
        return list_canned(error);
    if (!name && !workload_options_given(&settings->workload)) {
        error_set(error, "run needs a WORKLOAD, or --mix");
        error_hint(error, "\"nfsplay run --list\" names the canned workloads.");
        return EXIT_USAGE;
    }
    Workload *workload;
    Exit status = workload_input_open(name, &settings->workload, &workload, error);
    if (status == EXIT_DONE)
        status = use_workload(settings, operands, workload, error);
    workload_free(workload);
    return status;
}

static const Command run_command = {
    .name = "run",
    .rank = 60,
    .operands = "[WORKLOAD]",
    .most_operands = 1,
    .summary = "run a synthetic workload",
    .description =
        "Builds a file set and offers the server a steady load of calls on it, however slowly the "
        "server answers. WORKLOAD is a canned name, a workload file or an Fstress folder, and "
        "options override its parameters. A DIST is one value, a list such as 4k:9,8k-64k:1, "
        "@FILE, uniform(LOW,HIGH), pareto(SHAPE,SMALLEST,LARGEST), bimodal(FIRST,SECOND,SHARE) or, "
        "for popularity, zipf(EXPONENT).",
    .example = "nfsplay run specsfs97 --rate 500 --target nfs://filer/scratch",
    .groups = (const OptionGroup[]){{options, 0},
                                    {workload_options, offsetof(RunSettings, workload)},
                                    {run_target_options, offsetof(RunSettings, run)},
                                    {run_folder_options, offsetof(RunSettings, run)},
                                    {run_existing_options, offsetof(RunSettings, run)},
                                    {run_engine_options, offsetof(RunSettings, run)},
                                    {run_measure_options, offsetof(RunSettings, run)},
                                    {run_verify_options, offsetof(RunSettings, run)},
                                    {output_result_options, offsetof(RunSettings, output)},
                                    {output_options, offsetof(RunSettings, output)},
                                    {output_report_options, offsetof(RunSettings, output)},
                                    {0}},
    .settings_size = sizeof(RunSettings),
    .run = run,
};
REGISTER_COMMAND(run_command)
