/* Gives each call a context and a sequence number that lies within the server's window. */
#include <stdio.h>

#include "rpc/gss/pool.h"
#include "rpc/send_thread.h"

enum { REFUSAL_LIMIT = 3 };

static GssPool *pool_of(RpcAuth *auth)
{
    return CONTAINER_OF(auth, GssPool, auth);
}

/* A tag is a place's index and generation, and a sequence number, which is never 0. */
static PoolPlace *place_of(const GssPool *pool, AuthTag tag)
{
    return pool->places[tag >> 48];
}

static bool is_current(const PoolPlace *place, AuthTag tag)
{
    return place->generation == (uint16_t)(tag >> 32);
}

/* Either may be just a uid, which is what a user starts with. */
static int compare_users(const void *left, const void *right)
{
    uint32_t a = *(const uint32_t *)left;
    uint32_t b = *(const uint32_t *)right;
    return (a > b) - (a < b);
}

static PoolUser *user_of(const GssPool *pool, const Credential *who)
{
    PoolUser *user =
        who ? bsearch(&who->uid, pool->users + 1, pool->user_count - 1, sizeof *user, compare_users)
            : NULL;
    return user ? user : pool->users;
}

void pool_retire(GssPool *pool, PoolPlace *place, PlaceState state)
{
    PoolUser *user = place->user;
    ARRAY_EACH(used, &user->in_use)
        if (*used == place)
            *used = user->in_use.items[--user->in_use.count];
    place->state = state;
    pthread_cond_signal(&pool->changed);
}

static bool has_room(const PoolPlace *place)
{
    return place->next - place->oldest < MIN(place->context.window, WINDOW_LIMIT);
}

static PoolPlace *find_room(GssPool *pool, PoolUser *user)
{
    for (size_t tried = 0; tried < user->in_use.count; tried++, user->current++) {
        user->current %= user->in_use.count;
        if (has_room(user->in_use.items[user->current]))
            return user->in_use.items[user->current];
    }
    if (user->wanted <= user->in_use.count) {
        user->wanted = user->in_use.count + 1;
        pthread_cond_signal(&pool->changed);
    }
    return NULL;
}

static uint64_t *awaited_word(PoolPlace *place, uint32_t sequence)
{
    return &place->awaited[sequence % WINDOW_LIMIT / 64];
}

static uint64_t awaited_bit(uint32_t sequence)
{
    return UINT64_C(1) << sequence % 64;
}

static bool begin(RpcAuth *auth, XdrOut *out, const RpcCall *call, const Credential *who,
                  AuthTag *tag)
{
    GssPool *pool = pool_of(auth);
    pthread_mutex_lock(&pool->mutex);
    PoolPlace *place = find_room(pool, user_of(pool, who));
    if (place) {
        uint32_t sequence = place->next++;
        *awaited_word(place, sequence) |= awaited_bit(sequence);
        *tag = (AuthTag)place->index << 48 | (AuthTag)place->generation << 32 | sequence;
        gss_begin_call(&place->context, out, call, GSS_DATA, sequence);
        if (place->next + 1 == GSS_SEQUENCE_LIMIT) /* one is kept to end it with */
            pool_retire(pool, place, PLACE_RETIRED);
    }
    pthread_mutex_unlock(&pool->mutex);
    return place != NULL;
}

static void end(RpcAuth *auth, AuthTag tag)
{
    GssPool *pool = pool_of(auth);
    PoolPlace *place = place_of(pool, tag);
    pthread_mutex_lock(&pool->mutex);
    if (is_current(place, tag) && (uint32_t)tag >= place->oldest) {
        *awaited_word(place, (uint32_t)tag) &= ~awaited_bit((uint32_t)tag);
        while (place->oldest < place->next &&
               !(*awaited_word(place, place->oldest) & awaited_bit(place->oldest)))
            place->oldest++;
        if (place->state != PLACE_IN_USE && place->oldest == place->next)
            pthread_cond_signal(&pool->changed);
    }
    pthread_mutex_unlock(&pool->mutex);
}

static bool wrap(RpcAuth *auth, AuthTag tag, uint8_t *start, XdrOut *out)
{
    PoolPlace *place = place_of(pool_of(auth), tag);
    GssWork work = auth->covers_data && out->at - start >= LATE_DATA_SIZE ? FOR_LARGE_CALLS
                                                                          : FOR_SMALL_MESSAGES;
    pthread_mutex_lock(&place->locks[work]);
    bool wrapped = is_current(place, tag) && gss_protect_call(&place->context, work, start, out);
    pthread_mutex_unlock(&place->locks[work]);
    return wrapped;
}

static bool unwrap(RpcAuth *auth, AuthTag tag, const RpcReply *header, XdrIn *in)
{
    PoolPlace *place = place_of(pool_of(auth), tag);
    GssWork work = xdr_left(in) >= LATE_DATA_SIZE / 2 ? FOR_LARGE_REPLIES : FOR_SMALL_MESSAGES;
    pthread_mutex_lock(&place->locks[work]);
    bool is_sound = is_current(place, tag) &&
                    gss_verifies(&place->context, work, (uint32_t)tag, header) &&
                    (header->outcome != RPC_ACCEPTED ||
                     gss_open_results(&place->context, work, (uint32_t)tag, in));
    pthread_mutex_unlock(&place->locks[work]);
    return is_sound;
}

/* Some servers say "rejected" of a context that they do not know. Whatever ended one context, a
 * restart or the ticket's age, has most likely ended the user's others too. */
static bool renews(RpcAuth *auth, AuthTag tag, const RpcReply *refusal)
{
    GssPool *pool = pool_of(auth);
    PoolPlace *place = place_of(pool, tag);
    uint32_t status = refusal->auth_status;
    if (status != AUTH_STATUS_NO_CONTEXT && status != AUTH_STATUS_BAD_CONTEXT &&
        status != AUTH_STATUS_REJECTED_CREDENTIAL && status != AUTH_STATUS_REJECTED_VERIFIER)
        return false;
    pthread_mutex_lock(&pool->mutex);
    if (is_current(place, tag) && place->state == PLACE_IN_USE)
        while (place->user->in_use.count > 0)
            pool_retire(pool, place->user->in_use.items[0], PLACE_LOST);
    pthread_mutex_unlock(&pool->mutex);
    return true;
}

static bool has_failed(RpcAuth *auth, Error *error)
{
    GssPool *pool = pool_of(auth);
    bool failed = false;
    pthread_mutex_lock(&pool->mutex);
    for (size_t i = 0; i < pool->user_count && !failed; i++) {
        failed = pool->users[i].in_use.count == 0 && pool->users[i].refusals >= REFUSAL_LIMIT;
        if (failed)
            *error = pool->users[i].error;
    }
    pthread_mutex_unlock(&pool->mutex);
    return failed;
}

static PoolUser new_user(uint32_t uid, const char *principal, bool only_keytab)
{
    PoolUser user = {uid, {.only_keytab = only_keytab}, .wanted = 1};
    snprintf(user.tickets.principal, sizeof user.tickets.principal, "%s", principal);
    return user;
}

RpcAuth *gss_auth_open(const GssSettings *settings, Error *error)
{
    GssPool *pool = NEW(GssPool);
    pool->auth = (RpcAuth){
        begin, unwrap, wrap, end, renews, has_failed, settings->service != GSS_AUTHENTICATION};
    pool->settings = *settings;
    pool->mutex = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
    pool->changed = (pthread_cond_t)PTHREAD_COND_INITIALIZER;
    pool->places = memory_alloc(POOL_LIMIT, sizeof(PoolPlace *));
    pool->user_count = 1 + settings->user_count;
    pool->users = memory_alloc(pool->user_count, sizeof *pool->users);
    pool->users[0] = new_user(0, settings->principal, *settings->keytab != '\0');
    for (size_t i = 0; i < settings->user_count; i++)
        pool->users[1 + i] = new_user(settings->users[i].uid, settings->users[i].name, true);
    qsort(pool->users + 1, settings->user_count, sizeof *pool->users, compare_users);
    if (renewal_start(pool, error))
        return &pool->auth;
    gss_auth_close(&pool->auth, true);
    return NULL;
}

void gss_auth_close(RpcAuth *auth, bool reachable)
{
    GssPool *pool = pool_of(auth);
    renewal_stop(pool, reachable);
    for (size_t i = 0; i < pool->user_count; i++) {
        gss_tickets_free(&pool->users[i].tickets);
        ARRAY_FREE(&pool->users[i].in_use);
    }
    free(pool->users);
    free((void *)pool->places);
    free(pool);
}

GssCipher gss_auth_cipher(RpcAuth *auth)
{
    return pool_of(auth)->cipher;
}
