#include "replay/engine/peers.h"

#include "replay/check/verify.h"
#include "replay/engine/parts.h"

typedef enum MessageKind { GOODBYE, SIGN_OF_LIFE, COMPLETION } MessageKind;

enum { BLOCK_RECORDS = 256, SIGNS_IN_A_TIMEOUT = 4 };

/* The effects of neighbouring records. It goes once all have been taken, so a loop does not grow.
 */
typedef struct EffectBlock {
    uint32_t count;
    uint8_t effects[BLOCK_RECORDS];
} EffectBlock;

typedef struct PlaceholderKey {
    uint64_t stream;
    uint64_t number;
} PlaceholderKey;

typedef struct Placeholder {
    Pending *pending;
    Nanos since;
} Placeholder;

void peers_begin(Engine *engine)
{
    Shard shard = engine->playback.play.schedule.shard;
    engine->peers = (Peers){.early = TABLE_OF(EffectBlock), .waiting = TABLE_OF(Placeholder)};
    if (shard_shares(shard))
        engine->peers.unsent = memory_alloc(shard.division->shards, sizeof(Packer));
}

void peers_end(Engine *engine)
{
    Peers *peers = &engine->peers;
    for (uint32_t i = 0; peers->unsent && i < engine->playback.play.schedule.shard.division->shards;
         i++)
        ARRAY_FREE(&peers->unsent[i]);
    free(peers->unsent);
    table_free(&peers->early);
    ARRAY_FREE(&peers->addressees);
    ARRAY_FREE(&peers->reading);
    table_free(&peers->waiting);
}

void engine_deliver(Engine *engine, Bytes messages)
{
    pthread_mutex_lock(&engine->mailbox.mutex);
    bool was_empty = engine->mailbox.messages.count == 0;
    pack_exactly(&engine->mailbox.messages, messages);
    pthread_mutex_unlock(&engine->mailbox.mutex);
    if (was_empty)
        engine->backend->wake(engine->backend);
}

/* ---- Telling ---- */

static Packer *messages_for(Peers *peers, uint32_t shard)
{
    if (peers->unsent[shard].count == 0)
        ARRAY_PUSH(&peers->addressees, shard);
    return &peers->unsent[shard];
}

static void tell_of(Engine *engine, const Pending *pending)
{
    const Record *record = &pending->record;
    Shard own = engine->playback.play.schedule.shard;
    uint64_t audience = division_audience(own.division, record);
    if (audience == UINT64_C(1) << own.number && own.division->shards <= 64)
        return;
    bool made = record_creates(record) && record->subject && record->status == NFS_OK;
    const TargetObject *subject = made ? handles_at(&engine->view.handles, record->subject) : NULL;
    for (uint32_t shard = 0; audience && shard < own.division->shards; shard++) {
        if (shard == own.number || !audience_has(audience, shard))
            continue;
        Packer *messages = messages_for(&engine->peers, shard);
        pack_number(messages, COMPLETION);
        pack_number(messages, record->stream);
        pack_number(messages, record->number);
        pack_number(messages, pending->effect);
        pack_number(messages, made ? record->subject : NO_OBJECT);
        if (made) {
            pack_number(messages, subject->is_folder);
            pack_bytes(messages, (Bytes){subject->handle, subject->size});
        }
        engine->counter.result->peers.messages++;
    }
}

void peers_tell(Engine *engine, const Pending *pending)
{
    const Pending *part = pending->place > 0 ? &engine->queue.places[pending->first_part] : pending;
    for (; part->followers > 0; part = queue_after(&engine->queue, part))
        tell_of(engine, part);
    tell_of(engine, part);
}

void peers_flush(Engine *engine)
{
    const Play *play = &engine->playback.play;
    Peers *peers = &engine->peers;
    ARRAY_EACH(shard, &peers->addressees) {
        Packer *messages = &peers->unsent[*shard];
        play->post(play->context, *shard, (Bytes){messages->items, messages->count});
        messages->count = 0;
    }
    peers->addressees.count = 0;
}

static void tell_all(Engine *engine, MessageKind kind)
{
    Shard own = engine->playback.play.schedule.shard;
    for (uint32_t shard = 0; !engine->peers.has_left && shard < own.division->shards; shard++)
        if (shard != own.number)
            pack_number(messages_for(&engine->peers, shard), kind);
    peers_flush(engine);
}

Nanos peers_show_life(Engine *engine, Nanos now)
{
    Peers *peers = &engine->peers;
    if (now >= peers->next_sign) {
        tell_all(engine, SIGN_OF_LIFE);
        peers->next_sign = now + engine->options.timeout / SIGNS_IN_A_TIMEOUT;
    }
    return peers->next_sign;
}

void peers_take_leave(Engine *engine)
{
    tell_all(engine, GOODBYE);
    engine->peers.has_left = true;
}

bool peers_have_left(const Engine *engine)
{
    return engine->peers.goodbyes + 1 >= engine->playback.play.schedule.shard.division->shards;
}

/* ---- Hearing ---- */

bool peers_have_backlog(const Engine *engine)
{
    return engine->playback.play.verifies_peers && !engine->playback.failed &&
           table_count(&engine->peers.early) > 0;
}

static bool no_more_can_come(const Engine *engine)
{
    return engine->playback.failed ||
           (engine->playback.phase >= PHASE_CUTTING && peers_have_left(engine));
}

static void keep_early(Peers *peers, PlaceholderKey key, Effect effect)
{
    const PlaceholderKey near = {key.stream, key.number / BLOCK_RECORDS};
    EffectBlock *block = table_get(&peers->early, KEY_OF(near), NULL);
    block->effects[key.number % BLOCK_RECORDS] = (uint8_t)effect;
    block->count++;
}

static Effect take_early(Peers *peers, PlaceholderKey key)
{
    const PlaceholderKey near = {key.stream, key.number / BLOCK_RECORDS};
    EffectBlock *block = table_find(&peers->early, KEY_OF(near));
    Effect effect = block ? block->effects[key.number % BLOCK_RECORDS] : EFFECT_UNHEARD;
    if (block && effect != EFFECT_UNHEARD && --block->count == 0)
        table_remove(&peers->early, block);
    return effect;
}

static void take_effect(Engine *engine, const Record *record, Effect effect)
{
    const Play *play = &engine->playback.play;
    if (effect == EFFECT_MADE && record_has_name(record) && record_modifies(record))
        handles_note_names(&engine->view.handles, record);
    if (!play->verifies_peers || !record_modifies(record))
        return;
    if (effect == EFFECT_MADE) {
        Attempt attempt;
        Record done = *record;
        adapter_begin(&engine->view.adapter, &attempt, record, LEEWAY_MEASURED);
        adapter_apply(&engine->view.adapter, &attempt, &done,
                      handles_at(&engine->view.handles, record->object)->is_folder);
        verify_note_done(play->verifier, &done, verify_generation(record, play->data_epoch));
    } else if (effect == EFFECT_UNKNOWN) {
        verify_note_unknown(play->verifier, record);
    }
}

/* What this sets free has waited since `since`, or since it was admitted. */
static void finish_placeholder(Engine *engine, Pending *pending, Effect effect, Nanos since,
                               Nanos now)
{
    Queue *queue = &engine->queue;
    uint32_t turn = queue->freed;
    take_effect(engine, &pending->record, effect);
    dispatch_release(engine, pending, false, now);
    for (; turn != queue->freed && since; turn++) {
        Pending *waiter = queue_ready_at(queue, turn);
        waiter->waited_since = MAX(since, waiter->admitted_at);
    }
}

void peers_start(Engine *engine, Pending *pending, Nanos now)
{
    const PlaceholderKey key = {pending->record.stream, pending->record.number};
    Effect effect = take_early(&engine->peers, key);
    if (effect != EFFECT_UNHEARD || no_more_can_come(engine))
        finish_placeholder(engine, pending, effect, pending->waited_since, now);
    else
        *(Placeholder *)table_get(&engine->peers.waiting, KEY_OF(key), NULL) =
            (Placeholder){pending, pending->waited_since ? pending->waited_since : now};
}

static void hear(Engine *engine, PlaceholderKey key, Effect effect, Nanos now)
{
    const Schedule *schedule = &engine->playback.play.schedule;
    Placeholder *placeholder = table_find(&engine->peers.waiting, KEY_OF(key));
    if (placeholder) {
        finish_placeholder(engine, placeholder->pending, effect, placeholder->since, now);
        table_remove(&engine->peers.waiting, placeholder);
        return;
    }
    keep_early(&engine->peers, key, effect);
    Error error;
    if (schedule->hear &&
        !schedule->hear(schedule->records, (uint32_t)key.stream, key.number, &error))
        *engine_fail(engine, now) = error;
}

/* A handle may be taken in before its placeholder's turn: the object's maker has waited for all
 * that we did with any earlier one of that number. */
static void read_message(Engine *engine, Unpacker *in, Nanos now)
{
    MessageKind kind = (MessageKind)unpack_upto(in, COMPLETION);
    engine->peers.heard_at = now;
    engine->peers.goodbyes += kind == GOODBYE;
    if (kind != COMPLETION)
        return;
    uint64_t stream = unpack_upto(in, UINT32_MAX);
    const PlaceholderKey key = {stream, unpack_number(in)};
    Effect effect = (Effect)unpack_upto(in, EFFECT_UNKNOWN);
    ObjectId subject = (ObjectId)unpack_upto(in, UINT32_MAX);
    if (subject != NO_OBJECT) {
        bool is_folder = unpack_upto(in, 1);
        handles_bind(&engine->view.handles, subject, unpack_bytes(in, HANDLE_LIMIT), is_folder);
    }
    hear(engine, key, effect, now);
}

void peers_listen(Engine *engine, Nanos now)
{
    Peers *peers = &engine->peers;
    pthread_mutex_lock(&engine->mailbox.mutex);
    const Packer messages = engine->mailbox.messages;
    engine->mailbox.messages = peers->reading;
    pthread_mutex_unlock(&engine->mailbox.mutex);
    for (Unpacker in = {messages.items,
                        messages.count ? messages.items + messages.count : messages.items};
         in.at < in.end;)
        read_message(engine, &in, now);
    peers->reading = messages;
    peers->reading.count = 0;
    for (Placeholder *placeholder;
         no_more_can_come(engine) && (placeholder = table_first(&peers->waiting));) {
        finish_placeholder(engine, placeholder->pending, EFFECT_UNHEARD, 0, now);
        table_remove(&peers->waiting, placeholder);
    }
}
