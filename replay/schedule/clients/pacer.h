/* --pace clients: gives out each call when the reply that set it off has come, the client has
 * thought as long as it did in the capture, and the call's dependencies are finished. It knows
 * nothing of threads or clocks. Its times count from the start of the measurement, and are 0 in the
 * warm-up. */
#pragma once

#include "replay/result/result.h"
#include "replay/schedule/clients/call_graph.h"
#include "replay/schedule/division.h"

typedef struct Pacer Pacer;

/* Infers the strands of the plan's loads, which takes a pass over each. */
Pacer *pacer_open(const Streams *streams, const Plan *plan, Shard shard, Error *error);
/* Takes NULL. */
void pacer_close(Pacer *pacer);

bool pacer_is_done(const Pacer *pacer);
bool pacer_is_warming(const Pacer *pacer);
/* NEVER while every call that is left waits for one that was taken. */
Nanos pacer_next_due(const Pacer *pacer);

/* The next call. Each of its records but the first depends on the one before. */
typedef struct PacedCall {
    uint32_t ticket; /* never 0 */
    uint32_t part_count;
    const Record *records; /* valid until the pacer is next used */
} PacedCall;

/* Only while a call is due at some time. The records carry that time. */
PacedCall pacer_take(Pacer *pacer, Nanos now);
/* All of the call's records are finished; `answered` is false if they were skipped. */
bool pacer_finish(Pacer *pacer, uint32_t ticket, Nanos now, bool answered, Error *error);
/* Another shard's record is finished. */
void pacer_hear(Pacer *pacer, uint32_t stream, uint64_t number, Nanos now);
/* Gives the result the chain of calls that ends in the latest answer, and the waits for others. */
void pacer_report(const Pacer *pacer, Result *result);
