#include "tools/search/headroom.h"

#include <math.h>

#include "base/console/wrap.h"
#include "replay/result/validity.h"
#include "tools/report/format.h"

/* Of the time allowed: a trial that has taken this long has shown enough. */
#define CUT_OFF 1.5
/* Of the copies that would keep the server busy for all the time allowed. Clients that think
 * leave it idle now and then, so the headroom is lower. */
#define FIRST_GUESS 0.75
enum { TRIES_ALONE = 3 };

static const struct {
    const char *name;
    const char *reason;
    const char *advice;
} limits[HEADROOM_LIMIT_COUNT] = {
    [HEADROOM_OPEN] = {"stopped", "the search was stopped"},
    [HEADROOM_SERVER] = {"found", "the search was stopped"},
    [HEADROOM_GENERATOR] = {"generator", "nfsplay reached its own limit first",
                            "To press the server harder, raise --depth, or use more or faster "
                            "processors or more hosts."},
    [HEADROOM_INVALID] = {"invalid", "too many calls got an unexpected answer"},
    [HEADROOM_SPACE] = {"space", "more copies would take too much space",
                        "To make room for more copies, raise --max-space."},
    [HEADROOM_BUDGET] = {"budget", "the time ran out", "To search further, raise --budget."},
    [HEADROOM_MAX_COPIES] = {"max_copies", "the search went no higher",
                             "To try more copies, raise --max-copies."},
};

static double allowed_s(const Headroom *headroom)
{
    return headroom->alone_s * (1 + headroom->slowdown);
}

static uint32_t copies_held(const Headroom *headroom)
{
    return headroom->alone_s > 0 ? MAX(headroom->holds, headroom->least_copies) : 0;
}

static bool is_narrow(const Headroom *headroom)
{
    double holds = copies_held(headroom);
    return headroom->ceiling > 0 &&
           headroom->ceiling <= fmax(holds + 1, holds * (2 - headroom->accuracy));
}

/* While no number has been too many. */
static double stride_up(const Headroom *headroom)
{
    double holds = copies_held(headroom);
    double guess = FIRST_GUESS * headroom->most_copies_per_s * allowed_s(headroom);
    if (guess > holds + 1)
        return guess;
    if (guess > 0)
        return holds / FIRST_GUESS;
    size_t count = headroom->trials.count;
    double slowed =
        count > 0 ? headroom->trials.items[count - 1].elapsed_s / headroom->alone_s - 1 : 0;
    return holds * (slowed < headroom->slowdown / 4 ? 4 : 2);
}

static uint32_t next_copies(const Headroom *headroom)
{
    double holds = copies_held(headroom);
    double ceiling = headroom->ceiling;
    if (holds == 0)
        return ceiling > 0 ? 0 : headroom->least_copies;
    if (is_narrow(headroom)) /* one bad moment of the server must not decide */
        return headroom->is_in_doubt ? headroom->ceiling : 0;
    if (holds >= headroom->most_copies)
        return 0;
    double next = ceiling > 0 ? fmax(sqrt(holds * ceiling), ceiling / 2) : stride_up(headroom);
    return (uint32_t)fmin(fmax(round(next), holds + 1),
                          ceiling > 0 ? ceiling - 1 : headroom->most_copies);
}

TrialRequest headroom_next(const Headroom *headroom)
{
    double allowed = allowed_s(headroom) * SECOND;
    return (TrialRequest){.speed = 1,
                          .pace = PACE_CLIENTS,
                          .copies = next_copies(headroom),
                          .max_gap = headroom->max_gap,
                          .expected = (Nanos)allowed,
                          .cut_off = (Nanos)(CUT_OFF * allowed)};
}

/* In doubt, the server is not blamed. */
static TrialVerdict judge(const Headroom *headroom, const Result *result)
{
    const CriticalPath *path = &result->critical_path;
    bool is_alone = headroom->alone_s == 0;
    bool is_ours = result->likely_limit == LIMIT_GENERATOR;
    /* The start of a trace may hold more than its share of the mismatches. */
    bool mismatches =
        (is_alone || !result->cut_off) && validity_wrong_share(result) > MOST_WRONG_SHARE;
    if (result->wrong_answers.count > 0 || mismatches)
        return result->ops.failed > 0 && !is_alone ? VERDICT_SATURATED : VERDICT_INVALID;
    if (is_alone)
        return is_ours ? VERDICT_GENERATOR : VERDICT_SUSTAINED;
    if (result->ops.failed > 0)
        return VERDICT_SATURATED;
    if (!result->cut_off && clock_seconds(result->elapsed) <= allowed_s(headroom))
        return VERDICT_SUSTAINED;
    /* With the depth used up at a busy server, calls only queue here in place of there. */
    is_ours |= !result->cut_off && result->likely_limit != LIMIT_SERVER &&
               clock_seconds(path->thinking + path->elsewhere + critical_path_waiting(path)) <=
                   allowed_s(headroom);
    return is_ours ? VERDICT_GENERATOR : VERDICT_SATURATED;
}

/* The fewest copies that were too many, above the most that were not. */
static void find_ceiling(Headroom *headroom)
{
    headroom->ceiling = 0;
    headroom->limit = HEADROOM_OPEN;
    ARRAY_EACH(trial, &headroom->trials) {
        if (trial->copies <= copies_held(headroom) ||
            (headroom->ceiling > 0 && trial->copies > headroom->ceiling))
            continue;
        headroom->is_in_doubt = trial->copies != headroom->ceiling && headroom->alone_s > 0;
        headroom->ceiling = trial->copies;
        headroom->limit = trial->verdict == VERDICT_SATURATED   ? HEADROOM_SERVER
                          : trial->verdict == VERDICT_GENERATOR ? HEADROOM_GENERATOR
                                                                : HEADROOM_INVALID;
    }
}

void headroom_add(Headroom *headroom, uint32_t copies, TrialStatus status, const Result *result)
{
    if (status == TRIAL_OUT_OF_TIME || status == TRIAL_OUT_OF_SPACE) {
        if (copies != headroom->ceiling)
            headroom->limit = status == TRIAL_OUT_OF_TIME ? HEADROOM_BUDGET : HEADROOM_SPACE;
        headroom->ceiling = copies;
        headroom->is_in_doubt = false;
    }
    if (status != TRIAL_DONE)
        return;
    const HeadroomTrial trial = {copies,
                                 clock_seconds(result->elapsed),
                                 result->cut_off,
                                 result_rate(result),
                                 trial_statistic_ms(&result->latency, 0),
                                 judge(headroom, result)};
    ARRAY_PUSH(&headroom->trials, trial);
    if (trial.verdict == VERDICT_SUSTAINED) {
        headroom->alone_s = headroom->alone_s > 0 ? headroom->alone_s : trial.elapsed_s;
        headroom->holds = copies;
    }
    /* With no sound time to hold others against, all that is known is that the load fits once. */
    if (headroom->alone_s == 0 && headroom->trials.count == TRIES_ALONE &&
        trial.verdict == VERDICT_GENERATOR) {
        headroom->alone_s = trial.elapsed_s;
        headroom->holds = copies;
        headroom->ceiling = copies + 1;
        headroom->limit = HEADROOM_GENERATOR;
        return;
    }
    bool moves_ceiling = trial.verdict != VERDICT_SUSTAINED || copies == headroom->ceiling;
    if (moves_ceiling && (headroom->alone_s > 0 || headroom->trials.count == TRIES_ALONE))
        find_ceiling(headroom);
}

void headroom_show(const Headroom *headroom, const char *server)
{
    const HeadroomTrial *trial = &headroom->trials.items[headroom->trials.count - 1];
    wrap_line(stderr, 2, "headroom%s%s: %u %s %s%s (%s): %s", *server ? ", " : "", server,
              trial->copies, trial->copies == 1 ? "copy takes" : "copies take",
              trial->was_cut_off ? "over " : "",
              format_figure(trial->elapsed_s, FORMAT_SECONDS).text,
              format_figure(trial->elapsed_s / headroom->alone_s - 1, FORMAT_CHANGE).text,
              format_word(verdict_name(trial->verdict)));
}

static HeadroomLimit outcome_of(const Headroom *headroom)
{
    if (copies_held(headroom) >= headroom->most_copies)
        return HEADROOM_MAX_COPIES;
    return headroom->limit == HEADROOM_SERVER && !is_narrow(headroom) ? HEADROOM_OPEN
                                                                      : headroom->limit;
}

json_t *headroom_json(const Headroom *headroom)
{
    json_t *trials = json_array();
    double holds = copies_held(headroom) > 0 ? (double)copies_held(headroom) : NAN;
    double most = INFINITY;
    ARRAY_EACH(trial, &headroom->trials) {
        most = trial->verdict == VERDICT_SATURATED && trial->copies > holds
                   ? fmin(most, trial->copies - 1)
                   : most;
        json_array_append_new(
            trials, json_pack("{s:o, s:f, s:o, s:b, s:f, s:f, s:s}", "copies",
                              json_count(trial->copies), "elapsed_s", trial->elapsed_s, "slowdown",
                              figure_json(trial->elapsed_s / headroom->alone_s - 1), "cut_off",
                              trial->was_cut_off, "ops_per_s", trial->ops_per_s, "latency_mean_ms",
                              trial->latency_ms, "verdict", verdict_name(trial->verdict)));
    }
    return json_pack("{s:o, s:b, s:[o, o], s:f, s:o, s:s, s:o}", "copies", figure_json(holds),
                     "lower_bound", outcome_of(headroom) != HEADROOM_SERVER, "interval",
                     figure_json(holds), figure_json(most), "slowdown", headroom->slowdown,
                     "alone_s", figure_json(headroom->alone_s > 0 ? headroom->alone_s : NAN),
                     "outcome", limits[outcome_of(headroom)].name, "trials", trials);
}

void headroom_explain(json_t *document, const Headroom *headroom, const char *server)
{
    HeadroomLimit outcome = outcome_of(headroom);
    if (outcome == HEADROOM_SERVER)
        return;
    document_note(document, "The headroom%s%s is %s, since %s.", *server ? " of " : "", server,
                  copies_held(headroom) > 0 ? "a lower bound" : "not known",
                  limits[outcome].reason);
    if (limits[outcome].advice)
        document_advise(document, "%s", limits[outcome].advice);
}

void headroom_free(Headroom *headroom)
{
    ARRAY_FREE(&headroom->trials);
}
