/* A call's life: from a record that is free to go, through its messages, back to the pool. */
#include "replay/check/verify.h"
#include "replay/engine/parts.h"

enum { DATAGRAM_WEIGHT = 2048 };
#define FIRST_RETRANSMISSION (250 * MILLISECOND)

void call_prepare(Engine *engine, Call *call, const Record *record, Nanos now)
{
    call->record = record;
    call->began = now;
    call->sent = 0;
    call->retransmitted = call->request.translated = false;
    call->request.may_have_run = call->request.lost_state = false;
    round_trips_begin(&engine->view, call);
    round_trips_prepare(&engine->view, call);
}

static void begin(Engine *engine, Call *call, const Record *record, Nanos now)
{
    Connections *all = &engine->connections;
    call->request.connection = engine->target.nconnect
                                   ? all->nfs.connections[all->turn++ % all->nfs.count]
                                   : connections_choose(all, &all->nfs, record->client);
    call_prepare(engine, call, record, now);
    if (call->follower)
        compound_offer(engine, call, now);
    call_submit(engine, call, false);
    call_write_waiting(engine, &engine->connections.items[call->request.connection], now);
}

/* An adopted image holds the data already; only the verifier needs to hear of it. */
static bool is_adopted_as_is(Engine *engine, const Record *record)
{
    const Play *play = &engine->playback.play;
    if (play->purpose != PURPOSE_ADOPT || record_has_name(record))
        return false;
    if (play->verifier)
        verify_note_done(play->verifier, record, 0);
    return true;
}

void call_start(Engine *engine, Pending *pending, Nanos now)
{
    for (SkipReason reason; complete_must_skip(engine, &pending->record, &reason);) {
        complete_skipped(engine, &pending->record, reason);
        if (pending->followers == 0) {
            dispatch_finish(engine, pending, now);
            return;
        }
        pending = queue_after(&engine->queue, pending);
    }
    if (is_adopted_as_is(engine, &pending->record)) {
        dispatch_finish(engine, pending, now);
        return;
    }
    Call *call = call_pool_take(&engine->pool, pending);
    if (engine->pool.in_flight++ == 0)
        engine->watchdog.heard_at = now;
    if (pending->followers > 0)
        compound_gather(engine, call);
    if (engine->target.udp)
        call->weight = DATAGRAM_WEIGHT + (uint32_t)MIN(pending->record.length, UDP_TRANSFER_LIMIT);
    engine->pool.weight += call->weight;
    begin(engine, call, &pending->record, now);
}

void call_start_upkeep(Engine *engine, const Record *record, Nanos now)
{
    for (uint32_t i = 0; i < UPKEEP_CALLS; i++) {
        Call *call = &engine->pool.calls[i];
        if (call->state == CALL_FREE) {
            engine->pool.upkeep[i] = *record;
            begin(engine, call, &engine->pool.upkeep[i], now);
            return;
        }
    }
}

void call_submit(Engine *engine, Call *call, bool again)
{
    const Port *nlm = &engine->connections.nlm;
    if (nlm->count > 0 && op_service(call->request.record.op) == SERVICE_NLM)
        call->request.connection =
            connections_choose(&engine->connections, nlm, call->record->client);
    call->request.resending = again;
    call->retransmitted |= again;
    call->request.may_have_run |=
        again && engine->protocol->version == VERSION_3; /* it has no sessions */
    if (!again)
        call->xid += engine->pool.xid_step;
    call->was_short_of_slot = false;
    connections_enqueue(&engine->connections, call);
}

void call_pass_slot_on(Engine *engine, const Call *call)
{
    Call *next = slots_next(&engine->slots, call);
    if (next)
        connections_enqueue(&engine->connections, next);
}

static void make_data(Engine *engine, Connection *connection, const Request *request)
{
    const Record *record = CONTAINER_OF(request, Call, request)->record;
    uint64_t version =
        payload_version(record->object, verify_generation(record, engine->view.play_number));
    if (request->data_size >= SHIPPED_DATA_SIZE && !connection->transport.udp &&
        sender_start(&engine->connections.sender))
        ARRAY_PUSH(&connection->gaps,
                   (DataGap){(size_t)(request->data - connection->transport.out.bytes),
                             request->data_size, version, request->data_offset});
    else
        payload_fill(engine->payload, version, request->data_offset, request->data,
                     request->data_size);
}

static Encoded encode(Engine *engine, Call *call, Connection *connection, XdrOut *out)
{
    Request *request = &call->request;
    request->data = NULL;
    Encoded encoded = engine->protocol->encode(engine->protocol, request, out);
    if (encoded != ENCODED_CALL || out->failed)
        return out->failed ? ENCODED_NOTHING : encoded;
    if (request->data && (request->record.flags & RECORD_LITERAL)) {
        memcpy(request->data, request->record.name2.data + request->data_offset,
               request->data_size);
        return ENCODED_CALL;
    }
    for (; request; request = request->chained)
        if (request->data)
            make_data(engine, connection, request);
    return ENCODED_CALL;
}

/* Even over TCP a server may drop a call. One that changes nothing is safe to send again, but
 * NFSv4 forbids that on a living connection (RFC 8881, 2.9.2). */
static Nanos retry_time(const Engine *engine, const Call *call, const Connection *connection,
                        Nanos now)
{
    if (connection->transport.udp)
        return now + (FIRST_RETRANSMISSION << MIN(call->tries, 4));
    return engine->protocol->version != VERSION_3 || record_modifies(call->record)
               ? NEVER
               : now + engine->options.timeout / 3;
}

static void mark_sent(Engine *engine, Call *call, Connection *connection, Nanos now)
{
    call->retry_at = retry_time(engine, call, connection, now);
    if (!call->request.resending)
        call->written = now;
    if (call->sent == 0) {
        call->sent = now;
        call->next_unstamped = connection->unstamped;
        connection->unstamped = call;
    }
}

static void write_message(Engine *engine, Call *call, Connection *connection, XdrOut *out,
                          Nanos now)
{
    Encoded encoded = encode(engine, call, connection, out);
    if (encoded == ENCODED_LATER) {
        slots_wait(&engine->slots, call);
        return;
    }
    if (call->was_short_of_slot) /* the session may have gained several */
        call_pass_slot_on(engine, call);
    call->state = CALL_SENT;
    if (encoded == ENCODED_CALL) {
        connections_end_call(&engine->connections, connection, call->request.procedure, out);
        mark_sent(engine, call, connection, now);
    } else if (round_trips_translate(&engine->view, call)) {
        round_trips_prepare(&engine->view, call);
        call_submit(engine, call, false);
    } else {
        if (call->pending)
            complete_skipped(engine, call->record, SKIP_NO_EQUIVALENT);
        call_release(engine, call, now);
    }
}

void call_write_waiting(Engine *engine, Connection *connection, Nanos now)
{
    const Protocol *protocol = engine->protocol;
    while (connection->waiting.first && connection_has_room(connection)) {
        Call *call = connection->waiting.first;
        XdrOut out;
        RpcCall header =
            protocol_header(protocol, protocol_service(protocol, call->request.record.op));
        header.xid = call->xid;
        if (!transport_begin_call(&connection->transport, &header, call->request.record.who, &out))
            break;
        connections_dequeue(&engine->connections, call);
        write_message(engine, call, connection, &out, now);
    }
}

void call_finish(Engine *engine, Call *call, Nanos now)
{
    dispatch_finish(engine, call->pending, now);
    engine->pool.in_flight--;
    engine->pool.weight -= call->weight;
    call_pool_put(&engine->pool, call);
}

void call_release(Engine *engine, Call *call, Nanos now)
{
    if (call->state == CALL_WAITING)
        connections_dequeue(&engine->connections, call);
    else if (call->state == CALL_SHORT_OF_SLOT)
        slots_leave(&engine->slots, call);
    call->state = CALL_FREE;
    if (engine->protocol->drop)
        engine->protocol->drop(engine->protocol, &call->request);
    call_pass_slot_on(engine, call);
    if (!call->pending)
        return;
    if (call->sent)
        engine->counter.last_finish = now;
    if (call->follower)
        compound_pass_on(engine, call, now);
    else
        call_finish(engine, call, now);
}
