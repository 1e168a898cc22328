/* How to play a whole trace so that it offers a given rate. A part of it would be another load: a
 * trace's first calls are seldom like its last. */
#pragma once

#include "replay/load/plan.h"

/* Of what follows the warm-up. */
typedef struct TraceScale {
    uint64_t calls;
    Nanos length; /* of the longest trace, in its own time, with its gaps shortened */
} TraceScale;

/* Reads the plan's loads through, but for NULL ones, allowing for its warm-up and longest gap.
 * `speeds` may be NULL, or gets the `load_speeds` at which they all last as long as the longest. */
bool trace_scale_read(TraceScale *scale, const Plan *plan, double *speeds, Error *error);
/* Sets the plan's speed for its copies, and its duration. */
void trace_scale_apply(const TraceScale *scale, double rate, Plan *plan);
