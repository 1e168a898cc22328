/* The calls under way. They come from a pool that is made at the start. */
#pragma once

#include "replay/backend/nfs/protocol.h"
#include "replay/engine/adapt/adapter.h"
#include "replay/engine/queue.h"
#include "replay/engine/target/listing.h"

typedef enum CallState {
    CALL_FREE,
    CALL_WAITING,
    CALL_SHORT_OF_SLOT,
    CALL_SENT,
    CALL_PAUSED
} CallState;

/* The round trips that one record can take. */
typedef enum Stage {
    STAGE_MAIN,
    STAGE_SURVEY,    /* GETATTR first: for a guard's ctime, or for the size that ALLOCATE finds */
    STAGE_COPY_READ, /* READ before each WRITE of a COPY that the server cannot do */
    STAGE_FIND,      /* LOOKUP after a create that gave no handle */
    STAGE_INSPECT,   /* LOOKUP before a create that may meet a link */
    STAGE_SET_LATE,  /* SETATTR after a create that could not set all */
    STAGE_RESCUE, /* RENAME of the file that a RENAME would replace: see replay/engine/adapt/links.h
                   */
    STAGE_REFIND, /* LOOKUP of an object whose handle went stale */
} Stage;

typedef struct Refinding {
    ObjectId object; /* that is being looked up */
    uint32_t lookups;
    Stage resumes;
    uint32_t tries; /* of the call itself */
} Refinding;

/* How far a record has got through its round trips. Only round_trips.c changes it. */
typedef struct TripState {
    Stage stage;
    Op op;           /* the record's, or the one that stands in for it */
    bool ran_twice;  /* the error of a retransmitted change was taken for success */
    bool met_link;   /* its name is a link's or a special file's, so the create was not sent */
    uint64_t moved;  /* bytes so far */
    uint64_t copied; /* bytes that a copy has read and is about to write */
    Nanos ctime;     /* of the object, for a guard */
    ListingTrip listing;
    Refinding refinding;
} TripState;

typedef struct Call {
    struct Call
        *next; /* in the list that its state puts it in: free, or waiting for room or a slot */
    struct Call *next_unstamped;
    struct Call *follower; /* the next unfinished part of its COMPOUND, which waits for this one */
    const Record *record;
    Pending *pending; /* NULL for upkeep */
    CallState state;
    uint32_t xid;
    uint32_t tries;         /* at the current round trip */
    uint32_t weight;        /* what it may take of a server's UDP buffer */
    bool retransmitted;     /* a message went out twice, so the server may have run it twice */
    bool was_short_of_slot; /* for its next message */
    bool alone;             /* at most one other call was in flight when it went out */
    Nanos began;            /* when its current round trip did */
    Nanos sent;             /* when its first message went out; 0 before that */
    Nanos written;          /* when its latest new message went out */
    Nanos retry_at;
    TripState trip;
    Request request;
    Attempt attempt;
} Call;

typedef struct CallList {
    Call *first;
    Call *last;
} CallList;

static inline void call_list_append(CallList *list, Call *call)
{
    call->next = NULL;
    *(list->first ? &list->last->next : &list->first) = call;
    list->last = call;
}

static inline void call_list_prepend(CallList *list, Call *call)
{
    list->last = list->first ? list->last : call;
    call->next = list->first;
    list->first = call;
}

static inline void call_list_remove(CallList *list, const Call *call)
{
    Call *before = NULL;
    for (Call *at = list->first; at != call; at = at->next)
        before = at;
    *(before ? &before->next : &list->first) = call->next;
    list->last = list->last == call ? before : list->last;
}

enum { UPKEEP_CALLS = 16, FOLLOWER_CALLS = 1024 };

typedef struct CallPool {
    Call *calls; /* UPKEEP_CALLS, then `depth` for records, and FOLLOWER_CALLS over NFSv4 */
    uint32_t count;
    uint32_t xid_step; /* an xid's bits below this are the index of its call */
    Call *free;
    uint32_t in_flight; /* calls for records; a COMPOUND is one */
    uint32_t followers; /* the further calls that COMPOUNDs hold */
    uint64_t weight;
    Record upkeep[UPKEEP_CALLS];
} CallPool;

static inline Call *call_pool_take(CallPool *pool, Pending *pending)
{
    Call *call = pool->free;
    pool->free = call->next;
    call->pending = pending;
    call->follower = NULL;
    call->sent = 0;
    call->weight = 0;
    return call;
}

static inline void call_pool_put(CallPool *pool, Call *call)
{
    call->next = pool->free;
    pool->free = call;
}

static inline void call_pool_init(CallPool *pool, uint32_t count, uint32_t first_xid)
{
    *pool = (CallPool){memory_alloc(count, sizeof(Call)), count, 1};
    while (pool->xid_step < count)
        pool->xid_step *= 2;
    for (uint32_t i = count; i-- > 0;) {
        pool->calls[i].request.index = i;
        pool->calls[i].xid = first_xid * pool->xid_step + i;
        if (i >= UPKEEP_CALLS)
            call_pool_put(pool, &pool->calls[i]);
    }
}

/* The call that waits for this reply, or NULL. */
static inline Call *call_pool_find(const CallPool *pool, uint32_t connection, uint32_t xid)
{
    Call *call = &pool->calls[MIN(xid & (pool->xid_step - 1), pool->count - 1)];
    return call->state == CALL_SENT && call->xid == xid && call->request.connection == connection
               ? call
               : NULL;
}
