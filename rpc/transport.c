#include "rpc/transport.h"

#include <errno.h>
#include <unistd.h>

#include "base/memory.h"

/* Datagrams are buffered as a stream with record marks, so that all else is the same
 * for TCP and UDP. Only the pages in use take memory. */
enum {
    MESSAGE_LIMIT = 2 * TRANSFER_LIMIT,
    BUFFER_SIZE = 2 * MESSAGE_LIMIT,
    MESSAGE_OVERHEAD = 16 * 1024, /* headers, handles, names and a link's target */
    PROCEDURE_AT = RPC_MARK_SIZE + 20,
    DATAGRAM_LIMIT = 64 * 1024,
    DATAGRAM_BATCH = 64,
    /* Reads stop this far past the message in hand, so that little has to be moved down later. */
    READ_BEYOND = 128 * 1024,
    LONG_MESSAGE = 32 * 1024,
    MESSAGE_EDGE = 4096, /* holds all that comes before, or after, the data of a READ */
};

static size_t marked_size(const uint8_t *mark)
{
    XdrIn in = xdr_reader((Bytes){mark, RPC_MARK_SIZE});
    return xdr_get32(&in) & ~RPC_LAST_FRAGMENT;
}

/* Returns how much of the buffer is dealt with. A datagram that fails is one more lost one. */
static ssize_t send_datagrams(Transport *transport)
{
    struct mmsghdr messages[DATAGRAM_BATCH];
    struct iovec parts[DATAGRAM_BATCH];
    const Buffer *buffer = &transport->out;
    unsigned count = 0;
    for (size_t at = buffer->start; at < buffer->end && count < DATAGRAM_BATCH; count++) {
        parts[count] =
            (struct iovec){buffer->bytes + at + RPC_MARK_SIZE, marked_size(buffer->bytes + at)};
        messages[count] = (struct mmsghdr){.msg_hdr = {.msg_iov = &parts[count], .msg_iovlen = 1}};
        at += RPC_MARK_SIZE + parts[count].iov_len;
    }
    int sent = sendmmsg(transport->socket, messages, count, MSG_DONTWAIT);
    if (count == 0 || (sent < 0 && errno == EAGAIN))
        return -1;
    if (sent < 0)
        transport->send_error = errno;
    const struct iovec *last = &parts[MAX(sent, 1) - 1];
    return (uint8_t *)last->iov_base + last->iov_len - (buffer->bytes + buffer->start);
}

static ssize_t send_stream(Transport *transport)
{
    const Buffer *buffer = &transport->out;
    return send(transport->socket, buffer->bytes + buffer->start, buffer->end - buffer->start,
                MSG_DONTWAIT | MSG_NOSIGNAL);
}

static bool receive_datagrams(Transport *transport)
{
    Buffer *buffer = &transport->in;
    for (unsigned count = 0;
         count < DATAGRAM_BATCH && BUFFER_SIZE - buffer->end > 2 * (size_t)DATAGRAM_LIMIT;
         count++) {
        uint8_t *mark = buffer->bytes + buffer->end;
        ssize_t got = recv(transport->socket, mark + RPC_MARK_SIZE, DATAGRAM_LIMIT, MSG_DONTWAIT);
        if (got < 0)
            return errno == EAGAIN || errno == EINTR;
        xdr_patch32(mark, RPC_LAST_FRAGMENT | (uint32_t)got);
        buffer->end += RPC_MARK_SIZE + (size_t)got;
    }
    return true;
}

static bool receive_bytes(Transport *transport, size_t size, int flags)
{
    Buffer *buffer = &transport->in;
    ssize_t got = recv(transport->socket, buffer->bytes + buffer->end, size, MSG_DONTWAIT | flags);
    if (got == 0)
        errno = ECONNRESET;
    buffer->end += (size_t)MAX(got, 0);
    if (flags & MSG_TRUNC)
        transport->unwanted -= (size_t)MAX(got, 0);
    return got > 0 || errno == EAGAIN || errno == EINTR;
}

static bool receive_stream(Transport *transport)
{
    const Buffer *buffer = &transport->in;
    if (transport->unwanted > 0 && !receive_bytes(transport, transport->unwanted, MSG_TRUNC))
        return false;
    if (transport->unwanted > 0)
        return true;

    size_t whole = buffer->end >= RPC_MARK_SIZE ? marked_size(buffer->bytes) + RPC_MARK_SIZE : 0;
    size_t reach = MAX(whole, buffer->end) +
                   (whole > LONG_MESSAGE && whole > buffer->end ? MESSAGE_EDGE : READ_BEYOND);
    return receive_bytes(transport, MIN(reach, BUFFER_SIZE) - buffer->end, 0);
}

Transport transport_new(bool udp)
{
    static const TransportHooks stream = {send_stream, receive_stream};
    static const TransportHooks datagrams = {send_datagrams, receive_datagrams};
    return (Transport){.hooks = udp ? &datagrams : &stream,
                       .socket = -1,
                       .udp = udp,
                       .out.bytes = memory_resize(NULL, BUFFER_SIZE, 1),
                       .in.bytes = memory_resize(NULL, BUFFER_SIZE, 1)};
}

void transport_free(Transport *transport)
{
    transport_drop(transport);
    free(transport->out.bytes);
    free(transport->in.bytes);
}

bool transport_connect(Transport *transport, const ServerAddress *address)
{
    transport->socket = target_socket(address, transport->udp);
    if (transport->socket >= 0 && transport->udp)
        setsockopt(transport->socket, SOL_SOCKET, SO_RCVBUF, &(int){BUFFER_SIZE}, sizeof(int));
    return transport->socket >= 0;
}

bool transport_confirm(const Transport *transport)
{
    int failure = 0;
    getsockopt(transport->socket, SOL_SOCKET, SO_ERROR, &failure, &(socklen_t){sizeof failure});
    errno = failure;
    return failure == 0;
}

void transport_drop(Transport *transport)
{
    if (transport->socket >= 0)
        close(transport->socket);
    transport->socket = -1;
    transport->unwanted = 0;
    transport->out.start = transport->out.end = transport->in.start = transport->in.end = 0;
}

bool transport_begin_call(Transport *transport, const RpcCall *call, const Credential *who,
                          XdrOut *arguments)
{
    size_t start = transport->out.end + RPC_MARK_SIZE;
    if (start + TRANSFER_LIMIT + MESSAGE_OVERHEAD > BUFFER_SIZE)
        return false;
    *arguments = xdr_writer(transport->out.bytes + start, BUFFER_SIZE - start);
    rpc_put_call(arguments, call, who);
    return true;
}

size_t transport_end_call(Transport *transport, uint32_t procedure, const XdrOut *arguments)
{
    uint8_t *mark = transport->out.bytes + transport->out.end;
    size_t size = (size_t)(arguments->at - mark);
    xdr_patch32(mark, RPC_LAST_FRAGMENT | (uint32_t)(size - RPC_MARK_SIZE));
    xdr_patch32(mark + PROCEDURE_AT, procedure);
    transport->out.end += size;
    return size;
}

bool transport_flush(Transport *transport)
{
    Buffer *buffer = &transport->out;
    while (buffer->start < buffer->end) {
        ssize_t sent = transport->hooks->send(transport);
        if (sent < 0 && errno != EAGAIN && errno != EINTR) {
            transport->send_error = errno;
            shutdown(transport->socket, SHUT_RDWR);
        }
        if (sent < 0)
            return false;
        buffer->start += (size_t)sent;
    }
    buffer->start = buffer->end = 0;
    return true;
}

bool transport_fill(Transport *transport)
{
    Buffer *buffer = &transport->in;
    if (buffer->start > 0)
        memmove(buffer->bytes, buffer->bytes + buffer->start, buffer->end - buffer->start);
    *buffer = (Buffer){buffer->bytes, 0, buffer->end - buffer->start};
    return transport->hooks->receive(transport);
}

/* How much of the first message in the buffer is yet to come, before its last edge. */
static size_t middle_to_come(const Buffer *buffer)
{
    size_t held = buffer->end - buffer->start;
    if (held < MESSAGE_EDGE)
        return 0;
    XdrIn in = xdr_reader((Bytes){buffer->bytes + buffer->start, held});
    uint32_t mark = xdr_get32(&in);
    size_t whole = (mark & ~RPC_LAST_FRAGMENT) + RPC_MARK_SIZE;
    return (mark & RPC_LAST_FRAGMENT) && whole <= MESSAGE_LIMIT && whole > held + LONG_MESSAGE
               ? whole - held - MESSAGE_EDGE
               : 0;
}

bool transport_peek_long(const Transport *transport, uint32_t *xid)
{
    if (transport->unwanted > 0 || middle_to_come(&transport->in) == 0)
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
