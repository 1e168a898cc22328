/* How to play a trace so that it offers a given rate for a given time. A trace's own rate is
 * uneven, so the speed comes from the part that will be played, not from the average. */
#pragma once

#include "base/memory.h"
#include "replay/sources/plan.h"
#include "traceformat/source.h"

/* The first `calls` measured calls take `time` of the trace's own. */
typedef struct Milestone {
    uint64_t calls;
    Nanos time;
} Milestone;

typedef struct TraceScale {
    ARRAY(Milestone) milestones; /* at every call at first, then further and further apart */
    uint64_t calls;
} TraceScale;

/* Reads the plan's one load through, allowing for its warm-up and longest gap. Free the scale
 * either way. */
bool trace_scale_read(TraceScale *scale, const Plan *plan, Error *error);
/* Sets the plan's speed for its copies, and its duration to about `duration`. Returns the calls
 * that each copy will play. */
uint64_t trace_scale_apply(const TraceScale *scale, double rate, Nanos duration, Plan *plan);
/* How many calls, from the first, fit in this much of the trace's time; at least one. */
uint64_t trace_scale_calls_within(const TraceScale *scale, Nanos time);
void trace_scale_free(TraceScale *scale);

/* The prefix of a trace, as a load of its own. At full speed, a time limit would give a slower
 * server an earlier part of the trace, with other calls in it; this gives each the same. */
typedef struct TracePrefix {
    Load load; /* needs no closing */
    Load *whole;
    Nanos warmup;
    uint64_t calls; /* after the warm-up */
} TracePrefix;

TracePrefix trace_prefix_of(Load *whole, Nanos warmup, uint64_t calls);
