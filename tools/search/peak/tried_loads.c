#include "tools/search/peak/tried_loads.h"

#include <math.h>

enum { MOST_TRIALS = 6, HELD_BACK_TRIALS = 2 };

/* An interval is looked at after every trial and at several loads, and each look is a chance to
 * err. Dividing the risk by this keeps the whole search at its confidence, by simulation. */
#define REPEATED_LOOKS 3
#define SHORTEST_MS 1e-6 /* keeps logarithms finite */

/* Response times above saturation are skewed, and a plain interval would need many trials to
 * clear the threshold. The geometric mean never exceeds the mean, so its bound serves below. */
static Interval response_interval(const TriedLoad *load, const PeakGoal *goal)
{
    double confidence = 1 - (1 - goal->confidence) / REPEATED_LOOKS;
    return (Interval){exp(sample_interval(&load->log_response, confidence).low),
                      sample_interval(&load->response_ms, confidence).high};
}

static Side side_of(const TriedLoad *load, const PeakGoal *goal)
{
    if (load->held_back >= HELD_BACK_TRIALS && load->held_back >= load->response_ms.count)
        return SIDE_HELD_BACK;
    Interval response = response_interval(load, goal);
    double threshold = milliseconds(goal->criterion.threshold);
    if (response.high <= threshold)
        return SIDE_BELOW;
    return response.low > threshold ? SIDE_ABOVE : SIDE_UNDECIDED;
}

void tried_load_add(TriedLoad *load, const Trial *trial, const PeakGoal *goal)
{
    if (trial_was_held_back(trial)) {
        load->held_back++;
        load->held_by = trial->verdict;
    } else {
        double response = fmax(trial->judged_ms, SHORTEST_MS);
        sample_add(&load->response_ms, response);
        sample_add(&load->log_response, log(response));
        sample_add(&load->achieved, trial->achieved);
        sample_add(&load->skipped, trial->skipped);
    }
    load->side = side_of(load, goal);
}

bool tried_load_wants_trial(const TriedLoad *load, const PeakGoal *goal)
{
    if (load->side == SIDE_HELD_BACK || load->response_ms.count >= MOST_TRIALS)
        return false;
    Interval response = response_interval(load, goal);
    double threshold = milliseconds(goal->criterion.threshold);
    bool meets_region = response.high >= threshold * (1 - goal->region) &&
                        response.low <= threshold * (1 + goal->region);
    return meets_region && interval_accuracy(response) < goal->accuracy;
}

double tried_load_sent(const TriedLoad *load)
{
    return load->rate * (1 - load->skipped.mean);
}

double tried_load_carried(const TriedLoad *load)
{
    return fmin(tried_load_sent(load), load->achieved.mean);
}

static void keep_lower(TriedLoad **kept, TriedLoad *load)
{
    if (!*kept || load->rate < (*kept)->rate)
        *kept = load;
}

static void keep_higher(TriedLoad **kept, TriedLoad *load)
{
    if (!*kept || load->rate > (*kept)->rate)
        *kept = load;
}

static bool is_inside(Bracket bracket, const TriedLoad *load)
{
    return (!bracket.low || load->rate > bracket.low->rate) &&
           (!bracket.high || load->rate < bracket.high->rate);
}

Bracket tried_loads_bracket(const TriedLoads *tried_loads)
{
    Bracket bracket = {0};
    ARRAY_EACH(load, tried_loads)
        if (load->side == SIDE_ABOVE || load->side == SIDE_HELD_BACK)
            keep_lower(&bracket.high, load);
    ARRAY_EACH(load, tried_loads)
        if (load->side == SIDE_BELOW && is_inside(bracket, load))
            bracket.low = load;
    ARRAY_EACH(load, tried_loads) {
        if (is_inside(bracket, load)) {
            keep_lower(&bracket.lowest_undecided, load);
            keep_higher(&bracket.highest_undecided, load);
        }
    }
    return bracket;
}

Interval bracket_interval(Bracket bracket)
{
    return (Interval){bracket.low ? tried_load_carried(bracket.low) : 0,
                      bracket.high ? tried_load_sent(bracket.high) : INFINITY};
}

bool bracket_is_accurate(Bracket bracket, const PeakGoal *goal)
{
    return interval_accuracy(bracket_interval(bracket)) >= goal->accuracy;
}

double tried_loads_predict(const TriedLoad *first, const TriedLoad *second, const PeakGoal *goal)
{
    double at_first = 1 / first->response_ms.mean;
    double slope = (at_first - 1 / second->response_ms.mean) / (second->rate - first->rate);
    if (!isfinite(slope) || slope <= 0)
        return NAN;
    return first->rate + (at_first - 1 / milliseconds(goal->criterion.threshold)) / slope;
}
