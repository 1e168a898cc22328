#include "tools/search/peak/tried_loads.h"

#include <math.h>

enum { MODEL_MISSES = 2 };

#define FIRST_RATE 50.0
/* A flat curve predicts an absurd load, which a real server should be spared. */
#define MODEL_REACH 4.0

/* The ratio of the ends of a bracket that has the wanted accuracy, less a margin for a server
 * that carries a little under what it is offered. */
static double closing_ratio(const PeakGoal *goal)
{
    return pow((2 - goal->accuracy) / goal->accuracy, 0.8);
}

/* From a guess, the peak is probably near: begin with a stride that could close the bracket, and
 * lengthen it up to a doubling. */
static double stride(LoadPicker *picker, const PeakGoal *goal)
{
    if (goal->start == 0)
        return 2;
    return fmin(pow(closing_ratio(goal), exp2(picker->strides++)), 2);
}

/* In the policies, `span` is the bracket's offered loads: 0 and INFINITY where it has no end. */
static double pick_binsearch(LoadPicker *picker, Interval span, const PeakGoal *goal)
{
    if (isinf(span.high))
        return span.low * stride(picker, goal);
    return span.low == 0 ? span.high / stride(picker, goal) : (span.low + span.high) / 2;
}

static double pick_linear(LoadPicker *picker, Interval span, const PeakGoal *goal)
{
    double step =
        goal->step > 0 ? goal->step : fmax(FIRST_RATE, fmax(goal->start, goal->first_rate) / 10);
    if (isinf(span.high))
        return span.low + step;
    if (span.low == 0)
        return fmax(span.high - step, span.high / 2);
    return pick_binsearch(picker, span, goal);
}

/* Algorithm 4: through the last load, and the earlier one that came nearest to the threshold. */
static double predict(const TriedLoads *tried_loads, const PeakGoal *goal)
{
    const TriedLoad *last = &tried_loads->items[tried_loads->count - 1];
    const TriedLoad *nearest = tried_loads->items;
    double threshold = milliseconds(goal->criterion.threshold);
    for (const TriedLoad *load = tried_loads->items; load < last; load++)
        if (fabs(load->response_ms.mean - threshold) <= fabs(nearest->response_ms.mean - threshold))
            nearest = load;
    return tried_loads_predict(nearest, last, goal);
}

/* Counts a miss if the last prediction did not halve the bracket, or if this one is outside it or
 * only creeps up on an open one. */
static bool model_holds(LoadPicker *picker, Interval span, double rate, const PeakGoal *goal)
{
    double width = span.high - span.low;
    bool inside = rate > span.low && rate < span.high;
    if (isinf(width))
        picker->misses += picker->width > 0 && inside && rate < span.low * closing_ratio(goal);
    else
        picker->misses +=
            (picker->width > 0 && width > picker->width / 2) || (!inside && span.low > 0);
    picker->fell_back = picker->misses >= MODEL_MISSES;
    picker->width = inside ? width : 0;
    return inside && !picker->fell_back;
}

static double pick_model(LoadPicker *picker, const TriedLoads *tried_loads, Interval span,
                         const PeakGoal *goal)
{
    double rate = predict(tried_loads, goal);
    /* A load right beside an end teaches little; one a closing step from it can end the search. */
    double least = span.low > 0 ? span.low * closing_ratio(goal) : span.high / MODEL_REACH;
    double most = isfinite(span.high) ? span.high / closing_ratio(goal) : span.low * MODEL_REACH;
    if (model_holds(picker, span, rate, goal) && least < most)
        return fmin(fmax(rate, least), most);
    return pick_binsearch(picker, span, goal);
}

/* Loads that could not be told from the threshold are the peak, as far as trials can say. What is
 * left is to bound them on both sides, in steps that grow with their spread. */
static double pick_beside(Bracket bracket, Interval span, const PeakGoal *goal)
{
    double lowest = bracket.lowest_undecided->rate;
    double highest = bracket.highest_undecided->rate;
    double step = fmin(fmax(sqrt(closing_ratio(goal)), sqrt(highest / lowest)), 2);
    double worthwhile = pow(step, 1.2);
    if (highest < goal->most_rate && span.high > highest * worthwhile)
        return highest * step;
    if (lowest > goal->least_rate && span.low < lowest / worthwhile)
        return lowest / step;
    return 0;
}

static double pick(LoadPicker *picker, const TriedLoads *tried_loads, const PeakGoal *goal)
{
    if (tried_loads->count == 0)
        return goal->start > 0 ? goal->start : fmax(FIRST_RATE, goal->first_rate);
    Bracket bracket = tried_loads_bracket(tried_loads);
    if (bracket_is_accurate(bracket, goal))
        return 0;
    Interval span = {bracket.low ? bracket.low->rate : 0,
                     bracket.high ? bracket.high->rate : INFINITY};
    if (bracket.lowest_undecided)
        return pick_beside(bracket, span, goal);
    /* The offered loads have met, and the carried one lags: the trials are too short. */
    if (span.high < span.low * pow(closing_ratio(goal), 0.25))
        return 0;
    if (goal->policy == POLICY_LINEAR)
        return pick_linear(picker, span, goal);
    if (goal->policy == POLICY_MODEL && !picker->fell_back)
        return pick_model(picker, tried_loads, span, goal);
    return pick_binsearch(picker, span, goal);
}

double next_load(LoadPicker *picker, const TriedLoads *tried_loads, const PeakGoal *goal)
{
    double rate = pick(picker, tried_loads, goal);
    if (rate == 0)
        return 0;
    /* Round figures read better, and come back from a saved search exactly as they were. */
    rate = rate < 1000 ? round(rate * 100) / 100 : round(rate);
    rate = fmin(fmax(rate, goal->least_rate), goal->most_rate);
    ARRAY_EACH(load, tried_loads)
        if (load->rate == rate)
            return 0;
    return rate;
}
