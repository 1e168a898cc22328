#include "tools/search/peak/peak.h"

#include <math.h>

#include "tools/search/peak/tried_loads.h"

enum {
    END_TRIALS = 3, /* two can agree by chance, and the answer rests on the bracket's ends */
    DECIDING_TRIALS = 16,
};

typedef struct Search {
    const PeakGoal *goal;
    TrialRunner *runner;
    TriedLoads tried_loads;
    LoadPicker picker;
    TrialList trials;
} Search;

static TrialStatus measure_load(Search *search, TriedLoad *load, Error *error)
{
    do {
        Trial trial;
        TrialStatus status = search->runner->run(search->runner, load->rate, &trial, error);
        if (status != TRIAL_DONE)
            return status;
        ARRAY_PUSH(&search->trials, trial);
        tried_load_add(load, &trial, search->goal);
    } while (tried_load_wants_trial(load, search->goal));
    return TRIAL_DONE;
}

static unsigned trial_count(const TriedLoad *load)
{
    return load->response_ms.count + load->held_back;
}

/* Of two loads that may be NULL, the one with the fewest trials, if those are under `limit`. */
static TriedLoad *least_tried(TriedLoad *first, TriedLoad *second, unsigned limit)
{
    TriedLoad *load =
        !first || (second && trial_count(second) < trial_count(first)) ? second : first;
    return load && trial_count(load) < limit ? load : NULL;
}

static TriedLoad *next_to_measure(Search *search)
{
    double rate = next_load(&search->picker, &search->tried_loads, search->goal);
    if (rate > 0) {
        ARRAY_PUSH(&search->tried_loads, (TriedLoad){.rate = rate});
        return &search->tried_loads.items[search->tried_loads.count - 1];
    }
    Bracket bracket = tried_loads_bracket(&search->tried_loads);
    TriedLoad *end = least_tried(bracket.high, bracket.low, END_TRIALS);
    if (end || bracket_is_accurate(bracket, search->goal))
        return end;
    return least_tried(bracket.highest_undecided, bracket.lowest_undecided, DECIDING_TRIALS);
}

/* Where the curve meets the threshold, but no more than the server did when it was overloaded:
 * on a curve that is nearly vertical, that is the better guide. */
static double estimate(Bracket bracket, const PeakGoal *goal)
{
    double rate = tried_loads_predict(bracket.low, bracket.high, goal);
    const TriedLoad *near = bracket.lowest_undecided;
    if (near && near->response_ms.count > 1)
        rate = sqrt(near->rate * bracket.highest_undecided->rate);
    rate *= tried_load_sent(bracket.low) / bracket.low->rate;
    return fmax(fmin(rate, tried_load_carried(bracket.high)), tried_load_carried(bracket.low));
}

static PeakOutcome outcome_of(TrialStatus status, Bracket bracket, const PeakGoal *goal)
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

Peak peak_search(const PeakGoal *goal, TrialRunner *runner, Error *error)
{
    Search search = {.goal = goal, .runner = runner};
    TrialStatus status = TRIAL_DONE;
    for (TriedLoad *load; status == TRIAL_DONE && (load = next_to_measure(&search));)
        status = measure_load(&search, load, error);

    Bracket bracket = tried_loads_bracket(&search.tried_loads);
    Peak peak = {.outcome = outcome_of(status, bracket, goal),
                 .fell_back = search.picker.fell_back,
                 .trials = search.trials};
    if (bracket.high && bracket.high->side == SIDE_HELD_BACK)
        bracket.high = NULL; /* it says nothing about the server */
    peak.interval = bracket_interval(bracket);
    peak.rate = bracket.low && bracket.high ? estimate(bracket, goal) : peak.interval.low;
    ARRAY_FREE(&search.tried_loads);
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
