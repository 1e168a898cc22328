/* How long a client waited for its turn at a lock. That is no think time if the holder is in the
 * trace, since the lock then follows the holder's unlock at whatever pace the holder goes. */
#pragma once

#include "base/table.h"
#include "traceformat/record.h"

typedef struct LockTurns {
    Table held_until; /* Nanos by file: when a traced lock on it was last given up */
    Table refused_at; /* Nanos by Asker, while it waits */
} LockTurns;

LockTurns lock_turns_new(void);
void lock_turns_free(LockTurns *turns);
/* Takes every record that concerns locks, in order. Gives the time from which the client was ready
 * to send it. */
Nanos lock_turns_ready_at(LockTurns *turns, const Record *record);
