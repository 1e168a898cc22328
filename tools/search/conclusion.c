#include "tools/search/conclusion.h"

#include <math.h>

#include "base/text.h"
#include "replay/result/validity.h"
#include "tools/report/document.h"
#include "tools/report/format.h"
#include "tools/search/trial_json.h"

#define NOTABLE_DRIFT 0.03
#define RATE(value) format_figure(value, FORMAT_NUMBER).text
#define SHARE(value) format_figure(value, FORMAT_SHARE).text

typedef struct Phrase {
    char text[96];
} Phrase;

static const struct {
    const char *name;
    const char *reason; /* for having no upper bound, or a loose one */
} outcomes[OUTCOME_COUNT] = {
    [OUTCOME_FOUND] = {"found", ""},
    [OUTCOME_IMPRECISE] = {"imprecise", "The trials varied too much for the wanted accuracy; "
                                        "longer ones (--duration) vary less."},
    [OUTCOME_GENERATOR] = {"generator",
                           "nfsplay reached its own limit before the server did. It needs a higher "
                           "--depth, more or faster processors, or more hosts."},
    [OUTCOME_TRACE] = {"trace", "The trace could not load the server any harder. Try a higher "
                                "--max-copies, or --order fine."},
    [OUTCOME_INVALID] = {"invalid", "At higher loads, too many calls got an unexpected answer."},
    [OUTCOME_SPACE] = {"space",
                       "The files of a higher load would take more than --max-space allows. Raise "
                       "that, or give --files so that a workload's files do not grow."},
    [OUTCOME_CEILING] = {"max_rate", "The search went no higher than --max-rate."},
    [OUTCOME_FLOOR] = {"none_sustained", "Even the lightest load was too much; try a higher "
                                         "--threshold."},
    [OUTCOME_OUT_OF_TIME] = {"budget",
                             "The time budget ran out. Raise --budget, give a --start near the "
                             "peak, or give --files so that a workload's files do not grow."},
    [OUTCOME_STOPPED] = {"stopped", "The search was stopped before its end."},
};

static Phrase criterion_phrase(Criterion criterion)
{
    Phrase phrase;
    snprintf(phrase.text, sizeof phrase.text, "a %s response time of at most %s",
             format_statistic(100 * criterion.percentile).text,
             format_figure(milliseconds(criterion.threshold), FORMAT_MS).text);
    return phrase;
}

/* What could make the figures mean less than they seem to, from the trial that they rest on. */
static void note_doubts(json_t *document, const Trial *trial)
{
    if (trial && trial->skipped > 0.01)
        document_note(document,
                      "%s of the calls were skipped. They count in the offered loads, but not in "
                      "the result.%s",
                      SHARE(trial->skipped),
                      trial->version_needed ? "" : " A replay of the trace lists the reasons.");
    if (trial && trial->version_needed)
        document_note(document,
                      "The trace has calls that the target's version of NFS lacks. To send them, "
                      "add version=%s to the target.",
                      version_name(trial->version_needed));
    if (trial && trial->played < 1)
        document_note(document,
                      "An earlier release saved trials that played only the first %s of the trace.",
                      SHARE(trial->played));
}

static void doubt_trials(json_t *document, const TrialList *trials)
{
    double most = 0;
    ARRAY_EACH(trial, trials)
        if (trial->verdict == VERDICT_INVALID && !trial->was_wrong)
            most = fmax(most, fmax(trial->mismatched, MOST_WRONG_SHARE));
    if (most > 0 && !json_is_false(field(document, "valid")))
        document_doubt(document,
                       "In some trials, up to %s of the calls got an unexpected answer. Such a "
                       "load does not count as sustained.",
                       SHARE(most));
}

static size_t count_verdicts(const TrialList *trials, TrialVerdict verdict)
{
    size_t count = 0;
    for (size_t i = 0; i < trials->count; i++)
        count += trials->items[i].verdict == verdict;
    return count;
}

void conclude_sweep(json_t *document, const TrialList *points, Criterion criterion)
{
    const Trial *best = trials_best(points);
    double overall = trials_overall_response_ms(points);
    json_object_set_new(document, "points", trials_json(points));
    document_set(document, "overall_response_time_ms", overall);
    document_set(document, "sustained_ops_per_s", best ? best->achieved : NAN);
    if (best)
        document_conclude(document,
                          "The server sustained up to %s op/s with %s. Its Overall "
                          "Response Time is %s.",
                          RATE(best->achieved), criterion_phrase(criterion).text,
                          format_figure(overall, FORMAT_MS).text);
    else
        document_conclude(document, "No load was sustained with %s.",
                          criterion_phrase(criterion).text);
    if (best && count_verdicts(points, VERDICT_SATURATED) == 0)
        document_note(document, "No load saturated the server, so it may do more.");
    if (count_verdicts(points, VERDICT_GENERATOR) > 0)
        document_note(document, "Loads that nfsplay held back say nothing about the server.");
    if (count_verdicts(points, VERDICT_TRACE) > 0)
        document_note(document, "%s", outcomes[OUTCOME_TRACE].reason);
    if (count_verdicts(points, VERDICT_SPACE) > 0)
        document_note(document, "%s", outcomes[OUTCOME_SPACE].reason);
    doubt_trials(document, points);
    note_doubts(document, best);
}

static void add_peak(json_t *object, const Peak *peak)
{
    document_set(object, "peak_ops_per_s", peak->rate > 0 ? peak->rate : NAN);
    json_object_set_new(object, "interval", interval_json(peak->interval));
    json_object_set_new(object, "lower_bound",
                        json_boolean(peak->rate > 0 && !peak_is_bracketed(peak)));
    json_object_set_new(object, "outcome", json_string(outcomes[peak->outcome].name));
    json_object_set_new(object, "trials", trials_json(&peak->trials));
}

json_t *goal_json(const PeakGoal *goal)
{
    static const char *const policies[] = {"binsearch", "linear", "model"};
    return json_pack("{s:s, s:f, s:f, s:f}", "search", policies[goal->policy], "confidence",
                     goal->confidence, "target_accuracy", goal->accuracy, "region", goal->region);
}

static void conclude_multiples(json_t *document, double rate)
{
    double mean =
        field_number(document, "profile.calls") / field_number(document, "profile.duration_s");
    double busiest = field_number(document, "profile.busiest_second_calls");
    if (!(rate > 0 && mean > 0 && isfinite(mean)))
        return;
    document_set(document, "times_mean", rate / mean);
    document_set(document, "times_busiest_second", rate / busiest);
    document_conclude(document,
                      "The peak is %s%s times the trace's mean of %s op/s, and %s times the %s "
                      "calls of its busiest second.",
                      json_is_true(field(document, "lower_bound")) ? "at least " : "",
                      RATE(rate / mean), RATE(mean), RATE(rate / busiest), RATE(busiest));
}

void conclude_headroom(json_t *document, const Headroom *headroom)
{
    json_t *found = headroom_json(headroom);
    double copies = field_number(found, "copies");
    double rate = NAN;
    ARRAY_EACH(trial, &headroom->trials)
        rate = trial->verdict == VERDICT_SUSTAINED ? trial->ops_per_s : rate;
    bool is_bound = json_is_true(field(found, "lower_bound"));
    json_object_set_new(document, "headroom", found);
    document_set(document, "peak_ops_per_s", rate);
    json_object_set_new(
        document, "interval",
        interval_json((Interval){rate, rate * (field_number(found, "interval.1") + 1) / copies}));
    json_object_set(document, "lower_bound", field(found, "lower_bound"));
    json_object_set(document, "outcome", field(found, "outcome"));
    json_object_set(document, "trials", field(found, "trials"));
    if (copies > 0)
        document_conclude(
            document,
            "The server has room for %s%s %s of this load: the work then takes at most "
            "%s longer than the %s that it takes alone.",
            is_bound ? "at least " : "", RATE(copies), copies == 1 ? "copy" : "copies",
            SHARE(headroom->slowdown), format_figure(headroom->alone_s, FORMAT_SECONDS).text);
    else
        document_conclude(document, "No trial showed how long the work takes alone.");
    if (field_number(found, "interval.1") > 0)
        document_conclude(document, "With %s copies it takes longer than that.",
                          RATE(field_number(found, "interval.1") + 1));
    headroom_explain(document, headroom, "");
}

void conclude_peak(json_t *document, const Peak *peak, const PeakGoal *goal)
{
    Phrase criterion = criterion_phrase(goal->criterion);
    json_object_update_new(document, goal_json(goal));
    document_set(document, "accuracy", interval_accuracy(peak->interval));
    add_peak(document, peak);
    if (peak_is_bracketed(peak))
        document_conclude(document,
                          "The server sustains %s%s op/s with %s. With %s confidence, its peak "
                          "lies between %s and %s op/s.",
                          peak->outcome == OUTCOME_FOUND ? "" : "roughly ", RATE(peak->rate),
                          criterion.text, SHARE(goal->confidence), RATE(peak->interval.low),
                          RATE(peak->interval.high));
    else if (peak->rate > 0)
        document_conclude(document,
                          "The server sustains at least %s op/s with %s. This is a lower "
                          "bound: its own limit was not found.",
                          RATE(peak->rate), criterion.text);
    else if (trials_best(&peak->trials))
        document_conclude(
            document,
            "Single trials sustained up to %s op/s with %s, but they were too few, or "
            "varied too much, to show that with %s confidence.",
            RATE(trials_best(&peak->trials)->achieved), criterion.text, SHARE(goal->confidence));
    else
        document_conclude(document, "No load was sustained with %s.", criterion.text);
    conclude_multiples(document, peak->rate);
    if (peak->outcome != OUTCOME_FOUND)
        document_note(document, "%s", outcomes[peak->outcome].reason);
    if (peak->drift > NOTABLE_DRIFT)
        document_note(
            document,
            "The server's speed varied by about %s between trials. The interval allows for that.",
            SHARE(peak->drift));
    if (peak->fell_back)
        document_note(document, "The model did not converge, so the search went on by bisection.");
    doubt_trials(document, &peak->trials);
    note_doubts(document, trials_best(&peak->trials));
}

char *cell_label(const Grid *grid, size_t cell)
{
    char *label = NULL;
    size_t size;
    FILE *out = open_memstream(&label, &size);
    if (!out)
        memory_exhausted();
    for (size_t i = 0; i < grid->factor_count; i++)
        fprintf(out, "%s%s=%s", i > 0 ? ", " : "", grid->factors[i].name,
                text_safe(grid_level(grid, cell, i)->text).text);
    fclose(out);
    return label;
}

json_t *grid_json(const Grid *grid)
{
    json_t *factors = json_array();
    for (const Factor *factor = grid->factors; factor < grid->factors + grid->factor_count;
         factor++) {
        json_t *values = json_array();
        for (size_t i = 0; i < factor->levels.count; i++)
            json_array_append_new(values, json_safe(factor->levels.items[i].text));
        json_array_append_new(factors,
                              json_pack("{s:s, s:o}", "name", factor->name, "values", values));
    }
    return factors;
}

static const char *cell_status(const Cell *cell)
{
    if (cell->peak.rate > 0)
        return peak_is_bracketed(&cell->peak) ? "measured" : "lower_bound";
    if (cell->predicted > 0)
        return "predicted";
    return cell->peak.outcome == OUTCOME_FLOOR ? "none_sustained" : "unknown";
}

static json_t *cell_json(const Surface *surface, size_t index)
{
    const Cell *cell = &surface->cells[index];
    json_t *values = json_object();
    for (size_t i = 0; i < surface->grid->factor_count; i++)
        json_object_set_new(values, surface->grid->factors[i].name,
                            json_safe(grid_level(surface->grid, index, i)->text));
    json_t *object = json_pack("{s:o, s:s, s:b}", "factors", values, "status", cell_status(cell),
                               "predicted", cell->predicted > 0);
    if (cell->searched)
        add_peak(object, &cell->peak);
    else
        document_set(object, "peak_ops_per_s", cell->predicted > 0 ? cell->predicted : NAN);
    return object;
}

/* From measured cells alone. */
static void name_extremes(json_t *document, const Surface *surface, const PeakGoal *goal)
{
    const Cell *best = NULL;
    const Cell *worst = NULL;
    for (size_t i = 0; i < grid_cell_count(surface->grid); i++) {
        const Cell *cell = &surface->cells[i];
        if (cell->peak.rate > 0 && (!best || cell->peak.rate > best->peak.rate))
            best = cell;
        if (peak_is_bracketed(&cell->peak) && (!worst || cell->peak.rate < worst->peak.rate))
            worst = cell;
    }
    if (!best) {
        document_conclude(document, "No peak was found for any combination.");
        return;
    }
    char *label = cell_label(surface->grid, (size_t)(best - surface->cells));
    document_conclude(document, "The highest measured peak with %s is %s%s op/s, at %s.",
                      criterion_phrase(goal->criterion).text,
                      peak_is_bracketed(&best->peak) ? "" : "at least ", RATE(best->peak.rate),
                      label);
    free(label);
    if (worst && worst != best) {
        label = cell_label(surface->grid, (size_t)(worst - surface->cells));
        document_conclude(document, "The lowest is %s op/s, at %s.", RATE(worst->peak.rate), label);
        free(label);
        if (worst->peak.interval.high >= best->peak.interval.low)
            document_conclude(document, "Their intervals overlap, so they may not differ.");
    }
    note_doubts(document, trials_best(&best->peak.trials));
}

void conclude_surface(json_t *document, const Surface *surface, const PeakGoal *goal)
{
    json_t *cells = json_array();
    size_t ends[OUTCOME_COUNT] = {0};
    size_t count = grid_cell_count(surface->grid);
    for (size_t i = 0; i < count; i++) {
        json_array_append_new(cells, cell_json(surface, i));
        ends[surface->cells[i].peak.outcome]++;
        doubt_trials(document, &surface->cells[i].peak.trials);
    }
    json_object_update_new(document, goal_json(goal));
    json_object_set_new(document, "factors", grid_json(surface->grid));
    json_object_set_new(document, "cells", cells);
    document_set(document, "fit_error", surface->fit_error);
    name_extremes(document, surface, goal);
    for (PeakOutcome outcome = OUTCOME_IMPRECISE; outcome < OUTCOME_OUT_OF_TIME; outcome++)
        if (ends[outcome] > 0)
            document_note(document, "In %zu of %zu combinations: %s", ends[outcome], count,
                          outcomes[outcome].reason);
    if (surface->outcome != OUTCOME_FOUND)
        document_note(document, "The search did not reach its end.");
    else if (surface->fitted && isfinite(surface->fit_error))
        document_note(document,
                      "Predicted values come from a quadratic surface, which misses the "
                      "measured ones by about %s.",
                      SHARE(surface->fit_error));
    else if (surface->fitted)
        document_note(document, "Predicted values come from a quadratic surface, with no sample to "
                                "spare for checking it.");
    else if (surface->samples > 0 && surface->samples < count)
        document_note(document, "Too few peaks were found to predict the others.");
}
