#include "tools/search/peak/peak.h"

#include <math.h>

#include "tools/search/peak/tried_loads.h"

enum {
    END_TRIALS = 3, /* two can agree by chance, and the answer rests on the bracket's ends */
    DECIDING_TRIALS = 16,
    RETESTS = 3, /* of each end of the interval, in turns, once the search is over */
};

/* Trials in a row share a server's good or bad spell, so their mean may be off by about this share
 * of their spread however many they are. By simulation, for a correlation of 0.8. */
#define DRIFT_SHARE 1.05
/* A trial that carried less than this share of what was sent shows the server's speed at the time.
 */
#define OVERLOADED_SHARE 0.98

typedef struct Search {
    const PeakGoal *goal;
    TrialRunner *runner;
    TriedLoads tried_loads;
    LoadPicker picker;
    TrialList trials;
} Search;

static TrialStatus try_once(Search *search, TriedLoad *load, Error *error)
{
    Trial trial;
    TrialStatus status = search->runner->run(search->runner, load->rate, &trial, error);
    if (status != TRIAL_DONE)
        return status;
    ARRAY_PUSH(&search->trials, trial);
    tried_load_add(load, &trial, search->goal);
    return TRIAL_DONE;
}

static TrialStatus measure_load(Search *search, TriedLoad *load, Error *error)
{
    TrialStatus status = try_once(search, load, error);
    while (status == TRIAL_DONE && tried_load_wants_trial(load, search->goal))
        status = try_once(search, load, error);
    return status;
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

static TrialStatus close_in(Search *search, Error *error)
{
    TrialStatus status = TRIAL_DONE;
    for (TriedLoad *load; status == TRIAL_DONE && (load = next_to_measure(search));)
        status = measure_load(search, load, error);
    return status;
}

/* An end that does not hold now is no longer one, and the search goes on from what is left. */
static TrialStatus retest_ends(Search *search, Error *error)
{
    const Bracket bracket = tried_loads_bracket(&search->tried_loads);
    if (search->goal->skips_retests || !bracket.low || !bracket.high ||
        bracket.high->side == SIDE_HELD_BACK)
        return TRIAL_DONE;
    TrialStatus status = TRIAL_DONE;
    for (unsigned turn = 0; status == TRIAL_DONE && turn < 2 * RETESTS; turn++)
        status = try_once(search, turn % 2 ? bracket.high : bracket.low, error);
    return status == TRIAL_DONE ? close_in(search, error) : status;
}

/* The deviation of the logarithm of the server's speed, from trial to trial. */
static double drift_of(const TrialList *trials)
{
    Sample speeds = {0};
    ARRAY_EACH(trial, trials)
        if (trial->verdict == VERDICT_SATURATED && trial->achieved > 0 &&
            trial->achieved < OVERLOADED_SHARE * trial->rate * (1 - trial->skipped))
            sample_add(&speeds, log(trial->achieved));
    return speeds.count > 1 ? sqrt(speeds.squares / (speeds.count - 1)) : 0;
}

static void allow_for_drift(Peak *peak, const PeakGoal *goal)
{
    enum { MANY = 200 };
    peak->drift = drift_of(&peak->trials);
    double reach = exp(student_t(goal->confidence, MANY) * DRIFT_SHARE * peak->drift);
    peak->interval.low = fmin(peak->interval.low, peak->rate / reach);
    peak->interval.high = fmax(peak->interval.high, peak->rate * reach);
    if (peak->outcome == OUTCOME_FOUND && interval_accuracy(peak->interval) < goal->accuracy)
        peak->outcome = OUTCOME_IMPRECISE;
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
        return OUTCOME_GENERATOR + (bracket.high->held_by - VERDICT_GENERATOR);
    if (!bracket.low)
        return OUTCOME_FLOOR;
    return bracket_is_accurate(bracket, goal) ? OUTCOME_FOUND : OUTCOME_IMPRECISE;
}

Peak peak_search(const PeakGoal *goal, TrialRunner *runner, Error *error)
{
    Search search = {.goal = goal, .runner = runner};
    TrialStatus status = close_in(&search, error);
    if (status == TRIAL_DONE)
        status = retest_ends(&search, error);

    Bracket bracket = tried_loads_bracket(&search.tried_loads);
    Peak peak = {.outcome = outcome_of(status, bracket, goal),
                 .fell_back = search.picker.fell_back,
                 .trials = search.trials};
    if (bracket.high && bracket.high->side == SIDE_HELD_BACK)
        bracket.high = NULL; /* it says nothing about the server */
    peak.interval = bracket_interval(bracket);
    peak.rate = bracket.low && bracket.high ? estimate(bracket, goal) : peak.interval.low;
    if (peak_is_bracketed(&peak) && !goal->skips_retests)
        allow_for_drift(&peak, goal);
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
