/* Whether a run's figures had stopped changing. */
#pragma once

#include "replay/result/result.h"

/* The part of a run in which a span of its calls was answered. Times are in nanoseconds. */
typedef struct Stretch {
    double calls;
    double length;
    double latency; /* sums, like the next */
    double lateness;
} Stretch;

/* Between two counts of answered calls. Those of one point are taken to be evenly spread. */
Stretch timeline_stretch(const Timeline *timeline, Nanos elapsed, double from, double to);

/* For a load that repeats itself every `round` calls, of all copies together. */
Steadiness steadiness_judge(const Result *result, uint64_t round);
