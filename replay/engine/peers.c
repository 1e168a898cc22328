/* Playing a copy together with other engines. Another's record is a placeholder: it takes its turn
 * in the queue like any other, and is finished by a note from its engine, with the handle of what
 * it made. No engine ends its play before all have, since that would give up its locks. */
#include <sys/eventfd.h>

#include "replay/check/verify.h"
#include "replay/engine/parts.h"

enum { GOODBYE = 0 /* in place of 1 + a note's stream */, EFFECTS_IN_A_WORD = 32, EFFECT_BITS = 2 };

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
    Shard shard = engine->playback.play.shard;
    engine->peers = (Peers){.waiting = TABLE_OF(Placeholder)};
    if (shard_shares(shard))
        engine->peers.unsent = memory_alloc(shard.division->shards, sizeof(Packer));
}

void peers_end(Engine *engine)
{
    Peers *peers = &engine->peers;
    for (uint32_t i = 0; peers->unsent && i < engine->playback.play.shard.division->shards; i++)
        ARRAY_FREE(&peers->unsent[i]);
    free(peers->unsent);
    ARRAY_EACH(effects, &peers->heard)
        sparse_free(effects);
    ARRAY_FREE(&peers->heard);
    ARRAY_FREE(&peers->addressees);
    ARRAY_FREE(&peers->reading);
    table_free(&peers->waiting);
}

void engine_deliver(Engine *engine, Bytes notes)
{
    pthread_mutex_lock(&engine->mailbox.mutex);
    bool was_empty = engine->mailbox.notes.count == 0;
    pack_exactly(&engine->mailbox.notes, notes);
    pthread_mutex_unlock(&engine->mailbox.mutex);
    if (was_empty)
        eventfd_write(engine->wake_receiver, 1);
}

/* ---- Telling ---- */

static Packer *notes_for(Peers *peers, uint32_t shard)
{
    if (peers->unsent[shard].count == 0)
        ARRAY_PUSH(&peers->addressees, shard);
    return &peers->unsent[shard];
}

static void tell_of(Engine *engine, const Pending *pending)
{
    const Record *record = &pending->record;
    Shard own = engine->playback.play.shard;
    uint64_t audience = division_audience(own.division, record);
    if (audience == UINT64_C(1) << own.number && own.division->shards <= 64)
        return;
    bool made = record_creates(record) && record->subject && record->status == NFS_OK;
    const TargetObject *subject = made ? handles_at(&engine->view.handles, record->subject) : NULL;
    for (uint32_t shard = 0; audience && shard < own.division->shards; shard++) {
        if (shard == own.number || !audience_has(audience, shard))
            continue;
        Packer *notes = notes_for(&engine->peers, shard);
        pack_number(notes, record->stream + UINT64_C(1));
        pack_number(notes, record->number);
        pack_number(notes, pending->effect);
        pack_number(notes, made ? record->subject : NO_OBJECT);
        if (made) {
            pack_number(notes, subject->is_folder);
            pack_bytes(notes, (Bytes){subject->handle, subject->size});
        }
        engine->counter.result->peers.notes++;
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
        Packer *notes = &peers->unsent[*shard];
        play->post(play->context, *shard, (Bytes){notes->items, notes->count});
        notes->count = 0;
    }
    peers->addressees.count = 0;
}

bool peers_take_leave(Engine *engine)
{
    Peers *peers = &engine->peers;
    Shard own = engine->playback.play.shard;
    for (uint32_t shard = 0; !peers->has_left && shard < own.division->shards; shard++)
        if (shard != own.number)
            pack_number(notes_for(peers, shard), GOODBYE);
    peers->has_left = true;
    peers_flush(engine);
    return peers->goodbyes + 1 >= own.division->shards;
}

/* ---- Hearing ---- */

static uint64_t *effects_near(Peers *peers, uint32_t stream, uint64_t number)
{
    while (peers->heard.count <= stream)
        ARRAY_PUSH(&peers->heard, SPARSE_OF(uint64_t));
    return sparse_at(&peers->heard.items[stream], (uint32_t)(number / EFFECTS_IN_A_WORD));
}

static unsigned shift_of(uint64_t number)
{
    return number % EFFECTS_IN_A_WORD * EFFECT_BITS;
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
        verify_note_done(play->verifier, &done,
                         verify_generation(record, engine->view.play_number));
    } else if (effect == EFFECT_UNKNOWN) {
        verify_note_unknown(play->verifier, record);
    }
}

/* What this sets free has waited since `since`, or since it was admitted. */
static void finish_placeholder(Engine *engine, Pending *pending, Effect effect, Nanos since)
{
    Queue *queue = &engine->queue;
    uint32_t turn = queue->freed;
    take_effect(engine, &pending->record, effect);
    queue_finish(queue, pending);
    for (; turn != queue->freed && since; turn++) {
        Pending *waiter = queue_ready_at(queue, turn);
        waiter->waited_since = MAX(since, waiter->admitted_at);
    }
}

void peers_start(Engine *engine, Pending *pending, Nanos now)
{
    const Record *record = &pending->record;
    Effect effect =
        *effects_near(&engine->peers, record->stream, record->number) >> shift_of(record->number) &
        EFFECT_UNKNOWN;
    const PlaceholderKey key = {record->stream, record->number};
    if (effect != EFFECT_UNHEARD)
        finish_placeholder(engine, pending, effect, pending->waited_since);
    else
        *(Placeholder *)table_get(&engine->peers.waiting, KEY_OF(key), NULL) =
            (Placeholder){pending, pending->waited_since ? pending->waited_since : now};
}

static void hear(Engine *engine, PlaceholderKey key, Effect effect, Nanos now)
{
    Pacer *pacer = engine->playback.play.pacer;
    Placeholder *placeholder = table_find(&engine->peers.waiting, KEY_OF(key));
    if (pacer) {
        pacer_hear(pacer, (uint32_t)key.stream, key.number, engine_elapsed(engine, now));
    } else if (placeholder) {
        finish_placeholder(engine, placeholder->pending, effect, placeholder->since);
        table_remove(&engine->peers.waiting, placeholder);
    } else {
        *effects_near(&engine->peers, (uint32_t)key.stream, key.number) |= (uint64_t)effect
                                                                           << shift_of(key.number);
    }
}

/* A trace never uses a number twice, so a handle may be taken in before its placeholder's turn. */
static void read_note(Engine *engine, Unpacker *in, Nanos now)
{
    uint64_t stream = unpack_upto(in, COPY_LIMIT * UINT64_C(1024));
    engine->peers.goodbyes += stream == GOODBYE;
    if (stream == GOODBYE)
        return;
    const PlaceholderKey key = {stream - 1, unpack_number(in)};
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
    const Packer notes = engine->mailbox.notes;
    engine->mailbox.notes = peers->reading;
    pthread_mutex_unlock(&engine->mailbox.mutex);
    for (Unpacker in = {notes.items, notes.count ? notes.items + notes.count : notes.items};
         in.at < in.end;)
        read_note(engine, &in, now);
    peers->reading = notes;
    peers->reading.count = 0;
    for (Placeholder *placeholder;
         engine->playback.phase >= PHASE_CUTTING && (placeholder = table_first(&peers->waiting));) {
        finish_placeholder(engine, placeholder->pending, EFFECT_UNKNOWN, 0);
        table_remove(&peers->waiting, placeholder);
    }
}
