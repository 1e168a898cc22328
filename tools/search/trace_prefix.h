/* The prefix of a trace, as a load of its own. At full speed, a time limit would give a slower
 * server an earlier part of the trace, with other calls in it; this gives each the same. */
#pragma once

#include "traceformat/source.h"

typedef struct TracePrefix {
    Load load; /* needs no closing */
    Load *whole;
    Nanos warmup;
    uint64_t calls; /* after the warm-up */
} TracePrefix;

TracePrefix trace_prefix_of(Load *whole, Nanos warmup, uint64_t calls);
