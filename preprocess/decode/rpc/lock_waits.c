#include "preprocess/decode/rpc/lock_waits.h"

#include "base/hash.h"

enum { WAITER_LIMIT = 1 << 16 };

/* The call that was blocked. */
typedef struct Waiter {
    Nanos time;
    Nanos latency;
    uint64_t offset;
    uint64_t length;
    uint32_t lock_type;
    uint32_t state;
    uint32_t server;
    bool has_who;
    Credential who;
} Waiter;

void lock_waits_init(LockWaits *waits, History *history, uint64_t tallies[TALLY_COUNT])
{
    *waits = (LockWaits){.history = history, .waiters = TABLE_OF(Waiter)};
    waits->tallies = tallies;
}

static void begin_wait(LockWaits *waits, Bytes key, const Exchange *exchange)
{
    const Record *lock = exchange->record;
    *(Waiter *)table_get_bounded(&waits->waiters, WAITER_LIMIT, key, NULL) =
        (Waiter){lock->time,       lock->latency,     lock->offset,
                 lock->length,     lock->lock_type,   lock->compound.state,
                 exchange->server, lock->who != NULL, lock->who ? *lock->who : (Credential){0}};
}

/* The lock takes the place and the time of the call that shows it to be granted. */
static void add_granted(LockWaits *waits, const Waiter *waiter, Exchange ending)
{
    const Record lock = {
        .time = ending.record->time,
        .latency = waiter->latency,
        .op = OP_NLM_LOCK,
        .version = ending.record->version,
        .lock_type = waiter->lock_type,
        .who = waiter->has_who ? &waiter->who : NULL,
        .offset = waiter->offset,
        .length = waiter->length,
        .waited = (uint64_t)MAX(ending.record->time - waiter->time, 1),
        .compound.state = waiter->state,
    };
    const Reply reply = {.status = NFS_OK};
    ending.record = &lock;
    ending.reply = &reply;
    ending.server = waiter->server;
    history_add(waits->history, &ending);
}

static bool concerns(const Record *record, const Waiter *waiter)
{
    if (record->op != OP_NLM_UNLOCK)
        return record->op != OP_NLM_TEST && record->offset == waiter->offset &&
               record->length == waiter->length;
    return record->offset <= waiter->offset && add_saturating(record->offset, record->length) >=
                                                   add_saturating(waiter->offset, waiter->length);
}

/* A waiting client may ask again now and then, in case its grant was lost. Where the callbacks were
 * not captured, only the unlock shows that the lock was granted. */
void lock_waits_add(LockWaits *waits, const Exchange *exchange, uint64_t process, LockNews news)
{
    const Record *record = exchange->record;
    const uint64_t key = hash_pair(process, exchange->client);
    Waiter *waiter = table_find(&waits->waiters, KEY_OF(key));
    bool is_waiters = waiter && concerns(record, waiter);
    bool is_done = exchange->reply ? exchange->reply->status == NFS_OK : news == LOCK_GRANTED;
    bool repeats = is_waiters && record->op == OP_NLM_LOCK && news != LOCK_GRANTED &&
                   (is_done || news == LOCK_BLOCKED);
    if (is_waiters && is_done && record->op != OP_NLM_CANCEL)
        add_granted(waits, waiter, *exchange);
    if (is_waiters && (is_done || record->op == OP_NLM_CANCEL))
        table_remove(&waits->waiters, waiter);
    else if (!is_waiters && news == LOCK_BLOCKED)
        begin_wait(waits, KEY_OF(key), exchange);
    waits->tallies[TALLY_DUPLICATES] += repeats;
    if (!repeats && news != LOCK_GRANTED)
        history_add(waits->history, exchange);
}

static void checkpoint_key(Checkpoint *checkpoint, void *key)
{
    CHECKPOINT(checkpoint, 8, *(uint64_t *)key);
}

static void checkpoint_waiter(Checkpoint *checkpoint, void *thing)
{
    Waiter *waiter = thing;
    CHECKPOINT_UPTO(checkpoint, 8, waiter->time, 2 * NEVER);
    CHECKPOINT(checkpoint, 8, waiter->latency);
    CHECKPOINT(checkpoint, 8, waiter->offset);
    CHECKPOINT(checkpoint, 8, waiter->length);
    CHECKPOINT(checkpoint, 4, waiter->lock_type);
    CHECKPOINT(checkpoint, 4, waiter->state);
    CHECKPOINT_UPTO(checkpoint, 4, waiter->server, SUMMARY_LIST_LIMIT);
    CHECKPOINT(checkpoint, 1, waiter->has_who);
    checkpoint_credential(checkpoint, &waiter->who);
}

void lock_waits_checkpoint(LockWaits *waits, Checkpoint *checkpoint)
{
    checkpoint_table(checkpoint, &waits->waiters, checkpoint_key, sizeof(uint64_t),
                     checkpoint_waiter);
}

void lock_waits_free(LockWaits *waits)
{
    table_free(&waits->waiters);
}
