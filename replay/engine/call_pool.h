/* The calls under way. Each is a record on its way through its round trips. */
#pragma once

#include "replay/backend/backend.h"
#include "replay/engine/adapt/adapter.h"
#include "replay/engine/queue.h"
#include "replay/engine/target/listing.h"

/* The round trips that one record can take. */
typedef enum Stage {
    STAGE_MAIN,
    STAGE_VERBATIM,      /* the record as it stands, to a back end that holds no files */
    STAGE_GETATTR_FIRST, /* GETATTR first: for a guard's ctime, or for the size that ALLOCATE finds
                          */
    STAGE_COPY_READ,     /* READ before each WRITE of a COPY that the server cannot do */
    STAGE_FIND,          /* LOOKUP after a create that gave no handle */
    STAGE_INSPECT,       /* LOOKUP before a create that may meet a link */
    STAGE_SET_LATE,      /* SETATTR after a create that could not set all */
    STAGE_RESCUE, /* RENAME of the file that a RENAME would replace: see replay/engine/adapt/links.h
                   */
    STAGE_REFIND, /* LOOKUP of an object whose handle went stale */
} Stage;

typedef struct Refinding {
    ObjectId wanted;
    ObjectId object; /* that is being looked up: the wanted one, or a folder above it */
    uint32_t lookups;
    Stage resumes;
    uint32_t tries;     /* of the call itself */
    bool seeks_witness; /* in the `candidate` for the object */
    bool is_explained;  /* the server was free to let the handle go stale */
} Refinding;

/* A handle from a reply, which is not bound to an object. */
typedef struct KeptHandle {
    size_t size;
    uint8_t bytes[HANDLE_LIMIT];
} KeptHandle;

static inline void handle_keep(KeptHandle *kept, Bytes handle)
{
    kept->size = handle.size;
    bytes_copy(kept->bytes, handle);
}

static inline Bytes handle_kept(const KeptHandle *kept)
{
    return (Bytes){kept->bytes, kept->size};
}

/* How far a record has got through its round trips. Only round_trips.c changes it. */
typedef struct TripState {
    Stage stage;
    Op op;            /* the record's, or the one that stands in for it */
    bool ran_twice;   /* the error of a retransmitted change was taken for success */
    bool met_link;    /* its name is a link's or a special file's, so the create was not sent */
    bool describes;   /* a GETATTR of `found` is out, since its LOOKUP gave no attributes */
    bool ends_source; /* the bytes in `copied` are the last */
    uint64_t moved;   /* bytes so far */
    uint64_t copied;  /* bytes that a copy has read and is about to write */
    Nanos ctime;      /* of the object, for a guard */
    ListingTrip listing;
    Refinding refinding;
} TripState;

typedef struct Call {
    struct Call *next_free;
    struct Call *follower; /* the next unfinished part of its COMPOUND, which waits for this one */
    const Record *record;
    Pending *pending; /* NULL for the heartbeat */
    TripState trip;
    Request request;
    Attempt attempt;
    KeptHandle found;
    KeptHandle candidate;
} Call;

/* A call is made when it is first needed, and is then used again and again. */
typedef struct CallPool {
    Sparse calls; /* by the index of their requests, of which 0 is the heartbeat's */
    uint32_t made;
    Call *free;
    uint32_t in_flight; /* calls for records; a COMPOUND is one */
    uint32_t followers; /* the further calls that COMPOUNDs hold */
} CallPool;

static inline Call *call_pool_take(CallPool *pool, Pending *pending)
{
    Call *call = pool->free;
    if (call) {
        pool->free = call->next_free;
    } else {
        call = sparse_at(&pool->calls, ++pool->made);
        call->request.index = pool->made;
    }
    call->pending = pending;
    call->follower = NULL;
    call->request.sent = 0;
    return call;
}

static inline void call_pool_put(CallPool *pool, Call *call)
{
    call->next_free = pool->free;
    pool->free = call;
}
