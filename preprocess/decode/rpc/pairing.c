#include "preprocess/decode/rpc/pairing.h"

#include "base/hash.h"
#include "base/sparse.h"
#include "base/table.h"

enum {
    BUCKETS = HISTORY_SPAN,
    CHAIN_LIMIT = 64,   /* keeps a search short whatever the xids are */
    SMALL_COPY = 512,   /* copies up to this size, nearly all, reuse their blocks */
    EARLY_LIMIT = 8192, /* replies that wait for their calls */
};
/* A step back by more than this is the clock being set, and not packets out of order. */
#define CLOCK_STEP (10 * SECOND)

typedef struct Copy {
    struct Copy *next_spare;
    Sighting sighting;
    _Alignas(max_align_t) uint8_t bytes[];
} Copy;

typedef enum PairingState { CALL_WAITING, CALL_REPEAT, CALL_DONE, CALL_NOT_RUN } PairingState;

/* The low bits of a sequence number plus one. */
typedef uint32_t Link;

/* A call stays in its slot for HISTORY_SPAN calls, answered or not, so that its duplicates are
 * known. Chains run from newer calls to older ones and end at one that has left the ring, so
 * nothing is ever unlinked. */
typedef struct OpenCall {
    uint64_t channel;
    uint64_t digest;
    Nanos time;
    Crossing seen;
    Copy *copy; /* while it waits */
    uint32_t xid;
    Link next_by_channel;
    Link next_by_digest;
    Link original;  /* its own, unless it is a repeat */
    uint8_t state;  /* PairingState */
    uint8_t copies; /* from other sides of a NAT or proxy, whose replies are yet to come */
} OpenCall;

/* Nearly no call has an equal, and `marks` tells so without a walk through the ring. */
typedef struct DigestChain {
    Link first;
    uint32_t marks; /* a bit for each call in it */
} DigestChain;

typedef enum Likeness { UNLIKE, SENT_AGAIN, TRANSLATED } Likeness;

typedef struct EarlyKey {
    uint64_t channel;
    uint64_t xid;
} EarlyKey;

struct Pairing {
    History *history;
    uint64_t *tallies;
    PairHandler *handler;
    void *context;

    uint64_t next;    /* sequence number */
    uint64_t settled; /* no call below it waits */
    Nanos last_seen;
    Nanos last_time;
    Nanos clock_shift;

    Copy *spares;
    size_t call_bytes;
    size_t early_bytes;
    Table early; /* EarlyKey to the Copy of a reply that came before its call */
    Translations translations;

    Sparse ring; /* of OpenCall */
    Link by_channel[BUCKETS];
    DigestChain by_digest[BUCKETS];
};

static size_t copy_size(const Excerpt *message)
{
    return MAX(message->head.size + message->tail.size, SMALL_COPY);
}

static Copy *copy_make(Pairing *pairing, const Sighting *sighting, size_t *total)
{
    const Excerpt *message = &sighting->message;
    Copy *copy = pairing->spares;
    if (copy && copy_size(message) == SMALL_COPY)
        pairing->spares = copy->next_spare;
    else
        copy = memory_resize(NULL, 1, sizeof *copy + copy_size(message));
    uint8_t *tail = bytes_copy(copy->bytes, message->head);
    bytes_copy(tail, message->tail);
    copy->sighting = *sighting;
    copy->sighting.message.head.data = copy->bytes;
    copy->sighting.message.tail.data = tail;
    *total += copy_size(message);
    return copy;
}

static void copy_release(Pairing *pairing, Copy *copy, size_t *total)
{
    size_t size = copy_size(&copy->sighting.message);
    *total -= size;
    if (size > SMALL_COPY) {
        free(copy);
        return;
    }
    copy->next_spare = pairing->spares;
    pairing->spares = copy;
}

/* Clients count xids up, in either byte order. Neighbouring buckets for them save cache misses. */
static size_t bucket_of(uint64_t sender, uint32_t xid)
{
    return (hash_mix(sender) + xid + __builtin_bswap32(xid)) % BUCKETS;
}

/* How many calls came after it. */
static uint32_t age_of(const Pairing *pairing, Link link)
{
    return (Link)pairing->next - link;
}

static OpenCall *call_at(const Pairing *pairing, Link link)
{
    if (age_of(pairing, link) >= MIN(pairing->next, HISTORY_SPAN))
        return NULL;
    return sparse_find(&pairing->ring, (link - 1) % HISTORY_SPAN);
}

static OpenCall *find_by_channel(const Pairing *pairing, uint64_t channel, uint32_t xid)
{
    OpenCall *call = call_at(pairing, pairing->by_channel[bucket_of(channel, xid)]);
    for (int step = 0; call && step < CHAIN_LIMIT; step++) {
        if (call->xid == xid && call->channel == channel)
            return call;
        call = call_at(pairing, call->next_by_channel);
    }
    return NULL;
}

static bool has_same_ends(const Pairing *pairing, const OpenCall *earlier, const OpenCall *call)
{
    const Translations *known = &pairing->translations;
    return ends_equal(earlier->seen.ends, call->seen.ends) ||
           (earlier->state != CALL_REPEAT && ends_equal(translations_ends(known, &earlier->seen),
                                                        translations_ends(known, &call->seen)));
}

static Likeness likeness_of(const Pairing *pairing, const OpenCall *earlier, const OpenCall *call,
                            bool is_ping)
{
    if (earlier->xid != call->xid || earlier->digest != call->digest)
        return UNLIKE;
    if (earlier->state != CALL_REPEAT &&
        crossing_is_copy(&pairing->translations, &earlier->seen, &call->seen))
        return TRANSLATED;
    bool again =
        has_same_ends(pairing, earlier, call) && (!is_ping || earlier->channel == call->channel);
    return again ? SENT_AGAIN : UNLIKE;
}

static Likeness find_equal(const Pairing *pairing, const OpenCall *call, const Sighting *sighting,
                           OpenCall **equal)
{
    *equal = call_at(pairing, call->next_by_digest);
    for (int step = 0; *equal && step < CHAIN_LIMIT; step++) {
        if (sighting->is_sent_once && call->time - (*equal)->time > COPY_PATIENCE)
            break;
        Likeness likeness = likeness_of(pairing, *equal, call, sighting->is_ping);
        if (likeness != UNLIKE)
            return likeness;
        *equal = call_at(pairing, (*equal)->next_by_digest);
    }
    return UNLIKE;
}

/* Keeps time from running backwards. When the capture's clock is set back, calls keep their
 * spacing; when it then leaps forward again, the leap is not taken for a pause. */
static Nanos steady_time(Pairing *pairing, Nanos seen)
{
    Nanos step = seen - pairing->last_seen;
    if (step < -CLOCK_STEP || (step > CLOCK_STEP && pairing->clock_shift > 0))
        pairing->clock_shift = MAX(0, pairing->clock_shift - step);
    pairing->last_seen = seen;
    pairing->last_time = MAX(pairing->last_time, MIN(seen + pairing->clock_shift, NEVER * 2));
    return pairing->last_time;
}

/* Ends a call's wait. `reply` may be NULL. */
static void hand_over(Pairing *pairing, OpenCall *call, const Sighting *reply)
{
    const Sighting *sent = &call->copy->sighting;
    const Pair pair = {
        .sequence = pairing->next - 1 - age_of(pairing, call->original),
        .time = call->time,
        .latency = reply ? MAX(reply->time - sent->time, MICROSECOND) : 0,
        .channel = sent->channel,
        .client = sent->client,
        .server = sent->server,
        .call = sent->message,
        .reply = reply ? &reply->message : NULL,
    };
    bool ran = true;
    if (sent->doubtful && !reply) {
        pairing->tallies[TALLY_UNREADABLE_CALLS] += pair.call.size > 0;
        ran = false;
    } else if (pair.call.size > 0) {
        ran = pairing->handler(pairing->context, &pair);
    }
    call->state = ran ? CALL_DONE : CALL_NOT_RUN;
    copy_release(pairing, call->copy, &pairing->call_bytes);
    call->copy = NULL;
}

static bool must_give_up(Pairing *pairing, const OpenCall *oldest)
{
    if (pairing->next - pairing->settled >= HISTORY_SPAN - 1 ||
        pairing->last_time - oldest->time > PAIRING_CALL_PATIENCE)
        return true;
    if (pairing->call_bytes <= PAIRING_BYTE_LIMIT)
        return false;
    pairing->tallies[TALLY_OVER_LIMIT]++;
    return true;
}

static void settle(Pairing *pairing, bool everything)
{
    uint64_t before = pairing->settled;
    for (; pairing->settled < pairing->next; pairing->settled++) {
        OpenCall *oldest = sparse_at(&pairing->ring, pairing->settled % HISTORY_SPAN);
        if (oldest->state != CALL_WAITING)
            continue;
        if (!everything && !must_give_up(pairing, oldest))
            break;
        hand_over(pairing, oldest, NULL);
    }
    if (pairing->settled > before)
        history_settle(pairing->history, pairing->settled);
}

static void answer(Pairing *pairing, const OpenCall *sent, const Sighting *reply)
{
    OpenCall *call = call_at(pairing, sent->original);
    if (call && call->state == CALL_WAITING) {
        crossing_answer(&call->seen, reply->time);
        hand_over(pairing, call, reply);
    } else if (call && call->copies > 0) {
        call->copies--;
    } else {
        pairing->tallies[TALLY_DUPLICATE_REPLIES]++;
    }
}

static void early_remove(Pairing *pairing, Copy **early)
{
    copy_release(pairing, *early, &pairing->early_bytes);
    table_remove(&pairing->early, early);
}

static void early_expire(Pairing *pairing, Nanos now)
{
    for (Copy **oldest; (oldest = table_first(&pairing->early));) {
        if (now - (*oldest)->sighting.time <= PAIRING_REPLY_PATIENCE &&
            table_count(&pairing->early) <= EARLY_LIMIT &&
            pairing->early_bytes <= PAIRING_BYTE_LIMIT)
            break;
        pairing->tallies[TALLY_LONE_REPLIES]++;
        early_remove(pairing, oldest);
    }
}

static void early_checkpoint(Pairing *pairing, const Sighting *reply)
{
    const EarlyKey key = {reply->channel, reply->xid};
    Copy **early = table_get(&pairing->early, KEY_OF(key), NULL);
    if (*early)
        pairing->tallies[TALLY_DUPLICATE_REPLIES]++;
    else
        *early = copy_make(pairing, reply, &pairing->early_bytes);
    early_expire(pairing, reply->time);
}

static void early_claim(Pairing *pairing, const OpenCall *call, Nanos now)
{
    early_expire(pairing, now);
    const EarlyKey key = {call->channel, call->xid};
    Copy **early = table_find(&pairing->early, KEY_OF(key));
    if (!early)
        return;
    const Sighting reply = (*early)->sighting;
    answer(pairing, call, &reply);
    early_remove(pairing, early);
}

static OpenCall *call_insert(Pairing *pairing, const Sighting *sighting)
{
    Link *by_channel = &pairing->by_channel[bucket_of(sighting->channel, sighting->xid)];
    OpenCall *call = sparse_at(&pairing->ring, pairing->next++ % HISTORY_SPAN);
    call->channel = sighting->channel;
    call->digest = sighting->digest;
    call->time = steady_time(pairing, sighting->time);
    call->seen =
        (Crossing){sighting->time, {sighting->client, sighting->server}, sighting->passage};
    call->xid = sighting->xid;
    call->next_by_channel = *by_channel;
    call->state = CALL_WAITING;
    call->copies = 0;
    *by_channel = call->original = (Link)pairing->next;
    return call;
}

/* Returns whether an equal call may be in its chain. */
static bool chain_by_digest(Pairing *pairing, OpenCall *call)
{
    DigestChain *chain = &pairing->by_digest[bucket_of(call->digest, call->xid)];
    uint32_t mark = UINT32_C(1) << (hash_pair(call->digest, call->xid) >> 59);
    uint32_t marks = call_at(pairing, chain->first) ? chain->marks : 0;
    call->next_by_digest = chain->first;
    *chain = (DigestChain){call->original, marks | mark};
    return marks & mark;
}

static void set_ends(OpenCall *call, CallEnds ends)
{
    call->copy->sighting.client = ends.client;
    call->copy->sighting.server = ends.server;
}

static void join_copy(Pairing *pairing, OpenCall *original, const OpenCall *call)
{
    CallEnds ends = translations_learn(&pairing->translations, &original->seen, &call->seen);
    if (original->copy)
        set_ends(original, ends);
    if (original->copies < UINT8_MAX)
        original->copies++;
}

/* If the call was seen before, makes it a repeat that leads to the first. */
static Likeness call_repeats(Pairing *pairing, OpenCall *call, const Sighting *sighting)
{
    OpenCall *equal;
    Likeness likeness = find_equal(pairing, call, sighting, &equal);
    if (likeness == UNLIKE || call->time - equal->time > PAIRING_CALL_PATIENCE)
        return UNLIKE;
    const OpenCall *original = call_at(pairing, equal->original);
    if (likeness == TRANSLATED)
        join_copy(pairing, equal, call);
    else if (original && original->state == CALL_NOT_RUN)
        return UNLIKE;
    if (original && original->copy && !sighting->doubtful)
        original->copy->sighting.doubtful = false;
    call->original = equal->original;
    call->state = CALL_REPEAT;
    return likeness;
}

Pairing *pairing_open(History *history, uint64_t tallies[TALLY_COUNT], PairHandler *handler,
                      void *context)
{
    Pairing *pairing = NEW(Pairing);
    pairing->history = history;
    pairing->tallies = tallies;
    pairing->handler = handler;
    pairing->context = context;
    pairing->early = TABLE_OF(Copy *);
    translations_init(&pairing->translations);
    pairing->ring = SPARSE_OF(OpenCall);
    return pairing;
}

bool pairing_call(Pairing *pairing, const Sighting *sighting)
{
    OpenCall *call = call_insert(pairing, sighting);
    Likeness likeness = sighting->message.size > 0 && chain_by_digest(pairing, call)
                            ? call_repeats(pairing, call, sighting)
                            : UNLIKE;
    if (likeness == UNLIKE) {
        call->copy = copy_make(pairing, sighting, &pairing->call_bytes);
        translations_note_uncopied(&pairing->translations, &call->seen);
        set_ends(call, translations_ends(&pairing->translations, &call->seen));
    } else {
        pairing->tallies[likeness == TRANSLATED ? TALLY_TRANSLATED : TALLY_DUPLICATES]++;
    }
    if (pairing->early_bytes > 0)
        early_claim(pairing, call, sighting->time);
    settle(pairing, false);
    return likeness != TRANSLATED;
}

void pairing_reply(Pairing *pairing, const Sighting *reply)
{
    const OpenCall *call = find_by_channel(pairing, reply->channel, reply->xid);
    if (call)
        answer(pairing, call, reply);
    else
        early_checkpoint(pairing, reply);
}

bool pairing_give_up_overtaken(Pairing *pairing, const Sighting *reply, Nanos gap_time)
{
    enum { LOOK_BACK = 4096 };
    const OpenCall *answered = find_by_channel(pairing, reply->channel, reply->xid);
    if (!answered)
        return true;
    uint64_t end = pairing->next - 1 - age_of(pairing, answered->original);
    for (uint64_t sequence = MAX(pairing->settled, end - MIN(end, LOOK_BACK)); sequence < end;
         sequence++) {
        OpenCall *call = sparse_at(&pairing->ring, sequence % HISTORY_SPAN);
        if (call->state == CALL_WAITING && call->channel == reply->channel &&
            call->seen.time < gap_time)
            hand_over(pairing, call, NULL);
    }
    return answered->seen.time < gap_time;
}

const Excerpt *pairing_find(const Pairing *pairing, uint64_t channel, uint32_t xid)
{
    const OpenCall *sent = find_by_channel(pairing, channel, xid);
    const OpenCall *call = sent ? call_at(pairing, sent->original) : NULL;
    return call && call->copy ? &call->copy->sighting.message : NULL;
}

static void checkpoint_passage(Checkpoint *checkpoint, Passage *passage)
{
    CHECKPOINT(checkpoint, 4, passage->path);
    CHECKPOINT(checkpoint, 4, passage->sender);
    CHECKPOINT(checkpoint, 4, passage->packet_mark);
    CHECKPOINT(checkpoint, 2, passage->server_port);
    CHECKPOINT(checkpoint, 1, passage->hops_left);
    checkpoint_gap(checkpoint, 4, 0);
}

static void checkpoint_sighting(Checkpoint *checkpoint, Sighting *sighting)
{
    checkpoint_begin(checkpoint);
    CHECKPOINT(checkpoint, 8, sighting->time);
    CHECKPOINT(checkpoint, 8, sighting->channel);
    CHECKPOINT(checkpoint, 4, sighting->xid);
    checkpoint_gap(checkpoint, 8, 40);
    CHECKPOINT(checkpoint, 8, sighting->digest);
    CHECKPOINT(checkpoint, 4, sighting->client);
    CHECKPOINT(checkpoint, 4, sighting->server);
    checkpoint_passage(checkpoint, &sighting->passage);
    CHECKPOINT(checkpoint, 1, sighting->is_ping);
    CHECKPOINT(checkpoint, 1, sighting->doubtful);
    checkpoint_end(checkpoint);
    checkpoint_excerpt(checkpoint, &sighting->message);
}

static void checkpoint_call(Checkpoint *checkpoint, OpenCall *call)
{
    checkpoint_begin(checkpoint);
    CHECKPOINT(checkpoint, 8, call->channel);
    CHECKPOINT(checkpoint, 8, call->digest);
    CHECKPOINT(checkpoint, 8, call->time);
    CHECKPOINT(checkpoint, 8, call->seen.time);
    CHECKPOINT(checkpoint, 4, call->seen.ends.client);
    CHECKPOINT(checkpoint, 4, call->seen.ends.server);
    checkpoint_passage(checkpoint, &call->seen.passage);
    CHECKPOINT(checkpoint, 4, call->seen.lasted);
    checkpoint_gap(checkpoint, 8, 8);
    CHECKPOINT(checkpoint, 4, call->xid);
    CHECKPOINT(checkpoint, 4, call->next_by_channel);
    CHECKPOINT(checkpoint, 4, call->next_by_digest);
    CHECKPOINT(checkpoint, 4, call->original);
    CHECKPOINT(checkpoint, 1, call->state);
    CHECKPOINT(checkpoint, 1, call->copies);
    checkpoint_end(checkpoint);
}

static void checkpoint_copy(Pairing *pairing, Checkpoint *checkpoint, Copy **copy, size_t *total)
{
    Sighting sighting = *copy ? (*copy)->sighting : (Sighting){0};
    checkpoint_sighting(checkpoint, &sighting);
    if (!*copy)
        *copy = copy_make(pairing, &sighting, total);
}

void pairing_checkpoint(Pairing *pairing, Checkpoint *checkpoint)
{
    checkpoint_begin(checkpoint);
    CHECKPOINT(checkpoint, 8, pairing->next);
    CHECKPOINT(checkpoint, 8, pairing->settled);
    CHECKPOINT(checkpoint, 8, pairing->last_seen);
    CHECKPOINT(checkpoint, 8, pairing->last_time);
    CHECKPOINT(checkpoint, 8, pairing->clock_shift);
    checkpoint_end(checkpoint);
    checkpoint_items(checkpoint, pairing->by_channel, BUCKETS, sizeof(Link), checkpoint_uint32);
    checkpoint_begin(checkpoint);
    for (size_t i = 0; i < BUCKETS; i++) {
        CHECKPOINT(checkpoint, 4, pairing->by_digest[i].first);
        CHECKPOINT(checkpoint, 4, pairing->by_digest[i].marks);
    }
    checkpoint_end(checkpoint);
    translations_checkpoint(&pairing->translations, checkpoint);
    for (uint32_t i = 0; i < MIN(pairing->next, HISTORY_SPAN); i++) {
        OpenCall *call = sparse_at(&pairing->ring, i);
        checkpoint_call(checkpoint, call);
        if (call->state == CALL_WAITING)
            checkpoint_copy(pairing, checkpoint, &call->copy, &pairing->call_bytes);
    }
    Copy **early = table_first(&pairing->early);
    for (size_t left = checkpoint_count(checkpoint, table_count(&pairing->early)); left > 0;
         left--) {
        Copy *copy = early ? *early : NULL;
        checkpoint_copy(pairing, checkpoint, &copy, &pairing->early_bytes);
        const EarlyKey key = {copy->sighting.channel, copy->sighting.xid};
        early = table_get(&pairing->early, KEY_OF(key), NULL);
        *early = copy;
        early = table_next(early);
    }
}

void pairing_close(Pairing *pairing)
{
    if (!pairing)
        return;
    settle(pairing, true);
    for (Copy **early; (early = table_first(&pairing->early));) {
        pairing->tallies[TALLY_LONE_REPLIES]++;
        early_remove(pairing, early);
    }
    while (pairing->spares) {
        Copy *spare = pairing->spares;
        pairing->spares = spare->next_spare;
        free(spare);
    }
    translations_free(&pairing->translations);
    sparse_free(&pairing->ring);
    free(pairing);
}
