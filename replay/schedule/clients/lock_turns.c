#include "replay/schedule/clients/lock_turns.h"

enum { TURN_LIMIT = 1 << 16 };

/* An NFSv4 client that waits asks again at least once in each lease. */
#define LONGEST_POLL (90 * SECOND)

typedef struct Asker {
    uint32_t client;
    ObjectId file;
    uint32_t owner;
    uint32_t state;
} Asker;

LockTurns lock_turns_new(void)
{
    return (LockTurns){TABLE_OF(Nanos), TABLE_OF(Nanos)};
}

void lock_turns_free(LockTurns *turns)
{
    table_free(&turns->held_until);
    table_free(&turns->refused_at);
}

static void note_time(Table *table, Bytes key, Nanos time)
{
    *(Nanos *)table_get_bounded(table, TURN_LIMIT, key, NULL) = time;
}

/* NLM grants a blocked lock in a callback. NFSv4 refuses it until it can be had. */
static Nanos waiting_since(LockTurns *turns, const Record *record)
{
    const Asker asker = {record->client, record->object, record->compound.owner,
                         record->compound.state};
    Nanos since = record->time - (Nanos)MIN(record->waited, (uint64_t)record->time);
    Nanos *refused_at = table_find(&turns->refused_at, KEY_OF(asker));
    if (refused_at && (record->waited || record->time - *refused_at <= LONGEST_POLL))
        since = MIN(*refused_at, record->time);
    if (refused_at)
        table_remove(&turns->refused_at, refused_at);
    if (record->status == NFSERR_DENIED)
        note_time(&turns->refused_at, KEY_OF(asker), record->time + MIN(record->latency, NEVER));
    return since;
}

Nanos lock_turns_ready_at(LockTurns *turns, const Record *record)
{
    bool takes = op_takes_lock(record->op);
    Nanos since =
        takes && record->lock_type >= READ_LOCK_WAIT ? waiting_since(turns, record) : record->time;
    const Nanos *held_until = table_find(&turns->held_until, KEY_OF(record->object));
    bool has_traced_holder = held_until && *held_until >= since;
    if (record->status == NFS_OK && (takes || op_unlocks(record->op)))
        note_time(&turns->held_until, KEY_OF(record->object),
                  takes ? NEVER : record->time + MIN(record->latency, NEVER));
    return has_traced_holder ? since : record->time;
}
