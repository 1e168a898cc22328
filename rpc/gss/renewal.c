/* The thread that makes contexts: more when the windows are full, and new ones before the old ones
 * expire. It has a connection of its own, so no call waits while it talks to a KDC or the server.
 */
#include <sys/eventfd.h>

#include "rpc/gss/pool.h"

#define RETRY_PAUSE (100 * MILLISECOND)

/* All of these are called with the mutex, and let go of it while they block. */

static void lock_place(PoolPlace *place, int (*change)(pthread_mutex_t *))
{
    for (GssWork work = 0; work < GSS_WORK_COUNT; work++)
        change(&place->locks[work]);
}

/* Gives back the context that was there. */
static GssContext exchange(PoolPlace *place, const GssContext *context)
{
    const GssContext old = place->context;
    lock_place(place, pthread_mutex_lock);
    place->context = *context;
    place->generation++;
    lock_place(place, pthread_mutex_unlock);
    return old;
}

static PoolPlace *free_place(GssPool *pool)
{
    for (size_t i = 0; i < pool->place_count; i++)
        if (pool->places[i]->state == PLACE_FREE)
            return pool->places[i];
    if (pool->place_count == POOL_LIMIT)
        return NULL;
    PoolPlace *place = NEW(PoolPlace);
    place->index = (uint16_t)pool->place_count;
    for (GssWork work = 0; work < GSS_WORK_COUNT; work++)
        pthread_mutex_init(&place->locks[work], NULL);
    return pool->places[pool->place_count++] = place;
}

/* Returns whether the server answered, if it was told. */
static bool clear_place(GssPool *pool, PoolPlace *place, bool tells)
{
    GssContext old = exchange(place, &(GssContext){0});
    uint32_t sequence = place->next;
    tells &= place->state != PLACE_LOST;
    place->state = PLACE_FREE;
    pthread_mutex_unlock(&pool->mutex);
    bool answered = !tells || gss_context_tell_end(&old, sequence, &pool->settings, &pool->client);
    gss_context_free(&old);
    pthread_mutex_lock(&pool->mutex);
    return answered;
}

/* With the tickets at hand, unless they have served for half of their time. */
static GssMaking make(GssPool *pool, PoolUser *user, GssContext *context, Error *error)
{
    bool renews = clock_now() >= user->renew_at || user->refusals > 0;
    pthread_mutex_unlock(&pool->mutex);
    GssMaking making =
        !renews || gss_tickets_renew(&user->tickets, pool->settings.keytab, error)
            ? gss_context_make(context, &user->tickets, &pool->settings, &pool->client, error)
            : GSS_REFUSED;
    pthread_mutex_lock(&pool->mutex);
    Nanos now = clock_now();
    if (making == GSS_MADE)
        user->expires = context->expires;
    if (renews)
        user->renew_at = now + MAX((user->expires - now) / 2, SECOND);
    return making;
}

/* False after a failure. */
static bool add_context(GssPool *pool, PoolUser *user)
{
    GssContext context;
    Error error = {0};
    PoolPlace *place = free_place(pool);
    GssMaking making = place ? make(pool, user, &context, &error) : GSS_UNREACHABLE;
    user->refusals = making == GSS_REFUSED ? user->refusals + 1 : 0;
    if (making != GSS_MADE) {
        user->error = error;
        user->retry_at = clock_now() + (user->in_use.count > 0 ? SECOND : RETRY_PAUSE);
        return false;
    }
    exchange(place, &context);
    place->state = PLACE_IN_USE;
    place->user = user;
    place->next = place->oldest = 1;
    memset(place->awaited, 0, sizeof place->awaited);
    ARRAY_PUSH(&user->in_use, place);
    eventfd_write(pool->settings.wake, 1);
    return true;
}

/* One that would expire before a new one does. */
static PoolPlace *outdated_place(const PoolUser *user)
{
    ARRAY_EACH(place, &user->in_use)
        if ((*place)->context.expires + SECOND + SECOND / 2 < user->expires)
            return *place;
    return NULL;
}

/* Does one thing for the user, if any is due. Returns when the next is. */
static Nanos tend(GssPool *pool, PoolUser *user, Nanos now)
{
    if (user->in_use.count > user->wanted) {
        PoolPlace *outdated = outdated_place(user);
        pool_retire(pool, outdated ? outdated : user->in_use.items[0], PLACE_RETIRED);
        return now;
    }
    bool is_due = user->in_use.count < user->wanted || outdated_place(user);
    Nanos due = MAX(is_due ? now : user->renew_at, user->retry_at);
    if (due <= now)
        add_context(pool, user);
    return due;
}

static Nanos take_turn(GssPool *pool)
{
    Nanos next = NEVER;
    for (size_t i = 0; i < pool->user_count && !pool->ending; i++) {
        Nanos due = tend(pool, &pool->users[i], clock_now());
        next = MIN(next, due);
    }
    for (size_t i = 0; i < pool->place_count && !pool->ending && next > clock_now(); i++) {
        PoolPlace *place = pool->places[i];
        if (place->state >= PLACE_RETIRED && place->oldest == place->next) {
            clear_place(pool, place, true);
            next = 0; /* it may have missed a signal meanwhile */
        }
    }
    return next;
}

static void *run(void *argument)
{
    GssPool *pool = argument;
    pthread_mutex_lock(&pool->mutex);
    while (!pool->ending) {
        const struct timespec until = clock_timespec(take_turn(pool));
        if (!pool->ending)
            pthread_cond_clockwait(&pool->changed, &pool->mutex, CLOCK_MONOTONIC, &until);
    }
    pthread_mutex_unlock(&pool->mutex);
    return NULL;
}

/* The run's own principal gets a window to spare, so that one slow call holds up no other. */
static bool make_first_contexts(GssPool *pool, PoolUser *user, Error *error)
{
    while (user->in_use.count < user->wanted) {
        if (!add_context(pool, user)) {
            *error = user->error;
            return false;
        }
        const GssContext *first = &user->in_use.items[0]->context;
        uint32_t window = MIN(first->window, WINDOW_LIMIT);
        if (user == pool->users) {
            user->wanted = (pool->settings.depth + window - 1) / window + 1;
            pool->cipher = first->cipher;
        }
    }
    return true;
}

bool renewal_start(GssPool *pool, Error *error)
{
    bool made = true;
    pthread_mutex_lock(&pool->mutex);
    for (size_t i = 0; made && i < pool->user_count; i++)
        made = make_first_contexts(pool, &pool->users[i], error);
    pthread_mutex_unlock(&pool->mutex);
    pool->started = made && pthread_create(&pool->thread, NULL, run, pool) == 0;
    return pool->started || (made && error_set(error, "cannot start a thread for Kerberos"));
}

void renewal_stop(GssPool *pool, bool reachable)
{
    pthread_mutex_lock(&pool->mutex);
    pool->ending = true;
    pthread_cond_signal(&pool->changed);
    pthread_mutex_unlock(&pool->mutex);
    if (pool->started)
        pthread_join(pool->thread, NULL);
    pthread_mutex_lock(&pool->mutex);
    for (size_t i = 0; i < pool->place_count; i++) {
        if (pool->places[i]->state != PLACE_FREE)
            reachable &= clear_place(pool, pool->places[i], reachable);
        free(pool->places[i]);
    }
    pthread_mutex_unlock(&pool->mutex);
    rpc_client_close(&pool->client);
}
