/* How to play a trace so that it offers a given rate for a given time. A trace's own rate is
 * uneven, so the speed comes from the part that will be played, not from the average. */
#pragma once

#include "base/memory.h"
#include "replay/sources/plan.h"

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
void trace_scale_free(TraceScale *scale);
