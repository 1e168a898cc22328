/* A firewall or a load balancer may forget a connection without a word. A ping tells that from a
 * server that is only slow at a call. */
#include <errno.h>

#include "replay/engine/parts.h"

#define SUSPICIOUS_SILENCE SECOND
#define KEEP_ALIVE_EVERY (500 * MILLISECOND)

static void ping(Engine *engine, Connection *connection, Nanos now)
{
    const Protocol *protocol = engine->protocol;
    RpcCall header = protocol_header(
        protocol, connection->address == &protocol->nlm_address ? SERVICE_NLM : SERVICE_NFS);
    XdrOut out;
    header.xid = PING_XID;
    if (transport_begin_call(&connection->transport, &header, &engine->view.adapter.can.identity,
                             &out))
        connections_end_call(&engine->connections, connection, OP_NULL, &out);
    connection->pinged_at = now;
}

static void replace(Engine *engine, Connection *connection, bool dead, Nanos now)
{
    retransmit_connection_lost(engine, connection, ETIMEDOUT, now);
    connection->replaces_dead = dead;
}

/* Connections are forgotten while they idle, so one that was busy gets more time. */
static void check_silence(Engine *engine, Connection *connection, Nanos now)
{
    Nanos timeout = engine->options.timeout;
    Nanos patience = MIN(SUSPICIOUS_SILENCE, timeout / 6);
    bool was_idle = connection->oldest_call - connection->heard_at >= SUSPICIOUS_SILENCE / 2;
    if (connection->pinged_at <= connection->heard_at) {
        if (now - MAX(connection->oldest_call, connection->heard_at) >= patience)
            ping(engine, connection, now);
    } else if (now - MAX(connection->pinged_at, connection->oldest_call) >=
               (was_idle ? patience : timeout / 3)) {
        replace(engine, connection, true, now);
    }
}

/* A call that cannot simply be sent again gets a last chance on a new connection. */
static bool is_last_chance(const Engine *engine, const Call *call, Nanos now)
{
    return call->retry_at == NEVER && !call->request.resending &&
           now - call->written > engine->options.timeout / 10 * 9;
}

void keepalive_check(Engine *engine, Nanos now)
{
    Connections *all = &engine->connections;
    for (uint32_t i = 0; i < all->count; i++)
        all->items[i].oldest_call = NEVER;
    for (const Call *call = engine->pool.calls; call < engine->pool.calls + engine->pool.count;
         call++) {
        Connection *connection = &all->items[call->request.connection];
        if (call->state == CALL_SENT && is_last_chance(engine, call, now))
            replace(engine, connection, false, now);
        else if (call->state == CALL_SENT)
            connection->oldest_call = MIN(connection->oldest_call, call->written);
    }
    bool keeps_alive = capabilities_need(&engine->view.adapter.can, ADAPT_DEAD_CONNECTIONS);
    for (Connection *connection = all->items; connection < all->items + all->count; connection++) {
        if (connection->state != CONNECTION_UP)
            continue;
        if (connection->oldest_call != NEVER)
            check_silence(engine, connection, now);
        else if (keeps_alive &&
                 now - MAX(connection->heard_at, connection->pinged_at) >= KEEP_ALIVE_EVERY)
            ping(engine, connection, now);
    }
}

void keepalive_note_revival(Engine *engine, Connection *connection)
{
    connection->replaces_dead = false;
    engine->view.adapter.can.needs |= adaptation_bit(ADAPT_DEAD_CONNECTIONS);
    engine->view.adapter.counts[ADAPT_DEAD_CONNECTIONS]++;
}
