/* After the steady state of SNIA's Solid State Storage Performance Test Specification: over five
 * rounds, a figure's range is within 20% of its mean, and its best straight line within 10%. */
#include "replay/result/steadiness.h"

#include <math.h>

enum { STRETCHES = 5, FEWEST_CALLS = 20 /* of a stretch */ };

#define WIDEST_RANGE 0.2
#define STEEPEST_TREND 0.1
/* Mean response times differ by this much through the scheduling of the client alone. */
#define JITTER (250.0 * MICROSECOND)
#define SHORTEST_JUDGED (900 * MILLISECOND)

Stretch timeline_stretch(const Timeline *timeline, Nanos elapsed, double from, double to)
{
    Stretch stretch = {0};
    double before = 0;
    for (uint32_t i = 0; i < timeline->count && before < to; i++) {
        const TimelinePoint *point = &timeline->points[i];
        double calls = (double)point->ops;
        double inside = fmax(fmin(before + calls, to) - fmax(before, from), 0);
        double share = calls > 0 ? inside / calls : before >= from;
        Nanos length = MIN(timeline->interval, elapsed - i * timeline->interval);
        stretch.calls += inside;
        stretch.length += share * (double)MAX(length, 0);
        stretch.latency += share * (double)point->latency_sum;
        stretch.lateness += share * (double)point->lateness_sum;
        before += calls;
    }
    return stretch;
}

/* On a schedule the rate is given, and a server that slows down shows in the response time. */
static double figure_of(const Result *result, Stretch stretch)
{
    return result->timed ? (stretch.latency + stretch.lateness) / stretch.calls
                         : stretch.calls / fmax(stretch.length, 1);
}

/* The stretches make up the second half of the run, and hold whole rounds. */
Steadiness steadiness_judge(const Result *result, uint64_t round)
{
    double answered = (double)result->latency.count;
    Steadiness steadiness = {SETTLED_UNKNOWN, (double)result_calls_played(result) / (double)round};
    double each = floor(steadiness.rounds / (2 * STRETCHES)) * answered / steadiness.rounds;
    if (!(each >= FEWEST_CALLS) || result->elapsed < SHORTEST_JUDGED)
        return steadiness;
    double mean = 0;
    double moment = 0;
    double squares = 0;
    double least = INFINITY;
    double most = 0;
    for (int i = 0; i < STRETCHES; i++) {
        double from = answered - (STRETCHES - i) * each;
        double place = i - (STRETCHES - 1) / 2.0;
        double figure = figure_of(
            result, timeline_stretch(&result->timeline, result->elapsed, from, from + each));
        mean += figure / STRETCHES;
        moment += place * figure;
        squares += place * place;
        least = fmin(least, figure);
        most = fmax(most, figure);
    }
    if (!(mean > 0))
        return steadiness;
    steadiness.range = (most - least) / mean;
    steadiness.trend = moment / squares * (STRETCHES - 1) / mean;
    bool settled = steadiness.range <= WIDEST_RANGE && fabs(steadiness.trend) <= STEEPEST_TREND;
    settled |= result->timed && most - least <= JITTER;
    steadiness.settled = settled ? SETTLED_YES : SETTLED_NO;
    return steadiness;
}
