/* What `info` learns from a trace's records, and how fast they could be played. */
#pragma once

#include "replay/result/result.h"
#include "replay/run/simulation.h"
#include "traceformat/trace.h"

typedef struct TraceStats {
    uint64_t bytes_read;
    uint64_t bytes_written;
    uint64_t errors[OP_COUNT];
    uint64_t by_version[VERSION_4_2 + 1];
    uint64_t *by_client;
    Histogram latency;
    Histogram by_op[OP_COUNT];
    Timeline timeline;
    ARRAY(Simulation) simulations;
} TraceStats;

TraceStats *trace_stats_take(Trace *trace, Error *error);
/* For each order: at `window`, or if that is 0 at several. `latency` as in a Simulation. */
bool trace_stats_simulate(TraceStats *stats, Trace *trace, uint32_t window, Nanos latency,
                          Error *error);
void trace_stats_free(TraceStats *stats);
