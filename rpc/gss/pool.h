/* The contexts of one server. A server drops a call whose sequence number has fallen out of its
 * context's window, so a principal has as many contexts as its calls in flight need. The engine
 * takes numbers from them (credential.c), and a thread makes and replaces them (renewal.c). */
#pragma once

#include <pthread.h>

#include "base/memory.h"
#include "rpc/gss/context.h"

enum { WINDOW_LIMIT = 1024, POOL_LIMIT = 1 << 16 };

typedef enum PlaceState {
    PLACE_FREE,
    PLACE_IN_USE,
    PLACE_RETIRED, /* it takes no new calls, and ends with the last of its old ones */
    PLACE_LOST,    /* the same, but the server has no need to hear of that */
} PlaceState;

typedef struct PoolUser PoolUser;

/* A place for one context after another. */
typedef struct PoolPlace {
    /* These change under the pool's mutex and all of `locks`. */
    GssContext context;
    uint16_t generation;
    pthread_mutex_t locks[GSS_WORK_COUNT];

    uint16_t index;
    PlaceState state;
    PoolUser *user;
    uint32_t next;   /* sequence number */
    uint32_t oldest; /* that is awaited; `next` if none is */
    uint64_t awaited[WINDOW_LIMIT / 64];
} PoolPlace;

struct PoolUser {
    uint32_t uid;
    GssTickets tickets; /* the thread's */
    ARRAY(PoolPlace *) in_use;
    size_t current;
    size_t wanted;
    Nanos retry_at;
    Nanos renew_at;    /* its tickets */
    Nanos expires;     /* its latest context */
    unsigned refusals; /* in a row */
    Error error;
};

typedef struct GssPool {
    RpcAuth auth;
    GssSettings settings;
    GssCipher cipher;
    RpcClient client; /* the thread's */
    pthread_t thread;
    bool started;

    pthread_mutex_t mutex;
    pthread_cond_t changed;
    PoolPlace **places; /* never move */
    size_t place_count;
    PoolUser *users; /* the first is the run's own, and the others are in order of uid */
    size_t user_count;
    bool ending;
} GssPool;

/* Under the mutex. */
void pool_retire(GssPool *pool, PoolPlace *place, PlaceState state);

/* Makes each user's first contexts, and starts the thread. */
bool renewal_start(GssPool *pool, Error *error);
/* Ends the thread and all contexts. */
void renewal_stop(GssPool *pool, bool reachable);
