/* A call's life: from a record that is free to go, through its round trips, back to the pool.
 *
 * A traced COMPOUND with several main operations is a chain of calls, of which only the first
 * unfinished one is under way. Its request takes as many of the others along as it can. */
#include "replay/check/verify.h"
#include "replay/engine/parts.h"

/* Makes the call ready for its record's first round trip. */
static void prepare(Engine *engine, Call *call, const Record *record)
{
    Request *request = &call->request;
    call->record = record;
    request->sent = request->own_delay = 0;
    request->later_error = NFS_OK;
    request->retransmitted = request->translated = request->may_have_run = request->lost_state =
        false;
    round_trips_begin(&engine->view, call);
    round_trips_prepare(&engine->view, call);
}

static void submit(Engine *engine, Call *call)
{
    engine->backend->submit(engine->backend, &call->request);
}

static void submit_next_trip(Engine *engine, Call *call)
{
    round_trips_prepare(&engine->view, call);
    submit(engine, call);
}

static void finish(Engine *engine, Pending *pending, bool answered, Nanos now)
{
    if (engine_shares(engine))
        peers_tell(engine, pending);
    dispatch_release(engine, pending, answered, now);
}

/* ---- Chains ---- */

static bool takes_one_trip(const Call *call)
{
    bool transfers = op_reads(call->trip.op) || call->trip.op == OP_WRITE;
    return call->trip.stage == STAGE_MAIN &&
           (!transfers || call->request.record.length == call->record->length);
}

static bool is_made_before(const Call *first, const Call *call, ObjectId id)
{
    for (; id != NO_OBJECT && first != call; first = first->follower)
        if (record_creates(first->record) && first->record->subject == id)
            return true;
    return false;
}

static bool prepare_follower(Engine *engine, const Call *first, Call *call)
{
    const Record *record = &call->pending->record;
    bool on_new_object = is_made_before(first, call, record->object);
    if (call->request.sent || is_made_before(first, call, record->other) ||
        (record->op == OP_LINK && is_made_before(first, call, record->subject)))
        return false;
    SkipReason reason;
    if (complete_must_skip(engine, record, &reason) &&
        !(on_new_object && reason == SKIP_MISSING_OBJECT))
        return false;
    prepare(engine, call, record);
    if (on_new_object)
        call->request.wire.object = (Bytes){0};
    return takes_one_trip(call);
}

static void submit_with_followers(Engine *engine, Call *call)
{
    prepare(engine, call, &call->pending->record);
    if (call->follower && takes_one_trip(call))
        for (Call *last = call; last->follower && prepare_follower(engine, call, last->follower);
             last = last->follower)
            last->request.chained = &last->follower->request;
    submit(engine, call);
}

static Call *free_part(Engine *engine, Call *call)
{
    engine->pool.followers--;
    call_pool_put(&engine->pool, call);
    return call->follower;
}

/* Takes in the replies that followers got with the call's own. */
static void take_followers_replies(Engine *engine, Call *call, Nanos now)
{
    for (Call **link = &call->follower; *link && (*link)->request.answered;) {
        Call *part = *link;
        part->request.answered = false;
        part->request.sent = call->request.sent;
        part->request.own_delay = call->request.own_delay;
        part->request.address = call->request.address;
        part->request.alone = call->request.alone;
        part->request.retransmitted = call->request.retransmitted;
        part->request.may_have_run = call->request.may_have_run;
        if (round_trips_advance(&engine->view, part)) {
            complete_answered(engine, part, now);
            *link = free_part(engine, part);
        } else {
            link = &part->follower;
        }
    }
}

/* Frees the call, and lets the next part of its chain go on; or finishes the chain. */
static void release(Engine *engine, Call *call, Nanos now)
{
    if (!call->pending) {
        engine->watchdog.heartbeat_is_out = false;
        return;
    }
    bool answered = call->request.sent != 0;
    if (answered)
        engine->counter.last_finish = MAX(engine->counter.last_finish, now);
    for (SkipReason reason; call->follower;) {
        call = free_part(engine, call);
        if (call->request.sent != 0) {
            submit_next_trip(engine, call);
            return;
        }
        if (!complete_must_skip(engine, &call->pending->record, &reason)) {
            submit_with_followers(engine, call);
            return;
        }
        complete_skipped(engine, &call->pending->record, reason, now);
    }
    finish(engine, call->pending, answered, now);
    engine->pool.in_flight--;
    call_pool_put(&engine->pool, call);
}

/* ---- Starting and ending ---- */

/* Of data that is there already, only the verifier needs to hear. */
static bool needs_no_call(const Engine *engine, const Record *record)
{
    Verifier *verifier = engine->playback.play.verifier;
    if (!(record->flags & RECORD_DONE_BEFORE) || record_has_name(record))
        return false;
    if (verifier)
        verify_note_done(verifier, record, 0);
    return true;
}

void call_start(Engine *engine, Pending *pending, Nanos now)
{
    CallPool *pool = &engine->pool;
    for (SkipReason reason; complete_must_skip(engine, &pending->record, &reason);) {
        complete_skipped(engine, &pending->record, reason, now);
        if (pending->followers == 0) {
            finish(engine, pending, false, now);
            return;
        }
        pending = queue_after(&engine->queue, pending);
    }
    if (needs_no_call(engine, &pending->record)) {
        finish(engine, pending, false, now);
        return;
    }
    if (pool->in_flight++ == 0)
        engine->watchdog.busy_since = now;
    Call *first = call_pool_take(pool, pending);
    pool->followers += pending->followers;
    for (Call *call = first; call->pending->followers > 0; call = call->follower)
        call->follower = call_pool_take(pool, queue_after(&engine->queue, call->pending));
    submit_with_followers(engine, first);
}

void call_start_heartbeat(Engine *engine)
{
    Call *call = sparse_at(&engine->pool.calls, 0);
    engine->watchdog.heartbeat_is_out = true;
    prepare(engine, call, &engine->watchdog.heartbeat);
    submit(engine, call);
}

/* Returns whether the record is over. */
static bool take_ending(Engine *engine, Call *call, Nanos now)
{
    if (call->request.ending == ENDED_UNANSWERED) {
        complete_unanswered(engine, call, now);
        return true;
    }
    if (call->request.ending == ENDED_UNSUPPORTED) {
        bool has_stand_in = round_trips_translate(&engine->view, call);
        if (!has_stand_in && call->pending)
            complete_skipped(engine, call->record, SKIP_NO_EQUIVALENT, now);
        return !has_stand_in;
    }
    bool is_over = round_trips_advance(&engine->view, call);
    if (is_over)
        complete_answered(engine, call, now);
    take_followers_replies(engine, call, now);
    return is_over;
}

void call_take_request(Engine *engine, Request *request)
{
    Call *call = CONTAINER_OF(request, Call, request);
    if (take_ending(engine, call, request->ended_at))
        release(engine, call, request->ended_at);
    else
        submit_next_trip(engine, call);
}
