#include "tools/search/peak/peak.h"

#include <math.h>

#include "tools/search/peak/next_load.h"

enum {
    END_TRIALS = 3, /* two can agree by chance, and the answer rests on the bracket's ends */
    DECIDING_TRIALS = 16,
};

typedef struct Search {
    const PeakGoal *goal;
    Prober *prober;
    Ladder ladder;
    Picker picker;
    TrialList trials;
} Search;

static TrialStatus measure_rung(Search *search, Rung *rung, Error *error)
{
    do {
        Trial trial;
        TrialStatus status = search->prober->run(search->prober, rung->rate, &trial, error);
        if (status != TRIAL_DONE)
            return status;
        ARRAY_PUSH(&search->trials, trial);
        rung_add(rung, &trial, search->goal);
    } while (rung_wants_trial(rung, search->goal));
    return TRIAL_DONE;
}

static unsigned trial_count(const Rung *rung)
{
    return rung->response_ms.count + rung->held_back;
}

/* Of two rungs that may be NULL, the one with the fewest trials, if those are under `limit`. */
static Rung *least_tried(Rung *first, Rung *second, unsigned limit)
{
    Rung *rung = !first || (second && trial_count(second) < trial_count(first)) ? second : first;
    return rung && trial_count(rung) < limit ? rung : NULL;
}

static Rung *next_rung(Search *search)
{
    double rate = picker_next(&search->picker, &search->ladder, search->goal);
    if (rate > 0) {
        ARRAY_PUSH(&search->ladder, (Rung){.rate = rate});
        return &search->ladder.items[search->ladder.count - 1];
    }
    Bracket bracket = ladder_bracket(&search->ladder);
    Rung *end = least_tried(bracket.high, bracket.low, END_TRIALS);
    if (end || bracket_is_accurate(bracket, search->goal))
        return end;
    return least_tried(bracket.highest_undecided, bracket.lowest_undecided, DECIDING_TRIALS);
}

/* Where the curve meets the threshold, but no more than the server did when it was overloaded:
 * on a curve that is nearly vertical, that is the better guide. */
static double estimate(Bracket bracket, const PeakGoal *goal)
{
    double rate = rungs_predict(bracket.low, bracket.high, goal);
    const Rung *near = bracket.lowest_undecided;
    if (near && near->response_ms.count > 1)
        rate = sqrt(near->rate * bracket.highest_undecided->rate);
    rate *= rung_sent(bracket.low) / bracket.low->rate;
    return fmax(fmin(rate, rung_carried(bracket.high)), rung_carried(bracket.low));
}

static Outcome outcome_of(TrialStatus status, Bracket bracket, const PeakGoal *goal)
{
    if (status != TRIAL_DONE)
        return status == TRIAL_OUT_OF_TIME ? OUTCOME_OUT_OF_TIME : OUTCOME_STOPPED;
    if (!bracket.high)
        return bracket.low ? OUTCOME_CEILING : OUTCOME_IMPRECISE;
    if (bracket.high->side == SIDE_HELD_BACK)
        return bracket.high->held_by == VERDICT_TRACE ? OUTCOME_TRACE : OUTCOME_GENERATOR;
    if (!bracket.low)
        return OUTCOME_FLOOR;
    return bracket_is_accurate(bracket, goal) ? OUTCOME_FOUND : OUTCOME_IMPRECISE;
}

Peak peak_search(const PeakGoal *goal, Prober *prober, Error *error)
{
    Search search = {.goal = goal, .prober = prober};
    TrialStatus status = TRIAL_DONE;
    for (Rung *rung; status == TRIAL_DONE && (rung = next_rung(&search));)
        status = measure_rung(&search, rung, error);

    Bracket bracket = ladder_bracket(&search.ladder);
    Peak peak = {.outcome = outcome_of(status, bracket, goal),
                 .fell_back = search.picker.fell_back,
                 .trials = search.trials};
    if (bracket.high && bracket.high->side == SIDE_HELD_BACK)
        bracket.high = NULL; /* it says nothing about the server */
    peak.interval = bracket_interval(bracket);
    peak.rate = bracket.low && bracket.high ? estimate(bracket, goal) : peak.interval.low;
    ARRAY_FREE(&search.ladder);
    return peak;
}

void peak_free(Peak *peak)
{
    ARRAY_FREE(&peak->trials);
}

bool peak_is_bracketed(const Peak *peak)
{
    return peak->rate > 0 && isfinite(peak->interval.high);
}
