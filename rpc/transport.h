/* The one way in which nfsplay frames, sends and receives RPC messages. A transport is a channel
 * with what waits to go out and what has come in. It never blocks, and owns no loop. */
#pragma once

#include "rpc/channel.h"
#include "rpc/credential.h"

enum {
    TRANSFER_LIMIT = 1024 * 1024, /* bytes of file data in one call */
    UDP_TRANSFER_LIMIT = 32 * 1024,
};

/* A service, and how to reach it. */
typedef struct Endpoint {
    ServerAddress address;
    bool udp;
    ChannelLayer *layer; /* over TCP; may be NULL */
    RpcAuth *auth;       /* NULL for AUTH_SYS */
} Endpoint;

typedef struct Buffer {
    uint8_t *bytes;
    size_t start;
    size_t end;
} Buffer;

typedef struct Transport {
    Channel *channel; /* NULL while there is none */
    RpcAuth *auth;
    int send_error; /* the errno of the last send that failed for good, or 0 */
    Buffer out;
    Buffer in;
    size_t unwanted; /* bytes of the message in hand that are to be dropped unread */
} Transport;

Transport transport_new(void);
void transport_free(Transport *transport);

/* Starts to connect; the channel's own `connect` goes on from there. Fails with errno. */
bool transport_connect(Transport *transport, const Endpoint *endpoint);
/* Closes the channel and forgets both buffers. */
void transport_drop(Transport *transport);

/* A call that is being written. */
typedef struct OutgoingCall {
    XdrOut out; /* for its arguments */
    AuthTag tag;
} OutgoingCall;

/* Writes a call's header. False if there is no room for the largest call. */
bool transport_begin_call(Transport *transport, const RpcCall *header, const Credential *who,
                          OutgoingCall *call);
/* Wraps and queues the call that was begun last, and returns its size. */
size_t transport_end_call(Transport *transport, uint32_t procedure, OutgoingCall *call);
/* Returns whether the channel took everything. A failure shows up on the receiving side. */
bool transport_flush(Transport *transport);

/* Whether nothing looks at a message's file data on its way, so that it need not be there. */
static inline bool transport_ignores_data(const Transport *transport)
{
    return !transport->auth->wrap && !transport->channel->is_lossy;
}

/* Reads what has come. False with errno when the connection has ended, or a datagram was refused.
 */
bool transport_fill(Transport *transport);

/* Whether there is more to read, though the socket does not show it. */
static inline bool transport_is_pending(const Transport *transport)
{
    Channel *channel = transport->channel;
    return channel && channel->pending && channel->pending(channel);
}

/* The xid of a long message of which only the start has come; false if there is none. */
bool transport_peek_long(const Transport *transport, uint32_t *xid);
/* Lets the channel drop the middle of that long message uncopied, so that other bytes lie there. */
void transport_pass_over_middle(Transport *transport);

typedef enum Arrival { ARRIVAL_NONE, ARRIVAL_WHOLE, ARRIVAL_JOINED, ARRIVAL_GARBAGE } Arrival;
/* The next message that has come whole. It lasts until the next fill. */
Arrival transport_take(Transport *transport, Bytes *message);

/* Reads a reply's header, and unwraps what follows. False if it is malformed or not authentic. */
static inline bool transport_open_reply(const Transport *transport, AuthTag tag, XdrIn *in,
                                        RpcReply *header)
{
    return rpc_get_reply(in, header) && (header->outcome > RPC_SERVER_ERROR ||
                                         transport->auth->unwrap(transport->auth, tag, header, in));
}
