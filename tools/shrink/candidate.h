/* Makes a smaller trace from a load. The calls that are left go through the inference again, on a
 * tree that only they have changed, so the trace is sound whatever was taken out. */
#pragma once

#include "traceformat/trace.h"

/* Counts from 0, and leaves out `end`. */
typedef struct Span {
    uint64_t start;
    uint64_t end;
} Span;

typedef enum Simplification {
    /* Only what the calls use, as it was in the load when the first of them did. */
    SIMPLE_BARE_TREE = 1 << 0,
    SIMPLE_NO_TIMES = 1 << 1,
    SIMPLE_NO_PADDING = 1 << 2,
    SIMPLE_ONE_CLIENT = 1 << 3,
    SIMPLE_NO_USERS = 1 << 4,
    SIMPLE_NO_VERSIONS = 1 << 5, /* and no COMPOUNDs */
    SIMPLE_ONE_FOLDER = 1 << 6,
    SIMPLE_NO_OFFSETS = 1 << 7,
    SIMPLE_OPEN_MODES = 1 << 8, /* the initial tree is root's, and open to all */
    SIMPLE_LAST = SIMPLE_OPEN_MODES,
} Simplification;

/* All zeros takes nothing out. */
typedef struct Reduction {
    const bool *needed; /* by record; may be NULL */
    Span records;       /* to take out, like the next */
    Span entries;       /* of the initial image; one that a call uses stays */
    uint32_t simplifications;
    uint64_t size_limit; /* of files, and of the offsets and lengths of reads and writes */
} Reduction;

/* Gives NULL in `*candidate` if no call is left. */
bool candidate_make(Load *load, const Reduction *reduction, Trace **candidate, Error *error);
