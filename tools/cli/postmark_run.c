#include "tools/cli/postmark_run.h"

#include "base/interrupt.h"
#include "base/units.h"
#include "replay/cluster/ranks_share.h"
#include "tools/report/result_hosts.h"
#include "tools/report/result_json.h"
#include "tools/report/result_text.h"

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
    phase->verified_bytes -= total->verified_bytes;
    phase->touched_objects -= MIN(phase->touched_objects, total->touched_objects);
    phase->touched_bytes -= MIN(phase->touched_bytes, total->touched_bytes);
    result_merge(total, phase);
}

static bool is_clean(const Result *result)
{
    return result->complete && result->ops.matched == op_counts_total(&result->ops);
}

static void say(const PostmarkJob *job, const char *text)
{
    if (!job->progress)
        return;
    fputs(text, job->progress);
    fflush(job->progress);
}

/* Stops after a phase in which a call went wrong. */
static bool play_phases(const PostmarkJob *job, Run *run, Postmark *postmark, Plan *plan,
                        Result *total, Nanos times[PHASE_COUNT], Error *error)
{
    static const char *const lines[PHASE_COUNT] = {"Creating files...Done\n",
                                                   "Performing transactions..........Done\n",
                                                   "Deleting files...Done\n"};
    bool played = true;
    for (PostmarkPhase phase = 0; phase < PHASE_COUNT; phase++) {
        Result *result = phase == PHASE_CREATION ? total : NEW(Result);
        postmark_stage(postmark, phase, plan);
        played = run_play(run, plan, result, error);
        times[phase] = result->elapsed;
        if (result != total) {
            append_phase(total, result);
            free(result);
        }
        total->complete &= played && (is_clean(total) || phase == PHASE_DELETION);
        if (!is_clean(total))
            break;
        say(job, lines[phase]);
    }
    if (total->limited_by == LIMIT_DEPENDENCIES)
        snprintf(total->limit_advice, sizeof total->limit_advice,
                 "PostMark makes one call at a time, so the server's latency set the rate. To "
                 "press harder, raise --copies.");
    return played;
}

static void report(PostmarkJob *job, const Plan *plan, const Result *result,
                   const PostmarkOutcome *outcome)
{
    bool clean = is_clean(result);
    job->document = output_document("postmark");
    result_json_add_setup(job->document, job->run, plan);
    result_json_add(job->document, result);
    result_hosts_add(job->document);
    json_object_set_new(job->document, "postmark",
                        clean ? postmark_report_json(outcome) : json_null());
    if (job->report)
        result_text_validity(job->report, result);
    if (job->report && clean)
        postmark_report_print(job->report, outcome);
    if (job->report && !clean)
        result_text_overview(job->report, result, job->document);
    if (job->report && (!clean || !job->config->terse || result->wrong_answers.count > 0))
        result_text_problems(job->report, result);
    if (job->report && !job->config->terse)
        result_hosts_print(job->report, result->kept);
}

Exit postmark_run(PostmarkJob *job, Error *error)
{
    Postmark *postmark = postmark_open(job->config, error);
    if (!postmark)
        return EXIT_FAILED;
    PostmarkOutcome outcome = {job->config, *postmark_tally(postmark), job->copies};
    Plan plan = {.copies = job->copies};
    postmark_stage(postmark, PHASE_CREATION, &plan);
    Result *result = NEW(Result);
    ranks_forget_results();
    Run *run = run_open(job->run, error);
    bool ran = run && run_build(run, &plan, error) &&
               play_phases(job, run, postmark, &plan, result, outcome.times, error);
    if (result->depth > 0 || (run && interrupted()))
        report(job, &plan, result, &outcome);
    Exit status = measure_status(result, ran, error);
    if (status == EXIT_DONE && !is_clean(result)) {
        error_set(error, "%s calls failed or were skipped, so there are no PostMark figures",
                  units_count(op_counts_total(&result->ops) - result->ops.matched).text);
        status = EXIT_FAILED;
    }
    if (!run_finish(run, status == EXIT_DONE, error) && status == EXIT_DONE)
        status = EXIT_FAILED;
    free(result);
    postmark_close(postmark);
    return status;
}
