/* A traced COMPOUND with several main operations is a chain of calls, of which only the first
 * unfinished one is under way. Its message takes as many of the others along as it can. */
#include "replay/engine/parts.h"

void compound_gather(Engine *engine, Call *first)
{
    engine->pool.followers += first->pending->followers;
    for (Call *call = first; call->pending->followers > 0; call = call->follower)
        call->follower = call_pool_take(&engine->pool, queue_after(&engine->queue, call->pending));
}

static bool takes_one_message(const Call *call)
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

static bool prepare_follower(Engine *engine, const Call *first, Call *call, Nanos now)
{
    const Record *record = &call->pending->record;
    bool on_new_object = is_made_before(first, call, record->object);
    if (call->sent || is_made_before(first, call, record->other) ||
        (record->op == OP_LINK && is_made_before(first, call, record->subject)))
        return false;
    SkipReason reason;
    if (complete_must_skip(engine, record, &reason) &&
        !(on_new_object && reason == SKIP_MISSING_OBJECT))
        return false;
    call_prepare(engine, call, record, now);
    if (on_new_object)
        call->request.wire.object = (Bytes){0};
    return takes_one_message(call);
}

void compound_offer(Engine *engine, Call *call, Nanos now)
{
    if (!takes_one_message(call))
        return;
    for (Call *last = call; last->follower && prepare_follower(engine, call, last->follower, now);
         last = last->follower)
        last->request.chained = &last->follower->request;
}

static Call *free_part(Engine *engine, Call *call)
{
    engine->pool.followers--;
    call_pool_put(&engine->pool, call);
    return call->follower;
}

void compound_settle(Engine *engine, Call *call, Nanos now)
{
    for (Call **link = &call->follower; *link && (*link)->request.answered;) {
        Call *part = *link;
        part->request.answered = false;
        part->sent = call->sent;
        part->retransmitted = call->retransmitted;
        part->request.may_have_run = call->request.may_have_run;
        if (round_trips_advance(&engine->view, part)) {
            complete_answered(engine, part, now);
            *link = free_part(engine, part);
        } else {
            link = &part->follower;
        }
    }
}

void compound_pass_on(Engine *engine, Call *call, Nanos now)
{
    uint32_t connection = call->request.connection;
    Call *next = free_part(engine, call);
    SkipReason reason;
    while (next->sent == 0 && complete_must_skip(engine, &next->pending->record, &reason)) {
        complete_skipped(engine, &next->pending->record, reason);
        if (!next->follower) {
            call_finish(engine, next, now);
            return;
        }
        next = free_part(engine, next);
    }
    next->request.connection = connection;
    if (next->sent == 0) {
        call_prepare(engine, next, &next->pending->record, now);
        compound_offer(engine, next, now);
    } else {
        next->began = now;
        round_trips_prepare(&engine->view, next);
    }
    call_submit(engine, next, false);
}
