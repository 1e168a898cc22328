#include "tools/cli/postmark_run.h"

#include "base/units.h"
#include "replay/cluster/ranks_share.h"
#include "tools/report/result_hosts.h"
#include "tools/report/result_text.h"
#include "tools/report/wire_report.h"

static void delay_timeline(Timeline *timeline, Nanos delay)
{
    const Timeline early = *timeline;
    *timeline = (Timeline){.interval = early.interval};
    for (uint32_t i = 0; i < early.count; i++)
        timeline_add(timeline_at(timeline, delay + i * early.interval), &early.points[i]);
}

/* result_merge is for runs that overlap: this turns a later phase into one. */
static void append_phase(Result *total, Result *phase)
{
    delay_timeline(&phase->timeline, total->elapsed);
    phase->elapsed += total->elapsed;
    phase->busy += total->busy;
    phase->starved += total->starved;
    for (Wait wait = 0; wait < WAIT_COUNT; wait++)
        phase->waits[wait] += total->waits[wait];
    /* These describe the run, or files that the first phase has counted. */
    phase->clients = phase->connections = 0;
    phase->image_objects = phase->image_bytes = 0;
    phase->touched_objects -= MIN(phase->touched_objects, total->touched_objects);
    phase->touched_bytes -= MIN(phase->touched_bytes, total->touched_bytes);
    result_merge(total, phase);
}

static bool is_clean(const Result *result)
{
    return result->complete && result->ops.matched == op_counts_total(&result->ops);
}

static void say(const PostmarkRequest *request, const char *text)
{
    if (!request->progress)
        return;
    fputs(text, request->progress);
    fflush(request->progress);
}

typedef struct Phases {
    Job job;
    PostmarkRequest *request;
    Postmark *postmark;
    PostmarkOutcome outcome;
    uint64_t unmatched; /* calls */
} Phases;

/* Stops after a phase in which a call went wrong. */
static bool play_phases(Job *job, Workspace *workspace, Result *total, Error *error)
{
    static const char *const lines[PHASE_COUNT] = {"Creating files...Done\n",
                                                   "Performing transactions..........Done\n",
                                                   "Deleting files...Done\n"};
    Phases *phases = CONTAINER_OF(job, Phases, job);
    bool played = true;
    for (PostmarkPhase phase = 0; phase < PHASE_COUNT; phase++) {
        Result *result = phase == PHASE_CREATION ? total : NEW(Result);
        postmark_stage(phases->postmark, phase, job->plan);
        played = workspace_play(workspace, job->plan, result, error);
        phases->outcome.times[phase] = result->elapsed;
        if (result != total) {
            append_phase(total, result);
            free(result);
        }
        total->complete &= played && (is_clean(total) || phase == PHASE_DELETION);
        if (!is_clean(total))
            break;
        say(phases->request, lines[phase]);
    }
    phases->unmatched = op_counts_total(&total->ops) - total->ops.matched;
    if (total->limited_by == LIMIT_DEPENDENCIES)
        snprintf(total->limit_advice, sizeof total->limit_advice,
                 "PostMark makes one call at a time, so the server's latency set the rate. To "
                 "press harder, raise --copies.");
    return played;
}

static bool report(Job *job, const Result *result, bool succeeded, Error *error)
{
    (void)succeeded, (void)error;
    const Phases *phases = CONTAINER_OF(job, Phases, job);
    FILE *out = phases->request->report;
    bool clean = is_clean(result);
    bool terse = phases->request->config->terse;
    json_t *document = phases->request->document = job_document(job, "postmark", result);
    json_object_set_new(document, "postmark",
                        clean ? postmark_report_json(&phases->outcome) : json_null());
    if (!out)
        return true;

    result_text_validity(out, document);
    if (clean)
        postmark_report_print(out, &phases->outcome);
    else
        result_text_overview(out, document);
    if (clean && !terse && field(document, "mount"))
        result_text_mount(out, field(document, "mount"));
    if (clean && !terse)
        wire_report_print(out, document);
    if (!clean || !terse || result->wrong_answers.count > 0)
        result_text_problems(out, document);
    if (!terse)
        result_hosts_print(out, document);
    return true;
}

Exit postmark_run(PostmarkRequest *request, Error *error)
{
    Postmark *postmark = postmark_open(request->config, error);
    if (!postmark)
        return EXIT_FAILED;
    Plan plan = {.copies = request->copies};
    Phases phases = {{request->run, &plan, .play = play_phases, .report = report},
                     request,
                     postmark,
                     {request->config, *postmark_tally(postmark), request->copies}};
    postmark_stage(postmark, PHASE_CREATION, &plan);
    ranks_forget_results();

    Exit status = job_run(&phases.job, error);
    if (status == EXIT_DONE && phases.unmatched > 0) {
        error_set(error, "%s calls failed or were skipped, so there are no PostMark figures",
                  units_count(phases.unmatched).text);
        status = EXIT_FAILED;
    }
    postmark_close(postmark);
    return status;
}
