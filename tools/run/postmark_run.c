#include "tools/run/postmark_run.h"

#include "base/interrupt.h"
#include "base/units.h"
#include "tools/report/result_hosts.h"
#include "tools/report/result_json.h"
#include "tools/report/result_text.h"
#include "tools/run/ranks_share.h"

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
    /* These describe the session, or files that the first phase has counted. */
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

static void say(const PostmarkRun *run, const char *text)
{
    if (!run->progress)
        return;
    fputs(text, run->progress);
    fflush(run->progress);
}

/* Stops after a phase in which a call went wrong. */
static bool play_phases(const PostmarkRun *run, Session *session, Postmark *postmark, Plan *plan,
                        Result *total, Nanos times[PHASE_COUNT], Error *error)
{
    static const char *const lines[PHASE_COUNT] = {"Creating files...Done\n",
                                                   "Performing transactions..........Done\n",
                                                   "Deleting files...Done\n"};
    bool played = true;
    for (PostmarkPhase phase = 0; phase < PHASE_COUNT; phase++) {
        Result *result = phase == PHASE_CREATION ? total : NEW(Result);
        postmark_stage(postmark, phase, plan);
        played = session_play(session, plan, result, error);
        times[phase] = result->elapsed;
        if (result != total) {
            append_phase(total, result);
            free(result);
        }
        total->complete &= played && (is_clean(total) || phase == PHASE_DELETION);
        if (!is_clean(total))
            break;
        say(run, lines[phase]);
    }
    if (total->limited_by == LIMIT_DEPENDENCIES)
        snprintf(total->limit_advice, sizeof total->limit_advice,
                 "PostMark makes one call at a time, so the server's latency set the rate. To "
                 "press harder, raise --copies.");
    return played;
}

static void report(PostmarkRun *run, const Plan *plan, const Result *result,
                   const PostmarkOutcome *outcome)
{
    bool clean = is_clean(result);
    if (run->report && clean)
        postmark_report_print(run->report, outcome);
    if (run->report && !clean)
        result_text_overview(run->report, result);
    if (run->report && (!clean || !run->config->terse || result->wrong_answers.count > 0))
        result_text_problems(run->report, result);
    if (run->report && !run->config->terse)
        result_hosts_print(run->report, result->kept);
    run->document = output_document("postmark");
    result_json_add_setup(run->document, run->session, plan);
    result_json_add(run->document, result);
    result_hosts_add(run->document);
    json_object_set_new(run->document, "postmark",
                        clean ? postmark_report_json(outcome) : json_null());
}

Exit postmark_run(PostmarkRun *run, Error *error)
{
    Postmark *postmark = postmark_open(run->config, error);
    if (!postmark)
        return EXIT_FAILED;
    PostmarkOutcome outcome = {run->config, *postmark_tally(postmark), run->copies};
    Plan plan = {.copies = run->copies};
    postmark_stage(postmark, PHASE_CREATION, &plan);
    Result *result = NEW(Result);
    share_forget_hosts();
    Session *session = session_open(run->session, error);
    bool ran = session && session_build(session, &plan, error) &&
               play_phases(run, session, postmark, &plan, result, outcome.times, error);
    if (result->depth > 0 || (session && interrupted()))
        report(run, &plan, result, &outcome);
    Exit status = measure_status(result, ran, error);
    if (status == EXIT_DONE && !is_clean(result)) {
        error_set(error, "%s calls failed or were skipped, so there are no PostMark figures",
                  units_count(op_counts_total(&result->ops) - result->ops.matched).text);
        status = EXIT_FAILED;
    }
    if (!session_finish(session, status == EXIT_DONE, error) && status == EXIT_DONE)
        status = EXIT_FAILED;
    free(result);
    postmark_close(postmark);
    return status;
}
