/* NLM locks that had to wait. Such a lock is refused where it was asked for, and taken where it was
 * granted. Inference then drops the first of the two. */
#pragma once

#include "base/table.h"
#include "preprocess/history.h"

typedef struct LockWaits {
    History *history;
    uint64_t *tallies;
    Table waiters; /* by client, file and process; oldest first */
} LockWaits;

typedef enum LockNews { LOCK_PLAIN, LOCK_BLOCKED, LOCK_GRANTED } LockNews;

void lock_waits_init(LockWaits *waits, History *history, uint64_t tallies[TALLY_COUNT]);
/* Takes every NLM call, and adds to the history what follows from it. `process` is
 * NlmOwner's. */
void lock_waits_add(LockWaits *waits, const Exchange *exchange, uint64_t process, LockNews news);
void lock_waits_checkpoint(LockWaits *waits, Checkpoint *checkpoint);
void lock_waits_free(LockWaits *waits);
