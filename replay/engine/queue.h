/* The operation queue: a window of records, and the rules for which of them may go.
 *
 * Records are admitted in order. Each then waits in first-come-first-served queues on the objects
 * that it uses, or on the records that it depends on, so a release wakes just its own waiters.
 * Knows nothing of threads or time. */
#pragma once

#include "base/memory.h"
#include "base/sparse.h"
#include "traceformat/record.h"

enum { CLAIM_LIMIT = 5, CHAIN_LIMIT = 64, PENDING_INLINE_BYTES = 48 };
enum { PREFETCH_AHEAD = 4 };

/* Links between records are 1 + an index, with 0 for none. */
typedef struct Claim {
    ObjectId object;
    uint32_t next : 31; /* claim in the object's queue */
    uint32_t exclusive : 1;
} Claim;

typedef struct Pending {
    Record record;
    Claim claims[CLAIM_LIMIT];
    uint8_t claim_count;
    bool finished;
    uint8_t place;     /* in its chain, from 0 */
    uint8_t followers; /* the parts of its chain that come after it */
    uint16_t blockers; /* of the whole chain, in its first part */
    uint32_t ticket;   /* the pacer's, in the last record of a paced call; else 0 */
    uint32_t next_ready;
    uint32_t dependents;                      /* the first edge that waits for this record */
    uint32_t barrier_waiters;                 /* the first edge that waits for it and all before */
    uint32_t small[PENDING_INLINE_BYTES / 4]; /* holds its dependencies and names, if they fit */
    ARRAY(uint32_t) large;                    /* takes what `small` cannot; kept for reuse */
} Pending;

typedef struct QueueRules {
    bool by_locks;
    bool by_dependencies;
    bool strict; /* ignore RECORD_LOOSE */
} QueueRules;

typedef struct Queue {
    QueueRules rules;
    Pending *ring;
    uint32_t capacity; /* the window, and room for records that are stored but not admitted */
    uint32_t window;
    uint64_t oldest;   /* the position of the first unfinished record */
    uint64_t admitted; /* the position of the next record to admit */
    uint64_t lap;      /* the position of the ring's first place, at or before `oldest` */
    uint32_t blocked;
    uint32_t first_ready;
    uint32_t last_ready;
    Sparse locks;
    uint32_t *edges; /* for each record, the next edge after each of its own */
    ARRAY(struct QueueStream) streams;
} Queue;

void queue_init(Queue *queue, uint32_t window, uint32_t spare);
/* Starts again from position 0. Every admitted record must be finished. */
void queue_restart(Queue *queue, QueueRules rules);
void queue_free(Queue *queue);

/* `index` is below twice the capacity, which spares a division. */
static inline Pending *queue_place(const Queue *queue, uint64_t index)
{
    return &queue->ring[index < queue->capacity ? index : index - queue->capacity];
}

/* Only from the oldest position on. */
static inline Pending *queue_at(const Queue *queue, uint64_t position)
{
    return queue_place(queue, position - queue->lap);
}

/* Fetches a later place, below `end`, from the processor that used it last. */
static inline void queue_prefetch(const Queue *queue, uint64_t position, uint64_t end)
{
    memory_prefetch(queue_at(queue, MIN(position + PREFETCH_AHEAD, end - 1)), sizeof(Pending),
                    true);
}

/* Keeps the record that the caller put at a position below oldest + capacity, by copying what it
 * points to. Touches nothing but that place, so another thread may do it. */
void queue_keep(const Queue *queue, Pending *pending);

static inline bool queue_window_is_full(const Queue *queue)
{
    return queue->admitted - queue->oldest == queue->window;
}

void queue_admit(Queue *queue);
/* Admits the next record with the later parts of its COMPOUND that are stored below `end`, as one
 * chain: it is taken as its first part, when no part waits for anything outside it. Admits nothing,
 * and returns false, if the window has no room for it yet. */
bool queue_admit_chain(Queue *queue, uint64_t end);

static inline Pending *queue_after(const Queue *queue, const Pending *pending)
{
    return queue_place(queue, (uint64_t)(pending - queue->ring) + 1);
}

/* A record that waits for nothing any more, or NULL. */
Pending *queue_take(Queue *queue);
/* A chain is finished as a whole, by any of its parts. */
void queue_finish(Queue *queue, Pending *pending);
