/* A firewall or a load balancer may forget a connection without a word. A ping tells that from a
 * server that is only slow at a call. */
#include <errno.h>

#include "replay/backend/nfs/client.h"

#define SUSPICIOUS_SILENCE SECOND
#define KEEP_ALIVE_EVERY (500 * MILLISECOND)

static void ping(NfsClient *client, Connection *connection, Nanos now)
{
    const Protocol *protocol = client->protocol;
    RpcCall header = protocol_header(
        protocol, connection->endpoint == &protocol->nlm ? SERVICE_NLM : SERVICE_NFS);
    OutgoingCall call = {header, &client->backend.owner.can->identity, rpc_auth_sys()};
    call.header.xid = PING_XID;
    if (transport_begin_call(&connection->transport, &call))
        connections_end_call(&client->connections, connection, &call, false);
    connection->pinged_at = now;
}

static void replace(NfsClient *client, Connection *connection, bool dead, Nanos now)
{
    retransmit_connection_lost(client, connection, ETIMEDOUT, now);
    connection->replaces_dead = dead;
}

/* Connections are forgotten while they idle, so one that was busy gets more time. */
static void check_silence(NfsClient *client, Connection *connection, Nanos now)
{
    Nanos timeout = client->options.timeout;
    Nanos patience = MIN(SUSPICIOUS_SILENCE, timeout / 6);
    bool was_idle = connection->oldest_call - connection->heard_at >= SUSPICIOUS_SILENCE / 2;
    if (connection->pinged_at <= connection->heard_at) {
        if (now - MAX(connection->oldest_call, connection->heard_at) >= patience)
            ping(client, connection, now);
    } else if (now - MAX(connection->pinged_at, connection->oldest_call) >=
               (was_idle ? patience : timeout / 3)) {
        replace(client, connection, true, now);
    }
}

/* A call that cannot simply be sent again gets a last chance on a new connection. */
static bool is_last_chance(const NfsClient *client, const RpcTask *task, Nanos now)
{
    return task->retry_at == NEVER && !task->resending &&
           now - task->written > client->options.timeout / 10 * 9;
}

void keepalive_check(NfsClient *client, Nanos now)
{
    Connections *all = &client->connections;
    for (uint32_t i = 0; i < all->count; i++)
        all->items[i].oldest_call = NEVER;
    TASK_EACH(task, client) {
        Connection *connection = &all->items[task->connection];
        if (task->state == TASK_SENT && is_last_chance(client, task, now))
            replace(client, connection, false, now);
        else if (task->state == TASK_SENT)
            connection->oldest_call = MIN(connection->oldest_call, task->written);
    }
    bool keeps_alive = capabilities_need(client->backend.owner.can, ADAPT_DEAD_CONNECTIONS);
    for (Connection *connection = all->items; connection < all->items + all->count; connection++) {
        if (connection->state != CONNECTION_UP)
            continue;
        if (connection->oldest_call != NEVER)
            check_silence(client, connection, now);
        else if (keeps_alive &&
                 now - MAX(connection->heard_at, connection->pinged_at) >= KEEP_ALIVE_EVERY)
            ping(client, connection, now);
    }
}

void keepalive_note_revival(NfsClient *client, Connection *connection)
{
    connection->replaces_dead = false;
    client->backend.owner.can->needs |= adaptation_bit(ADAPT_DEAD_CONNECTIONS);
    client->backend.owner.adaptations[ADAPT_DEAD_CONNECTIONS]++;
}
