/* The one way in which nfsplay frames, sends and receives RPC messages. A transport is a socket
 * with what waits to go out and what has come in. It never blocks, and owns no loop.
 *
 * Another carrier, such as TLS, is another TransportHooks. Another credential, such as RPCSEC_GSS,
 * goes in transport_begin_call and transport_end_call, which every call passes. */
#pragma once

#include "replay/backend/nfs/target.h"
#include "rpc/message.h"

enum {
    TRANSFER_LIMIT = 1024 * 1024, /* bytes of file data in one call */
    UDP_TRANSFER_LIMIT = 32 * 1024,
};

typedef struct Buffer {
    uint8_t *bytes;
    size_t start;
    size_t end;
} Buffer;

typedef struct Transport Transport;

typedef struct TransportHooks {
    /* Returns how many bytes of `out` it has dealt with, or -1 with errno. */
    ssize_t (*send)(Transport *transport);
    /* Adds to `in`. False with errno when the connection has ended, or a datagram was refused. */
    bool (*receive)(Transport *transport);
} TransportHooks;

/* One thread may use the sending side while another uses the receiving side. */
struct Transport {
    const TransportHooks *hooks;
    int socket; /* -1 while there is none */
    bool udp;
    int send_error; /* the errno of the last send that failed for good, or 0 */
    Buffer out;
    Buffer in;
    size_t unwanted; /* bytes of the message in hand that are to be dropped unread */
};

Transport transport_new(bool udp);
void transport_free(Transport *transport);

/* Starts to connect. Fails with errno. */
bool transport_connect(Transport *transport, const ServerAddress *address);
/* Whether connecting succeeded, once the socket polls as writable. Fails with errno. */
bool transport_confirm(const Transport *transport);
/* Closes the socket and forgets both buffers. */
void transport_drop(Transport *transport);

/* Writes a call's header, and gives a cursor for its arguments. False if `out` lacks the room for
 * the largest call. */
bool transport_begin_call(Transport *transport, const RpcCall *call, const Credential *who,
                          XdrOut *arguments);
/* Queues the call that was begun last, and returns its size. */
size_t transport_end_call(Transport *transport, uint32_t procedure, const XdrOut *arguments);
/* Returns whether the kernel took everything. A failure shows up on the receiving side. */
bool transport_flush(Transport *transport);

/* Reads what has come. Fails as the `receive` hook does. */
bool transport_fill(Transport *transport);
/* The xid of a long message of which only the start has come; false if there is none. */
bool transport_peek_long(const Transport *transport, uint32_t *xid);
/* Lets the kernel drop the middle of that long message uncopied, so that other bytes lie there. */
void transport_pass_over_middle(Transport *transport);

typedef enum Arrival { ARRIVAL_NONE, ARRIVAL_WHOLE, ARRIVAL_JOINED, ARRIVAL_GARBAGE } Arrival;
/* The next message that has come whole. It lasts until the next fill. */
Arrival transport_take(Transport *transport, Bytes *message);
