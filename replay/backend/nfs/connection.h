/* The connections to the server, each with the tasks that wait for room on it. */
#pragma once

#include "replay/backend/nfs/target.h"
#include "replay/backend/nfs/task.h"
#include "rpc/send_thread.h"
#include "rpc/socket.h"

typedef enum ConnectionState {
    CONNECTION_DOWN,
    CONNECTION_STARTING,
    CONNECTION_UP
} ConnectionState;

typedef struct Connection {
    Transport transport;
    const Endpoint *endpoint;
    uint32_t index;
    int poller;
    uint32_t node; /* in the route */
    ConnectionState state;
    bool blocked;       /* the channel takes no more for now */
    bool lacks_context; /* its credential makes the next call wait */
    bool unflushed;
    Nanos retry_at;
    Nanos heard_at; /* its last message, or its start */
    Nanos pinged_at;
    Nanos oldest_call;  /* when the first that is still unanswered was written, at the last check */
    bool replaces_dead; /* and has not been heard from yet */
    TaskList waiting;
    Xids unstamped; /* written, and to get the time of the next flush */
    DataGaps gaps;  /* in the call that is being written */
    SendQueue send_queue;
    struct Connection *next_unflushed;
} Connection;

/* The connections to one port. They go round the nodes, and each node has as many. */
typedef struct Port {
    uint32_t connections[NCONNECT_LIMIT];
    uint32_t count;
} Port;

enum { SOCKET_LIMIT = 2 * NCONNECT_LIMIT };

typedef struct Connections {
    int poller; /* reports each connection by its address */
    Connection items[SOCKET_LIMIT];
    uint32_t count;
    Port nfs;
    Port nlm;
    uint32_t clients_each; /* how many clients share one */
    const uint32_t *lanes; /* as in ClientSet */
    Connection *unflushed;
    size_t unflushed_bytes;
    const bool *is_measured;
    Sender sender;
} Connections;

/* Opens one more, and waits until it is up. Fails with errno. The endpoint must outlive it. */
bool connections_add(Connections *all, Port *port, const Endpoint *endpoint, uint32_t node,
                     Nanos timeout);
/* Closes all but the first ones. No call may be under way. */
void connections_keep(Connections *all, uint32_t count);
void connections_free(Connections *all);
/* Queues the call that was begun on the connection's transport. */
void connections_end_call(Connections *all, Connection *connection, OutgoingCall *call,
                          bool wants_stamp);
/* Sends what was written, and stamps it. Returns the time at the end. */
Nanos connections_flush(Connections *all);
void connections_drop(Connections *all, Connection *connection);

/* Each fails with errno. A connection that was started goes on whenever it polls, until it is up.
 */
bool connection_start(Connection *connection);
bool connection_go_on_starting(Connection *connection);
void connection_flush(Connection *connection);

static inline bool connection_has_reserved_port(const Connection *connection)
{
    const Channel *channel = connection->transport.channel;
    return channel && socket_has_reserved_port(channel->socket);
}

static inline bool connection_has_room(const Connection *connection)
{
    enum { WRITE_AHEAD_BYTES = 256 * 1024, QUEUED_BYTES = 3 * 1024 * 1024 };
    return connection->state == CONNECTION_UP && !connection->blocked &&
           connection->transport.out.end < WRITE_AHEAD_BYTES &&
           connection->send_queue.bytes < QUEUED_BYTES;
}

static inline uint32_t connections_lane(const Connections *all, uint32_t client)
{
    return all->lanes ? all->lanes[client] : client;
}
