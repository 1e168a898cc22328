/* Keeps calls going when the server is in trouble: lost connections, lost datagrams and
 * JUKEBOX. */
#include <errno.h>

#include "replay/backend/nfs/client.h"

#define CHECK_EVERY (50 * MILLISECOND)
#define RECONNECT_EVERY (100 * MILLISECOND)
#define FIRST_PAUSE (2 * MILLISECOND)
#define LONGEST_PAUSE SECOND

static void check_by(NfsClient *client, Nanos time)
{
    client->next_check = MIN(client->next_check, time);
}

void retransmit_connection_lost(NfsClient *client, Connection *connection, int cause, Nanos now)
{
    bool was_up = connection->state == CONNECTION_UP;
    client->backend.status.connection_error = cause;
    connections_drop(&client->connections, connection);
    connection->retry_at = now + (was_up ? MILLISECOND : RECONNECT_EVERY);
    check_by(client, connection->retry_at);
    if (was_up)
        count_client_event(client, EVENT_RECONNECT);
    /* A restart shows only in the next write verifier, and a read may come before that. */
    client->backend.status.may_have_restarted |= was_up;
    TASK_EACH(task, client) {
        if (task->state == TASK_SENT && task->connection == connection->index) {
            count_client_event(client, EVENT_RETRANSMIT);
            task_enqueue(client, task, true);
        }
    }
}

void retransmit_pause(NfsClient *client, RpcTask *task, Nanos now)
{
    rpc_auth_end(client->connections.items[task->connection].transport.auth, task->tags[0]);
    task->state = TASK_PAUSED;
    task->retry_at = now + MIN(FIRST_PAUSE << MIN(task->tries, 16), LONGEST_PAUSE);
    task->tries++;
    check_by(client, task->retry_at);
}

static void reconnect(NfsClient *client, Connection *connection, Nanos now)
{
    if (connection->state != CONNECTION_DOWN)
        return;
    if (now < connection->retry_at)
        check_by(client, connection->retry_at);
    else if (!connection_start(connection))
        retransmit_connection_lost(client, connection, errno, now);
}

static void check_task(NfsClient *client, RpcTask *task, Nanos now)
{
    /* Others are answered, but this one has been passed over for twice the timeout. */
    if (task->state == TASK_SENT && now - task->written > 2 * client->options.timeout) {
        task_end(client, task, ENDED_UNANSWERED, now);
    } else if (task->state >= TASK_SENT && now >= task->retry_at) {
        bool lost = task->state == TASK_SENT;
        client->backend.owner.events[EVENT_RETRANSMIT] += lost;
        task->tries += lost;
        task_enqueue(client, task, lost);
    } else if (task->state == TASK_PAUSED) {
        check_by(client, task->retry_at);
    }
}

static void send_upkeep(NfsClient *client, Nanos now)
{
    Protocol *protocol = client->protocol;
    for (uint32_t i = 0; protocol->upkeep && i < UPKEEP_REQUESTS; i++) {
        uint32_t index = client->task_count - UPKEEP_REQUESTS + i;
        Record record;
        if (client->tasks[index].state != TASK_IDLE)
            continue;
        if (!protocol->upkeep(protocol, now, &record))
            return;
        record.who = &client->backend.owner.can->identity;
        client->upkeep[i] = (Request){record, .index = index};
        task_submit(&client->backend, &client->upkeep[i]);
    }
}

/* If the run ends for a silent server, its message names the address that is down. */
static void check_nodes(NfsClient *client, Nanos now)
{
    Backend *backend = &client->backend;
    const ServerNode *down = NULL;
    Error error = {0};
    for (uint32_t i = 0; i < client->route.count; i++) {
        ServerNode *node = &client->route.nodes[i];
        bool is_up = client->connections.items[i].state == CONNECTION_UP;
        node->down_since = is_up ? 0 : node->down_since ? node->down_since : now;
        down = is_up ? down : node;
        if (node->nfs.auth && !backend->owner.has_failed &&
            rpc_auth_has_failed(node->nfs.auth, &error)) {
            error_prefix(&error, "cannot go on with %s", client->target.host);
            *nfs_client_fail(client) = error;
        }
    }
    backend->host = down && client->route.count > 1 ? down->facts.name : client->target.host;
    backend->status.connection_error = down ? backend->status.connection_error : 0;
}

void retransmit_check(NfsClient *client, Nanos now)
{
    client->next_check = now + CHECK_EVERY;
    check_nodes(client, now);
    for (uint32_t i = 0; i < client->connections.count; i++)
        reconnect(client, &client->connections.items[i], now);
    TASK_EACH(task, client)
        check_task(client, task, now);
    if (!client->target.udp && !client->backend.owner.has_failed)
        keepalive_check(client, now);
    send_upkeep(client, now);
}
