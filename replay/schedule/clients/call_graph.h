/* A trace's calls in temporary files, each listed under the call whose reply sets it off. A pacer
 * can then follow every strand at its own speed, with only the next call of each in memory. */
#pragma once

#include "base/scratch.h"
#include "replay/load/plan.h"

enum {
    GRAPH_PART_LIMIT = 64,
    /* A call waits for all that lie this many records before it, which bounds the pacer's memory.
     */
    GRAPH_LEAD_LIMIT = 1 << 26,
};

/* Calls go by the number of their first record, from 1. */
typedef struct CallGraph {
    Source *source; /* stays open, since it owns the records' credentials */
    Scratch *links;
    Scratch *bodies;
    uint64_t records;
    Nanos traced_length;     /* until the last reply in the capture */
    uint64_t first_warming;  /* of the calls in the warm-up that no reply sets off */
    uint64_t first_measured; /* of the measured calls that no measured reply sets off */
} CallGraph;

typedef struct GraphCall {
    uint64_t number;
    uint64_t first_child; /* the lists of calls with one trigger end in 0 */
    uint64_t next_sibling;
    Nanos think;
    Nanos join_think;
    uint64_t barrier;    /* it waits for every record up to this one */
    uint32_t join_count; /* how many of its needs, from the first, are joins */
    uint32_t need_count;
    uint32_t part_count;
    ARRAY(uint64_t) body; /* the records that it needs finished, and then its own, packed */
} GraphCall;

/* Takes the plan's warm-up, order and longest gap. With `strict`, each call also needs all earlier
 * ones that it conflicts with by the strict rule. Close the graph whatever the outcome. */
bool call_graph_build(CallGraph *graph, Load *load, const Plan *plan, bool strict, Error *error);
void call_graph_close(CallGraph *graph);

/* The call that holds that record. Reuses the room in `call->body`, which is the caller's to free.
 */
bool call_graph_read(const CallGraph *graph, uint64_t number, GraphCall *call, Error *error);
/* Its `part_count` records, whose names point into the call. */
void call_graph_records(const GraphCall *call, Record *records);
