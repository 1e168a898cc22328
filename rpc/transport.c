#include "rpc/transport.h"

#include <errno.h>

#include "base/memory.h"
#include "rpc/framing.h"

/* Only the pages in use take memory. */
enum {
    MESSAGE_LIMIT = 2 * TRANSFER_LIMIT,
    BUFFER_SIZE = 2 * MESSAGE_LIMIT,
    MESSAGE_OVERHEAD = 16 * 1024, /* headers, handles, names and a link's target */
    PROCEDURE_AT = RPC_MARK_SIZE + 20,
    /* Reads stop this far past the message in hand, so that little has to be moved down later. */
    READ_BEYOND = 128 * 1024,
    LONG_MESSAGE = 32 * 1024,
    MESSAGE_EDGE = 4096, /* holds all that comes before, or after, the data of a READ */
};

Transport transport_new(void)
{
    return (Transport){.out.bytes = memory_resize(NULL, BUFFER_SIZE, 1),
                       .in.bytes = memory_resize(NULL, BUFFER_SIZE, 1)};
}

void transport_free(Transport *transport)
{
    transport_drop(transport);
    free(transport->out.bytes);
    free(transport->in.bytes);
}

bool transport_connect(Transport *transport, const Endpoint *endpoint)
{
    Channel *channel = (endpoint->udp ? channel_open_udp : channel_open_tcp)(&endpoint->address);
    transport->channel =
        channel && endpoint->layer ? endpoint->layer->open(endpoint->layer, channel) : channel;
    transport->auth = endpoint->auth ? endpoint->auth : rpc_auth_sys();
    transport->tap = endpoint->tap;
    return channel != NULL;
}

void transport_drop(Transport *transport)
{
    if (transport->channel)
        transport->channel->close(transport->channel);
    transport->channel = NULL;
    transport->unwanted = 0;
    transport->out.start = transport->out.end = transport->in.start = transport->in.end = 0;
}

bool transport_explain(const Transport *transport, const char *context, Error *error)
{
    if (transport->channel && transport->channel->failure) {
        *error = *transport->channel->failure;
        return false;
    }
    return errno == ECONNRESET ? error_set(error, "the server closed the connection")
                               : error_system(error, "%s", context);
}

bool transport_begin_call(Transport *transport, OutgoingCall *call)
{
    size_t start = transport->out.end + RPC_MARK_SIZE;
    if (start + TRANSFER_LIMIT + MESSAGE_OVERHEAD > BUFFER_SIZE)
        return false;
    call->out = xdr_writer(transport->out.bytes + start, BUFFER_SIZE - start);
    bool begun = call->auth->begin(call->auth, &call->out, &call->header, call->who, &call->tag);
    call->arguments = call->out.at;
    return begun;
}

static void show_to_tap(const Transport *transport, TappedMessage message)
{
    message.socket = transport->channel->socket;
    message.is_datagram = transport->channel->is_lossy;
    message.time = message.time ? message.time : clock_now();
    transport->tap->see(transport->tap, &message);
}

static void tap_call(const Transport *transport, const OutgoingCall *call)
{
    uint8_t head[2 * RPC_AUTH_LIMIT];
    XdrOut out = xdr_writer(head, sizeof head);
    rpc_put_call(&out, &call->header, call->who);
    show_to_tap(transport, (TappedMessage){.is_call = true,
                                           .head = {head, (size_t)(out.at - head)},
                                           .rest = {call->arguments,
                                                    (size_t)(call->out.at - call->arguments)}});
}

void transport_tap_reply(const Transport *transport, const IncomingReply *reply)
{
    uint8_t head[RPC_AUTH_LIMIT];
    TappedMessage message = {.time = transport->channel->times->received, .rest = reply->message};
    if (reply->is_sound && reply->tags[0]) {
        XdrOut out = xdr_writer(head, sizeof head);
        rpc_put_reply(&out, &reply->header);
        message.head = (Bytes){head, (size_t)(out.at - head)};
        message.rest = (Bytes){reply->results.at, xdr_left(&reply->results)};
    }
    show_to_tap(transport, message);
}

/* A call that cannot be wrapped is never sent, and so is like one that was lost. */
size_t transport_end_call(Transport *transport, OutgoingCall *call, bool lacks_data)
{
    RpcAuth *auth = call->auth;
    uint8_t *mark = transport->out.bytes + transport->out.end;
    xdr_patch32(mark + PROCEDURE_AT, call->header.procedure);
    if (transport->tap)
        tap_call(transport, call);
    if (auth->wrap && !(lacks_data && auth->covers_data) &&
        !auth->wrap(auth, call->tag, mark + RPC_MARK_SIZE, &call->out))
        return 0;
    size_t size = (size_t)(call->out.at - mark);
    xdr_patch32(mark, RPC_LAST_FRAGMENT | (uint32_t)(size - RPC_MARK_SIZE));
    transport->out.end += size;
    return size;
}

bool transport_flush(Transport *transport)
{
    Buffer *buffer = &transport->out;
    Channel *channel = transport->channel;
    while (buffer->start < buffer->end) {
        uint8_t *start = buffer->bytes + buffer->start;
        ssize_t sent =
            channel->write(channel, &(struct iovec){start, buffer->end - buffer->start}, 1, false);
        if (sent < 0 && (errno == EAGAIN || errno == EINTR))
            return false;
        if (sent < 0)
            transport->send_error = errno;
        if (sent < 0 && !channel->is_lossy) {
            shutdown(channel->socket, SHUT_RDWR);
            return false;
        }
        /* A datagram that fails is one more lost one. */
        buffer->start += sent < 0 ? RPC_MARK_SIZE + rpc_mark_size(start) : (size_t)sent;
    }
    buffer->start = buffer->end = 0;
    return true;
}

static bool read_bytes(Transport *transport, size_t size, bool unwanted)
{
    Buffer *buffer = &transport->in;
    ssize_t got = transport->channel->read(
        transport->channel, (struct iovec){buffer->bytes + buffer->end, size}, unwanted);
    buffer->end += (size_t)MAX(got, 0);
    transport->unwanted -= unwanted ? (size_t)MAX(got, 0) : 0;
    return got >= 0 || errno == EAGAIN || errno == EINTR;
}

static size_t bytes_to_read(const Transport *transport)
{
    const Buffer *buffer = &transport->in;
    size_t whole = buffer->end >= RPC_MARK_SIZE ? rpc_mark_size(buffer->bytes) + RPC_MARK_SIZE : 0;
    size_t reach = MAX(whole, buffer->end) +
                   (whole > LONG_MESSAGE && whole > buffer->end ? MESSAGE_EDGE : READ_BEYOND);
    return (transport->channel->is_lossy ? BUFFER_SIZE : MIN(reach, BUFFER_SIZE)) - buffer->end;
}

bool transport_fill(Transport *transport)
{
    Buffer *buffer = &transport->in;
    if (buffer->start > 0)
        memmove(buffer->bytes, buffer->bytes + buffer->start, buffer->end - buffer->start);
    *buffer = (Buffer){buffer->bytes, 0, buffer->end - buffer->start};
    if (transport->unwanted > 0 && !read_bytes(transport, transport->unwanted, true))
        return false;
    return transport->unwanted > 0 || read_bytes(transport, bytes_to_read(transport), false);
}

/* How much of the first message in the buffer is yet to come, before its last edge. */
static size_t middle_to_come(const Buffer *buffer)
{
    size_t held = buffer->end - buffer->start;
    if (held < MESSAGE_EDGE)
        return 0;
    uint32_t mark = rpc_mark_at(buffer->bytes + buffer->start);
    size_t whole = (mark & ~RPC_LAST_FRAGMENT) + RPC_MARK_SIZE;
    return (mark & RPC_LAST_FRAGMENT) && whole <= MESSAGE_LIMIT && whole > held + LONG_MESSAGE
               ? whole - held - MESSAGE_EDGE
               : 0;
}

bool transport_peek_long(const Transport *transport, uint32_t *xid)
{
    if (transport->unwanted > 0 || middle_to_come(&transport->in) == 0 ||
        !transport_takes_late_data(transport) || transport->auth->covers_data)
        return false;
    XdrIn in =
        xdr_reader((Bytes){transport->in.bytes + transport->in.start + RPC_MARK_SIZE, sizeof *xid});
    *xid = xdr_get32(&in);
    return true;
}

void transport_pass_over_middle(Transport *transport)
{
    transport->unwanted = middle_to_come(&transport->in);
}

Arrival transport_take(Transport *transport, Bytes *message)
{
    Buffer *buffer = &transport->in;
    size_t consumed;
    RpcFraming framing = rpc_take_record(buffer->bytes + buffer->start, buffer->end - buffer->start,
                                         MESSAGE_LIMIT, message, &consumed);
    if (framing != RPC_FRAME_WHOLE)
        return framing == RPC_FRAME_PARTIAL ? ARRIVAL_NONE : ARRIVAL_GARBAGE;
    buffer->start += consumed;
    return consumed > message->size + RPC_MARK_SIZE ? ARRIVAL_JOINED : ARRIVAL_WHOLE;
}
