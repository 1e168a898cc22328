#include "tools/search/peak/tried_loads.h"

#include <math.h>

enum { MOST_TRIALS = 6, HELD_BACK_TRIALS = 2 };

/* An interval is looked at after every trial and at several loads, and each look is a chance to
 * err. Dividing the risk by this keeps the whole search at its confidence, by simulation. */
#define REPEATED_LOOKS 3
#define SHORTEST_MS 1e-6 /* keeps logarithms finite */

/* Response times above saturation are skewed, and a plain interval would need many trials to
 * clear the threshold. The geometric mean never exceeds the mean, so its bound serves below. */
static Interval response_interval(const Rung *rung, const PeakGoal *goal)
{
    double confidence = 1 - (1 - goal->confidence) / REPEATED_LOOKS;
    return (Interval){exp(sample_interval(&rung->log_response, confidence).low),
                      sample_interval(&rung->response_ms, confidence).high};
}

static Side side_of(const Rung *rung, const PeakGoal *goal)
{
    if (rung->held_back >= HELD_BACK_TRIALS && rung->held_back >= rung->response_ms.count)
        return SIDE_HELD_BACK;
    Interval response = response_interval(rung, goal);
    double threshold = milliseconds(goal->criterion.threshold);
    if (response.high <= threshold)
        return SIDE_BELOW;
    return response.low > threshold ? SIDE_ABOVE : SIDE_UNDECIDED;
}

void rung_add(Rung *rung, const Trial *trial, const PeakGoal *goal)
{
    if (trial_was_held_back(trial)) {
        rung->held_back++;
        rung->held_by = trial->verdict;
    } else {
        double response = fmax(trial->judged_ms, SHORTEST_MS);
        sample_add(&rung->response_ms, response);
        sample_add(&rung->log_response, log(response));
        sample_add(&rung->achieved, trial->achieved);
        sample_add(&rung->skipped, trial->skipped);
    }
    rung->side = side_of(rung, goal);
}

bool rung_wants_trial(const Rung *rung, const PeakGoal *goal)
{
    if (rung->side == SIDE_HELD_BACK || rung->response_ms.count >= MOST_TRIALS)
        return false;
    Interval response = response_interval(rung, goal);
    double threshold = milliseconds(goal->criterion.threshold);
    bool meets_region = response.high >= threshold * (1 - goal->region) &&
                        response.low <= threshold * (1 + goal->region);
    return meets_region && interval_accuracy(response) < goal->accuracy;
}

double rung_sent(const Rung *rung)
{
    return rung->rate * (1 - rung->skipped.mean);
}

double rung_carried(const Rung *rung)
{
    return fmin(rung_sent(rung), rung->achieved.mean);
}

static void keep_lower(Rung **kept, Rung *rung)
{
    if (!*kept || rung->rate < (*kept)->rate)
        *kept = rung;
}

static void keep_higher(Rung **kept, Rung *rung)
{
    if (!*kept || rung->rate > (*kept)->rate)
        *kept = rung;
}

static bool is_inside(Bracket bracket, const Rung *rung)
{
    return (!bracket.low || rung->rate > bracket.low->rate) &&
           (!bracket.high || rung->rate < bracket.high->rate);
}

Bracket ladder_bracket(const Ladder *ladder)
{
    Bracket bracket = {0};
    ARRAY_EACH(rung, ladder)
        if (rung->side == SIDE_ABOVE || rung->side == SIDE_HELD_BACK)
            keep_lower(&bracket.high, rung);
    ARRAY_EACH(rung, ladder)
        if (rung->side == SIDE_BELOW && is_inside(bracket, rung))
            bracket.low = rung;
    ARRAY_EACH(rung, ladder) {
        if (is_inside(bracket, rung)) {
            keep_lower(&bracket.lowest_undecided, rung);
            keep_higher(&bracket.highest_undecided, rung);
        }
    }
    return bracket;
}

Interval bracket_interval(Bracket bracket)
{
    return (Interval){bracket.low ? rung_carried(bracket.low) : 0,
                      bracket.high ? rung_sent(bracket.high) : INFINITY};
}

bool bracket_is_accurate(Bracket bracket, const PeakGoal *goal)
{
    return interval_accuracy(bracket_interval(bracket)) >= goal->accuracy;
}

double rungs_predict(const Rung *first, const Rung *second, const PeakGoal *goal)
{
    double at_first = 1 / first->response_ms.mean;
    double slope = (at_first - 1 / second->response_ms.mean) / (second->rate - first->rate);
    if (!isfinite(slope) || slope <= 0)
        return NAN;
    return first->rate + (at_first - 1 / milliseconds(goal->criterion.threshold)) / slope;
}
