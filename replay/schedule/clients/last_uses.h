/* Where a record depends on more than a trace can list, the trace has it wait for every record up
 * to some point. That would tie together clients that share nothing. All the records that it really
 * needs conflict with it, so this names the last such record of each strand instead. */
#pragma once

#include "base/memory.h"
#include "base/sparse.h"
#include "traceformat/conflict.h"

typedef ARRAY(uint64_t) RecordNumbers;

typedef struct LastUses {
    Strictness strictness;
    Sparse users;    /* by object */
    Sparse changers; /* likewise, but only those that need the object to themselves */
    ObjectId last_object;
} LastUses;

LastUses last_uses_new(Strictness strictness);
void last_uses_free(LastUses *last_uses);

/* Takes every record in order, with its `number` and `tree_lock` set, and the strand of its call.
 * Adds to `needs` the records that stand for `barrier`, and returns what is left of that: nearly
 * always 0. */
uint64_t last_uses_narrow(LastUses *last_uses, const Record *record, uint64_t call, uint64_t strand,
                          uint64_t barrier, RecordNumbers *needs);
