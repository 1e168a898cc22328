#include "base/console/plural.h"
#include "base/interrupt.h"
#include "base/units.h"
#include "replay/cluster/ranks.h"
#include "replay/schedule/loop.h"
#include "tools/cli/job.h"
#include "tools/input/trace_input.h"
#include "tools/report/run_time.h"

typedef struct ReplaySettings {
    Job job;
    RunOptions run;
    OutputOptions output;
    Plan plan;
    uint64_t copies;
    bool loops;
} ReplaySettings;

#define FIELD(name) offsetof(ReplaySettings, name)

static const Option options[] = {
    {"pace", OPTION_CHOICE, FIELD(plan.pace), "clock|clients",
     "clock sends each call at its captured time. clients waits for replies as the real clients "
     "did, which shows how long the work takes",
     "clock"},
    {"speed", OPTION_SPEED, FIELD(plan.speed), "X|max",
     "play X times as fast; max leaves out all pauses", "1", 1e-6},
    {"copies", OPTION_COUNT, FIELD(copies), "N",
     "play N copies of each trace, each in its own folder", "1", 1, COPY_LIMIT},
    {"stagger", OPTION_TIME, FIELD(plan.stagger), "T",
     "start each copy but the first at a random time up to T"},
    {"max-gap", OPTION_TIME, FIELD(plan.max_gap), "T", "shorten the trace's idle stretches to T"},
    {"order", OPTION_CHOICE, FIELD(plan.order), "object|fine|captured",
     "which earlier calls a call waits for. object: those on the same files. fine: those on the "
     "same names, bytes or attributes. captured: as fine, and all that the capture shows answered "
     "before it. --pace clients uses fine in place of object",
     "object"},
    {"warmup", OPTION_TIME, FIELD(plan.warmup), "T",
     "play the trace's first T at full speed, unmeasured"},
    {"duration", OPTION_TIME, FIELD(plan.duration), "T", "stop measuring after T"},
    {"loop", OPTION_FLAG, FIELD(loops), .help = "repeat the trace until --duration is over"},
    {"no-padding", OPTION_FLAG, FIELD(plan.no_padding), .help = NO_PADDING_HELP},
    {"seed", OPTION_COUNT, FIELD(plan.seed), "N", "the seed for --stagger and --age", "1", 0,
     0x1p53},
    {0},
};

static const OptionGroup groups[] = {
    {run_target_options, FIELD(run)},
    {options, 0},
    {run_verify_options, FIELD(run)},
    {run_evidence_options, FIELD(run)},
    {run_pcap_options, FIELD(run)},
    {run_folder_options, FIELD(run)},
    {run_existing_options, FIELD(run)},
    {run_engine_options, FIELD(run)},
    {run_measure_options, FIELD(run)},
    {output_result_options, FIELD(output)},
    {output_options, FIELD(output)},
    {output_report_options, FIELD(output)},
    {0},
};

static bool leaves_something_to_measure(const Plan *plan, Error *error)
{
    return plan->warmup == 0 || plan->rounds || plan->warmup < plan_longest_load(plan) ||
           error_set(error, "--warmup leaves nothing to measure: the trace lasts %s",
                     units_time(plan_longest_load(plan)).text);
}

static void say_length(const Plan *plan)
{
    if (plan->rounds) {
        console_say("the replay will last %s%s", units_time(plan->duration).text,
                    plan->twins ? ", and its rounds take turns on two trees" : "");
        return;
    }
    uint64_t calls = plan_calls(plan);
    if (plan->speed == SPEED_MAX) {
        console_say("replaying %s as fast as the server answers%s%s", plural(calls, "call").text,
                    plan->duration ? ", for at most " : "",
                    plan->duration ? units_time(plan->duration).text : "");
        return;
    }
    double scaled = (double)(plan_longest_load(plan) - plan->warmup) / plan->speed;
    Nanos length = (Nanos)MIN(scaled + (double)plan->stagger, (double)NEVER);
    bool is_cut = plan->duration > 0 && plan->duration < length;
    console_say("the replay will last %s%s%s", plan->max_gap || plan->stagger ? "up to " : "",
                units_time(is_cut ? plan->duration : length).text,
                is_cut                       ? ""
                : plan->pace == PACE_CLIENTS ? " on a server like the traced one"
                                             : ", if the server keeps up");
}

static bool complete_options(ReplaySettings *settings, size_t traces, Error *error)
{
    Plan *plan = &settings->plan;
    RunOptions *run = &settings->run;
    if (settings->loops && plan->duration == 0)
        return error_set(error, "--loop needs a --duration");
    if (!run_options_complete(run, settings->output.quiet, error))
        return false;
    run->splits_copies = true;
    plan->copies = (uint32_t)settings->copies;
    if (plan->pace == PACE_CLIENTS && plan->order == ORDER_OBJECT)
        plan->order = ORDER_FINE;

    bool is_alone = traces * plan->copies == 1;
    if (plan->speed == SPEED_MAX && plan->stagger > 0)
        run_options_say_ignored(run, "stagger", "--speed max ignores all times");
    else if (plan->stagger > 0 && is_alone)
        run_options_say_ignored(run, "stagger", "it delays only the second and later --copies");
    if (plan->speed == SPEED_MAX && plan->max_gap > 0)
        run_options_say_ignored(run, "max-gap", "--speed max ignores all times");
    if (plan->speed == SPEED_MAX || is_alone)
        plan->stagger = 0;
    if (plan->speed == SPEED_MAX)
        plan->max_gap = 0;
    return true;
}

static bool report(Job *job, const Result *result, bool succeeded, Error *error)
{
    (void)succeeded;
    const ReplaySettings *settings = CONTAINER_OF(job, ReplaySettings, job);
    json_t *document = job_document(job, "replay", result);
    run_time_name_loads(field(document, "by_client"), job->plan);
    if (result->paced)
        json_object_set_new(document, "elapsed_range_s", json_null());
    /* What was measured is worth writing even if its range cannot be found. */
    Error no_range = {0};
    double added = histogram_mean(&result->latency) - histogram_mean(&result->traced_latency);
    if (result->paced && !result->cut_off && ranks_is_leader() &&
        !run_time_add_range(document, job->plan, (Nanos)added, &no_range))
        console_say("the run time has no range: %s", no_range.what);
    return job_publish(&settings->output, document, error);
}

static Exit run(void *context, const TextList *operands, Error *error)
{
    ReplaySettings *settings = context;
    Plan *plan = &settings->plan;
    settings->job = (Job){&settings->run, plan, .play = job_play_plan, .report = report};
    if (!complete_options(settings, operands->count, error))
        return EXIT_USAGE;

    Exit status = EXIT_FAILED;
    if (job_check_outputs(&settings->run, &settings->output, operands, error) &&
        trace_set_open(plan, operands, settings->output.quiet, error) &&
        (!settings->loops || loop_plan(plan, error)) && leaves_something_to_measure(plan, error)) {
        if (plan_longest_load(plan) == 0 && plan->stagger == 0) /* a script that gives no times */
            plan->speed = SPEED_MAX;
        if (settings->run.verify && plan->order != ORDER_OBJECT && !settings->output.quiet)
            console_say("--verify also keeps the object order, so that each answer can be known");
        if (!settings->output.quiet && ranks_is_leader())
            say_length(plan);
        status = job_run(&settings->job, error);
    } else if (interrupted()) {
        /* An empty result is written, so that an earlier run's cannot pass for this one's. */
        Result *empty = NEW(Result);
        report(&settings->job, empty, false, &(Error){0});
        free(empty);
    }
    loop_close(plan);
    trace_set_close(plan);
    return status;
}

static const Command replay = {
    .name = "replay",
    .rank = 50,
    .operands = "TRACE...",
    .least_operands = 1,
    .most_operands = ANY_NUMBER,
    .summary = "play traces or captures against a server, and measure it",
    .description = "Builds the files that a trace needs in a new folder on the target, sends its "
                   "calls, and compares each reply with the traced one. It reports what it "
                   "measured, and deletes the folder. A capture or a script can stand in for a "
                   "trace. Several play at once, each in its own folder.",
    .example = "nfsplay replay site.pcap --target nfs://filer/scratch --pace clients",
    .groups = groups,
    .main_options = MAIN_OPTIONS("target", "pace", "speed", "copies", "duration", "loop", "warmup",
                                 "verify", "depth", "keep", "require", "json", "html"),
    .settings_size = sizeof(ReplaySettings),
    .run = run,
};

REGISTER_COMMAND(replay)
