/* The engine's connections to the server, each with the calls that wait for room on it. */
#pragma once

#include "replay/engine/engine.h"
#include "rpc/send_thread.h"
#include "rpc/transport.h"

typedef enum ConnectionState {
    CONNECTION_DOWN,
    CONNECTION_STARTING,
    CONNECTION_UP
} ConnectionState;

typedef struct Connection {
    Transport transport;
    const ServerAddress *address;
    uint32_t index;
    int poller;
    ConnectionState state;
    bool blocked; /* the kernel takes no more for now */
    bool unflushed;
    Nanos retry_at;
    Nanos heard_at; /* its last message, or its start */
    Nanos pinged_at;
    Nanos oldest_call;  /* when the first that is still unanswered was written, at the last check */
    bool replaces_dead; /* and has not been heard from yet */
    CallList waiting;
    Call *unstamped; /* written, and to get the time of the next flush as `sent` */
    DataGaps gaps;   /* in what is written */
    Freight freight;
    struct Connection *next_unflushed;
} Connection;

/* The connections to one port. */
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
    const uint32_t *lanes; /* by client: its place among those of this engine; may be NULL */
    uint32_t turn;         /* counts the calls that nconnect= has spread */
    uint32_t waiting;      /* calls that are not written yet */
    Connection *unflushed;
    size_t unflushed_bytes;
    int last_error;
    Sender sender;
} Connections;

/* Opens one more, and waits until it is up. Fails with errno. The address must outlive it. */
bool connections_add(Connections *all, Port *port, const ServerAddress *address, bool udp,
                     Nanos timeout);
void connections_free(Connections *all);
/* Queues the call that was begun on the connection's transport. */
void connections_end_call(Connections *all, Connection *connection, uint32_t procedure,
                          const XdrOut *arguments);
/* `alone`: hardly any other call is in flight. */
void connections_flush(Connections *all, bool alone);
void connections_enqueue(Connections *all, Call *call);
void connections_dequeue(Connections *all, const Call *call);

/* Fails with errno. The connection is up once connection_confirm passes, when it first polls. */
bool connection_start(Connection *connection);
bool connection_confirm(Connection *connection);
void connections_drop(Connections *all, Connection *connection);
void connection_flush(Connection *connection);

static inline bool connection_has_room(const Connection *connection)
{
    enum { WRITE_AHEAD_BYTES = 256 * 1024, SHIP_AHEAD_BYTES = 3 * 1024 * 1024 };
    return connection->state == CONNECTION_UP && !connection->blocked &&
           connection->transport.out.end < WRITE_AHEAD_BYTES &&
           connection->freight.bytes < SHIP_AHEAD_BYTES;
}

static inline uint32_t connections_choose(const Connections *all, const Port *port, uint32_t client)
{
    return port
        ->connections[(all->lanes ? all->lanes[client] : client) / all->clients_each % port->count];
}
