/* A call's life: from a record that is free to go, through its messages, back to the pool. */
#include "replay/check/verify.h"
#include "replay/engine/parts.h"

enum { DATAGRAM_WEIGHT = 2048, WRITE_AHEAD_BYTES = 256 * 1024 };
#define FIRST_RETRANSMISSION (250 * MILLISECOND)

void call_prepare(Engine *engine, Call *call, const Record *record, Nanos now)
{
    call->record = record;
    call->began = now;
    call->sent = 0;
    call->repeated = call->excused = call->request.translated = false;
    round_trips_begin(engine, call);
    round_trips_prepare(engine, call);
}

static void begin(Engine *engine, Call *call, const Record *record, Nanos now)
{
    call->request.connection = (engine->target.nconnect ? engine->next_connection++
                                                        : record->client / engine->clients_each) %
                               engine->connection_count;
    call_prepare(engine, call, record, now);
    if (call->follower)
        compound_offer(engine, call, now);
    call_submit(engine, call, false);
    call_write_waiting(engine, engine->connections[call->request.connection], now);
}

/* An adopted image holds the data already; only the verifier needs to hear of it. */
static bool is_adopted_as_is(Engine *engine, const Record *record)
{
    const Play *play = &engine->playback.play;
    if (play->purpose != PURPOSE_ADOPT || record_has_name(record))
        return false;
    if (play->verifier)
        shadow_apply(&play->verifier->shadow, record, 0);
    return true;
}

void call_start(Engine *engine, Pending *pending, Nanos now)
{
    for (SkipReason reason; outcome_must_skip(engine, &pending->record, &reason);) {
        outcome_skipped(engine, &pending->record, reason);
        if (pending->followers == 0) {
            queue_finish(&engine->queue, pending);
            return;
        }
        pending = queue_after(&engine->queue, pending);
    }
    if (is_adopted_as_is(engine, &pending->record)) {
        queue_finish(&engine->queue, pending);
        return;
    }
    Call *call = call_take(engine, pending);
    if (engine->in_flight++ == 0)
        engine->heard_at = now;
    if (pending->followers > 0)
        compound_gather(engine, call);
    if (engine->target.udp)
        call->weight = DATAGRAM_WEIGHT + (uint32_t)MIN(pending->record.length, UDP_TRANSFER_LIMIT);
    engine->weight += call->weight;
    begin(engine, call, &pending->record, now);
}

void call_start_upkeep(Engine *engine, const Record *record, Nanos now)
{
    for (uint32_t i = 0; i < UPKEEP_CALLS; i++) {
        Call *call = &engine->calls[engine->options.depth + i];
        if (call->state == CALL_FREE) {
            engine->upkeep_records[i] = *record;
            begin(engine, call, &engine->upkeep_records[i], now);
            return;
        }
    }
}

void call_submit(Engine *engine, Call *call, bool again)
{
    Connection *connection = engine->connections[call->request.connection];
    call->request.resending = again;
    call->repeated |= again;
    if (!again)
        call->xid += engine->xid_step;
    call->state = CALL_WAITING;
    call->next = NULL;
    *(connection->first_waiting ? &connection->last_waiting->next : &connection->first_waiting) =
        call;
    connection->last_waiting = call;
    engine->waiting++;
}

static uint64_t data_version(const Engine *engine, const Record *record)
{
    return payload_version(record->object, verify_generation(record, engine->play_number));
}

static Encoded encode(Engine *engine, Call *call, XdrOut *out)
{
    enum { PROCEDURE_AT = 20 };
    Request *request = &call->request;
    const RpcCall header = {
        .xid = call->xid, .program = PROGRAM_NFS, .version = engine->protocol->version / 10};
    uint8_t *start = out->at;
    rpc_put_call(out, &header, request->record.who);
    request->data = NULL;
    Encoded encoded = engine->protocol->encode(engine->protocol, request, out);
    if (encoded != ENCODED_CALL || out->failed)
        return out->failed ? ENCODED_NOTHING : encoded;
    xdr_patch32(start + PROCEDURE_AT, request->procedure);
    for (; request; request = request->chained)
        if (request->data)
            payload_fill(engine->payload,
                         data_version(engine, CONTAINER_OF(request, Call, request)->record),
                         request->data_offset, request->data, request->data_size);
    return ENCODED_CALL;
}

/* Even over TCP a server may drop a call. One that changes nothing is safe to send again. */
static Nanos retry_time(const Engine *engine, const Call *call, const Connection *connection,
                        Nanos now)
{
    if (connection->udp)
        return now + (FIRST_RETRANSMISSION << MIN(call->tries, 4));
    return call->follower || record_modifies(call->record) ? NEVER
                                                           : now + engine->options.timeout / 3;
}

static void mark_sent(Engine *engine, Call *call, Connection *connection, Nanos now)
{
    call->state = CALL_SENT;
    call->retry_at = retry_time(engine, call, connection, now);
    if (!call->request.resending)
        call->written = now;
    if (call->sent == 0) {
        call->sent = now;
        call->next_unstamped = engine->unstamped;
        engine->unstamped = call;
    }
    if (!connection->unflushed) {
        connection->unflushed = true;
        connection->next_unflushed = engine->unflushed;
        engine->unflushed = connection;
    }
}

/* Returns false if the call has to go on waiting. */
static bool write_message(Engine *engine, Call *call, Connection *connection, XdrOut *out,
                          Nanos now)
{
    const uint8_t *start = out->at;
    Encoded encoded = encode(engine, call, out);
    if (encoded == ENCODED_LATER)
        return false;
    engine->waiting--;
    if (encoded == ENCODED_CALL) {
        connection_end_message(connection, out);
        engine->unflushed_bytes += (size_t)(out->at - start);
        mark_sent(engine, call, connection, now);
    } else if (round_trips_translate(call)) {
        round_trips_prepare(engine, call);
        call_submit(engine, call, false);
    } else {
        if (call->pending)
            outcome_skipped(engine, call->record, SKIP_NO_EQUIVALENT);
        call_release(engine, call, now);
    }
    return true;
}

void call_write_waiting(Engine *engine, Connection *connection, Nanos now)
{
    Call *deferred = NULL;
    Call *last_deferred = NULL;
    while (connection->first_waiting && connection->out.end < WRITE_AHEAD_BYTES) {
        Call *call = connection->first_waiting;
        XdrOut out;
        if (!connection_begin_message(connection, TRANSFER_LIMIT + MESSAGE_OVERHEAD, &out))
            break;
        connection->first_waiting = call->next;
        if (write_message(engine, call, connection, &out, now))
            continue;
        *(deferred ? &last_deferred->next : &deferred) = call;
        last_deferred = call;
    }
    if (deferred) {
        if (!connection->first_waiting)
            connection->last_waiting = last_deferred;
        last_deferred->next = connection->first_waiting;
        connection->first_waiting = deferred;
    }
}

static void stop_waiting(Engine *engine, Call *call)
{
    Connection *connection = engine->connections[call->request.connection];
    Call *before = NULL;
    for (Call *at = connection->first_waiting; at; before = at, at = at->next) {
        if (at != call)
            continue;
        *(before ? &before->next : &connection->first_waiting) = call->next;
        if (connection->last_waiting == call)
            connection->last_waiting = before;
        engine->waiting--;
        return;
    }
}

void call_finish(Engine *engine, Call *call)
{
    queue_finish(&engine->queue, call->pending);
    engine->in_flight--;
    engine->weight -= call->weight;
    call_free(engine, call);
}

void call_release(Engine *engine, Call *call, Nanos now)
{
    if (call->state == CALL_WAITING)
        stop_waiting(engine, call);

    call->state = CALL_FREE;
    if (engine->protocol->drop)
        engine->protocol->drop(engine->protocol, &call->request);
    if (!call->pending)
        return;
    if (call->sent)
        engine->playback.last_finish = now;
    if (call->follower)
        compound_pass_on(engine, call, now);
    else
        call_finish(engine, call);
}
