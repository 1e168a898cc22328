/* What `info` learns from the records of traces, and how fast they could be played. */
#pragma once

#include "replay/load/mixer.h"
#include "replay/result/result.h"
#include "replay/run/simulation.h"
#include "traceformat/trace.h"

typedef struct TraceStats {
    uint64_t bytes_read;
    uint64_t bytes_written;
    uint64_t errors[OP_COUNT];
    uint64_t by_version[VERSION_4_2 + 1];
    uint64_t *by_client; /* of one trace after another */
    Histogram latency;
    Histogram by_op[OP_COUNT];
    Timeline timeline;
    ARRAY(Simulation) simulations;
} TraceStats;

/* One copy of each of the plan's loads. */
bool trace_stats_place(const Plan *traces, Streams *streams, Error *error);
/* Goes through their records by time, but for the repairs. */
bool trace_stats_visit(const Streams *streams, void (*visit)(void *context, const Record *record),
                       void *context, Error *error);

TraceStats *trace_stats_take(const Plan *traces, Error *error);
/* For each order: at `window`, or if that is 0 at several. `latency` as in a Simulation. */
bool trace_stats_simulate(TraceStats *stats, const Plan *traces, uint32_t window, Nanos latency,
                          Error *error);
void trace_stats_free(TraceStats *stats);
