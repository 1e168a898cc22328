/* One socket to the server, with what waits to go out and what has come in. Never blocks. */
#pragma once

#include "nfs/client/mount.h"

enum {
    TRANSFER_LIMIT = 1024 * 1024, /* bytes of file data in one call */
    UDP_TRANSFER_LIMIT = 32 * 1024,
    MESSAGE_OVERHEAD = 16 * 1024, /* headers, handles, names and a link's target */
};

typedef enum ConnectionState {
    CONNECTION_DOWN,
    CONNECTION_STARTING,
    CONNECTION_UP
} ConnectionState;

typedef struct Buffer {
    uint8_t *bytes;
    size_t start;
    size_t end;
} Buffer;

typedef struct Connection {
    int socket;
    int poller;
    bool udp;
    ConnectionState state;
    bool blocked; /* the kernel takes no more for now */
    Nanos retry_at;
    Buffer out;
    Buffer in;                  /* the receive thread's alone */
    size_t unwanted;            /* bytes of the message in hand that are to be dropped unread */
    struct Call *first_waiting; /* for room in `out` */
    struct Call *last_waiting;
    struct Connection *next_unflushed;
    bool unflushed;
} Connection;

/* The poller reports the connection's address. */
Connection *connection_new(int poller, bool udp);
void connection_free(Connection *connection);

/* Both fail with errno. A TCP connection is up once `confirm` passes, when it first polls. */
bool connection_start(Connection *connection, const ServerAddress *address);
bool connection_confirm(Connection *connection);
/* Closes the socket and forgets both buffers. */
void connection_drop(Connection *connection);

/* A cursor over room for one message of up to `size` bytes; false if there is none for now. */
bool connection_begin_message(Connection *connection, size_t size, XdrOut *out);
void connection_end_message(Connection *connection, const XdrOut *out);
/* Sends what the kernel will take. A failure shows up on the receiving side. */
void connection_flush(Connection *connection);

/* Reads what has come. False when the connection has ended, with errno. */
bool connection_fill(Connection *connection);

/* The xid of a long message of which only the start has come; false if there is none. */
bool connection_peek_long(const Connection *connection, uint32_t *xid);
/* Lets the kernel drop that message's middle without copying it. It arrives with other bytes there.
 */
void connection_pass_over_middle(Connection *connection);

typedef enum Arrival { ARRIVAL_NONE, ARRIVAL_WHOLE, ARRIVAL_JOINED, ARRIVAL_GARBAGE } Arrival;
/* The next message that has come whole. It lasts until the next fill. */
Arrival connection_take(Connection *connection, Bytes *message);
