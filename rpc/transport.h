/* The one way in which nfsplay frames, sends and receives RPC messages. A transport is a channel
 * with what waits to go out and what has come in. It never blocks, and owns no loop. */
#pragma once

#include "rpc/channel.h"
#include "rpc/credential.h"
#include "rpc/message_tap.h"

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
    MessageTap *tap;     /* may be NULL */
} Endpoint;

typedef struct Buffer {
    uint8_t *bytes;
    size_t start;
    size_t end;
} Buffer;

typedef struct Transport {
    Channel *channel; /* NULL while there is none */
    RpcAuth *auth;
    MessageTap *tap;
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

/* Why it failed, after errno has said that it did. Returns false. */
bool transport_explain(const Transport *transport, const char *context, Error *error);

/* A call that is being written. The caller sets the first three. */
typedef struct OutgoingCall {
    RpcCall header; /* its procedure may be set until the call is ended */
    const Credential *who;
    RpcAuth *auth;
    XdrOut out; /* for its arguments */
    AuthTag tag;
    const uint8_t *arguments;
} OutgoingCall;

/* Writes a call's header. False if there is no room for the largest call, or its credential makes
 * it wait. */
bool transport_begin_call(Transport *transport, OutgoingCall *call);
/* Queues the call that was begun last, and returns its size. One whose data is yet to be made is
 * left unwrapped, if wrapping would look at that. */
size_t transport_end_call(Transport *transport, OutgoingCall *call, bool lacks_data);
/* Returns whether the channel took everything. A failure shows up on the receiving side. */
bool transport_flush(Transport *transport);

/* Whether a call may be ended before its file data is there. */
static inline bool transport_takes_late_data(const Transport *transport)
{
    return !transport->tap && !transport->channel->is_lossy;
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

/* A reply on its way to the decoder. The caller sets `message` and `tags`. */
typedef struct IncomingReply {
    Bytes message;
    AuthTag tags[2]; /* of the call as it was last sent, and as it was sent before; or 0 */
    bool is_sound;   /* well formed and authentic */
    RpcReply header;
    XdrIn results; /* in clear */
} IncomingReply;

static inline void rpc_open_reply(RpcAuth *auth, IncomingReply *reply)
{
    XdrIn *in = &reply->results;
    *in = xdr_reader(reply->message);
    reply->is_sound = rpc_get_reply(in, &reply->header) &&
                      (reply->header.outcome > RPC_SERVER_ERROR ||
                       auth->unwrap(auth, reply->tags[0], &reply->header, in) ||
                       (reply->tags[1] && auth->unwrap(auth, reply->tags[1], &reply->header, in)));
}

/* For a transport with a tap. A reply that was not opened, or is not sound, is shown as it came. */
void transport_tap_reply(const Transport *transport, const IncomingReply *reply);
