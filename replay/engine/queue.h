/* The operation queue: a window of records, and the rules for which of them may go.
 *
 * Records are admitted in order. Each then waits in first-come-first-served queues on the objects
 * that it uses, or on the records that it depends on, so a release wakes just its own waiters.
 * The window counts the unfinished ones, so a slow call holds back only what depends on it.
 * Knows nothing of threads or time. */
#pragma once

#include "base/memory.h"
#include "base/sparse.h"
#include "replay/schedule/schedule.h"
#include "traceformat/conflict.h"

enum { CHAIN_LIMIT = 64, PENDING_INLINE_BYTES = 40 };
enum { PREFETCH_AHEAD = 8 };

/* What a record did on the server, for the other engines that play its copy. */
typedef enum Effect { EFFECT_UNHEARD, EFFECT_NONE, EFFECT_MADE, EFFECT_UNKNOWN } Effect;

typedef ARRAY(uint32_t) WordBuffer;

typedef struct Pending {
    _Alignas(CACHE_LINE) Record record;
    Claim claims[CLAIM_LIMIT];
    uint8_t claim_count;
    uint8_t effect;      /* Effect */
    uint8_t place;       /* in its chain, from 0 */
    uint8_t followers;   /* the parts of its chain that come after it */
    uint32_t first_part; /* like the next, an index */
    uint32_t next_part;
    uint32_t order;      /* the low bits of its number in its stream */
    uint32_t dependents; /* the first Waiter for this record */
    uint32_t ticket;     /* the schedule's, in the last record of a call; may be 0 */
    Nanos admitted_at;   /* like the next, only where engines share a copy */
    Nanos waited_since;  /* for another engine; 0 if it did not */
    uint32_t small[PENDING_INLINE_BYTES / 4]; /* holds its dependencies and names, if they fit */
    WordBuffer large;                         /* takes what `small` cannot; kept for reuse */
} Pending;

typedef struct Queue {
    QueueRules rules;
    uint32_t window;
    uint32_t spare; /* a power of two: how many records can be stored but not yet admitted */
    /* Records are stored in a ring, which passes between processors faster than places at random
     * do, and move to a place when they are admitted. */
    Pending *line;
    Pending *places;
    uint32_t places_used;
    ARRAY(uint32_t) free_places; /* the last is the likeliest to be in a cache */
    uint64_t admitted;           /* the position of the next record to admit */
    uint32_t unfinished;
    uint32_t blocked;
    uint32_t *ready;     /* the places that wait for nothing any more, as a ring */
    uint32_t ready_size; /* a power of two */
    uint32_t freed;      /* how many have entered that ring; it may wrap, like the next */
    uint32_t taken;
    /* Waiting is kept apart from the places, so that all of it fits a processor's cache. */
    uint16_t *blockers; /* by place: what a record, or the chain that it begins, waits for */
    ARRAY(struct Waiter) waiters;
    uint32_t free_waiter;
    Sparse locks;
    ARRAY(struct QueueStream) streams;
} Queue;

void queue_init(Queue *queue, uint32_t window, uint32_t spare);
/* Starts again from position 0. Every admitted record must be finished. */
void queue_restart(Queue *queue, QueueRules rules);
void queue_free(Queue *queue);

/* Of a position from `admitted` to below admitted + spare. */
static inline Pending *queue_at(const Queue *queue, uint64_t position)
{
    return &queue->line[position & (queue->spare - 1)];
}

/* Fetches a later position, below `end`, from the processor that used it last. */
static inline void queue_prefetch(const Queue *queue, uint64_t position, uint64_t end,
                                  bool to_write)
{
    memory_prefetch(queue_at(queue, MIN(position + PREFETCH_AHEAD, end - 1)), sizeof(Pending),
                    to_write);
}

/* Keeps the record that the caller put at a position, by copying what it points to. Touches nothing
 * else, so another thread may do it. */
void queue_keep(const Queue *queue, Pending *pending);

static inline bool queue_window_is_full(const Queue *queue)
{
    return queue->unfinished == queue->window;
}

/* Returns its place. */
Pending *queue_admit(Queue *queue);
/* Admits the next record with the later parts of its COMPOUND that are stored below `end`, as one
 * chain: it is taken as its first part, when no part waits for anything outside it. Admits nothing,
 * and returns NULL, if the window has no room for it yet. */
Pending *queue_admit_chain(Queue *queue, uint64_t end);

static inline Pending *queue_after(const Queue *queue, const Pending *pending)
{
    return &queue->places[pending->next_part];
}

static inline Pending *queue_ready_at(const Queue *queue, uint32_t turn)
{
    return &queue->places[queue->ready[turn & (queue->ready_size - 1)]];
}

/* The first record that waits for nothing any more, or NULL. */
static inline Pending *queue_peek(const Queue *queue)
{
    return queue->taken == queue->freed ? NULL : queue_ready_at(queue, queue->taken);
}

Pending *queue_take(Queue *queue);
/* A chain is finished as a whole, by any of its parts. */
void queue_finish(Queue *queue, Pending *pending);
