#include "replay/backend/simulated.h"

#include <errno.h>

#include "base/heap.h"
#include "base/sparse.h"

#define FIRST_TIME SECOND /* since a time of 0 means none */
#define LAST_TIME (NEVER + 2 * FIRST_TIME)
#define LONGEST_REAL_WAIT (100 * MILLISECOND)

typedef struct Simulated {
    Backend backend;
    SimulatedTarget *target;
    struct Simulated *next_playing;
    Sparse requests;   /* of Request *, by index */
    Heap ends;         /* their indexes, by the time at which they end */
    Nanos waits_until; /* 0 while it works */
    bool woken;
} Simulated;

static Simulated *simulated_of(const Backend *backend)
{
    return CONTAINER_OF(backend, Simulated, backend);
}

static Simulated *lock(Backend *backend)
{
    Simulated *own = simulated_of(backend);
    pthread_mutex_lock(&own->target->mutex);
    return own;
}

static void unlock(const Simulated *own)
{
    pthread_mutex_unlock(&own->target->mutex);
}

static Request **request_at(Simulated *own, uint64_t index)
{
    return sparse_at(&own->requests, (uint32_t)index);
}

static void submit(Backend *backend, Request *request)
{
    Simulated *own = lock(backend);
    SimulatedTarget *target = own->target;
    Nanos latency = target->latency(target, request);
    request->ending = latency == SIMULATED_UNSUPPORTED ? ENDED_UNSUPPORTED : ENDED_WITH_REPLY;
    if (request->ending == ENDED_WITH_REPLY && request->sent == 0) {
        request->sent = target->now;
        request->alone = own->ends.count <= 1;
    }
    *request_at(own, request->index) = request;
    heap_push(&own->ends,
              latency == SIMULATED_LOST ? NO_DEADLINE
                                        : MIN(target->now + MAX(latency, 0), LAST_TIME),
              request->index);
    target->in_flight++;
    target->most_in_flight = MAX(target->most_in_flight, target->in_flight);
    unlock(own);
}

static void flush(Backend *backend)
{
    (void)backend;
}

/* The time up to which nobody has anything to do. */
static Nanos next_event(const SimulatedTarget *target)
{
    Nanos next = NO_DEADLINE;
    for (const Simulated *other = target->playing; other; other = other->next_playing)
        next = MIN(next, other->woken ? 0 : other->waits_until);
    return next;
}

static void await(Simulated *own, Nanos deadline)
{
    SimulatedTarget *target = own->target;
    own->waits_until = MIN(deadline, own->ends.count > 0 ? own->ends.items[0].key : NO_DEADLINE);
    while (!own->woken && target->now < own->waits_until) {
        Nanos next = next_event(target);
        if (next > target->now && next < NO_DEADLINE) {
            target->now = next;
            pthread_cond_broadcast(&target->changed);
            continue;
        }
        const struct timespec limit = clock_timespec(clock_wall() + LONGEST_REAL_WAIT);
        if (pthread_cond_timedwait(&target->changed, &target->mutex, &limit) == ETIMEDOUT)
            break;
    }
    own->waits_until = 0;
    own->woken = false;
}

static void answer(Simulated *own, Request *request)
{
    SimulatedTarget *target = own->target;
    reply_clear(&request->reply);
    request->reply.status = request->record.status;
    if (target->answer)
        target->answer(target, request);
    own->backend.status.heard_at = target->now;
}

static size_t reap(Backend *backend, Request **ended, size_t most, Nanos deadline)
{
    Simulated *own = lock(backend);
    SimulatedTarget *target = own->target;
    size_t count = 0;
    if (deadline != AT_HAND)
        await(own, deadline);
    while (count < most && own->ends.count > 0 && own->ends.items[0].key <= target->now) {
        Request *request = ended[count++] = *request_at(own, heap_pop(&own->ends).value);
        request->ended_at = target->now;
        if (request->ending == ENDED_WITH_REPLY)
            answer(own, request);
    }
    target->in_flight -= count;
    unlock(own);
    return count;
}

static void wake(Backend *backend)
{
    Simulated *own = lock(backend);
    own->woken = true;
    pthread_cond_broadcast(&own->target->changed);
    unlock(own);
}

static Nanos now(Backend *backend)
{
    Simulated *own = lock(backend);
    Nanos time = own->target->now;
    unlock(own);
    return time;
}

static void cancel(Backend *backend)
{
    Simulated *own = simulated_of(backend);
    Heap all = own->ends;
    own->ends = (Heap){0};
    ARRAY_EACH(item, &all) {
        (*request_at(own, item->value))->ending = ENDED_UNANSWERED;
        heap_push(&own->ends, FIRST_TIME, item->value);
    }
    ARRAY_FREE(&all);
}

static bool connect_clients(Backend *backend, const ClientSet *clients, Error *error)
{
    (void)error;
    backend->status.connections = clients->count;
    return true;
}

static void begin_play(Backend *backend)
{
    Simulated *own = lock(backend);
    own->next_playing = own->target->playing;
    own->target->playing = own;
    unlock(own);
}

static ThreadCpu end_play(Backend *backend, bool reachable)
{
    (void)reachable;
    Simulated *own = lock(backend);
    Simulated **link = &own->target->playing;
    while (*link != own)
        link = &(*link)->next_playing;
    *link = own->next_playing;
    pthread_cond_broadcast(&own->target->changed);
    unlock(own);
    return (ThreadCpu){0};
}

static Backend *fork_backend(const Backend *backend, uint32_t index, uint32_t count, Error *error)
{
    (void)index, (void)count, (void)error;
    return simulated_open(simulated_of(backend)->target);
}

static void close_backend(Backend *backend, bool reachable)
{
    (void)reachable;
    Simulated *own = simulated_of(backend);
    sparse_free(&own->requests);
    ARRAY_FREE(&own->ends);
    free(own);
}

Backend *simulated_open(SimulatedTarget *target)
{
    if (target->now == 0) {
        target->now = FIRST_TIME;
        pthread_mutex_init(&target->mutex, NULL);
        pthread_cond_init(&target->changed, NULL);
    }
    Simulated *own = NEW(Simulated);
    const Traits traits = {VERSION_3, MIB, .has_lock_manager = true, .is_simulated = true,
                           .is_verbatim = !target->answer};
    *own = (Simulated){{submit, flush, reap, wake, now, cancel, connect_clients, begin_play,
                        end_play, fork_backend, close_backend, traits, "the simulated server",
                        "the simulated export", target->root},
                       target,
                       .requests = SPARSE_OF(Request *)};
    return &own->backend;
}
