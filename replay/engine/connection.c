#include "replay/engine/connection.h"

#include <errno.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "base/memory.h"
#include "nfs/rpc.h"

/* Both ends of a datagram socket are kept as a stream with record marks, so that all else is the
 * same for TCP and UDP. Only the pages in use take memory. */
enum {
    MESSAGE_LIMIT = 2 * TRANSFER_LIMIT,
    BUFFER_SIZE = 2 * MESSAGE_LIMIT,
    DATAGRAM_LIMIT = 64 * 1024,
    DATAGRAM_BATCH = 64,
    /* Reads stop this far past the message in hand, so that little has to be moved down later. */
    READ_BEYOND = 128 * 1024,
    LONG_MESSAGE = 32 * 1024,
    MESSAGE_EDGE = 4096, /* holds all that comes before, or after, the data of a READ */
};

Connection *connection_new(int poller, bool udp)
{
    Connection *connection = NEW(Connection);
    *connection = (Connection){.socket = -1, .poller = poller, .udp = udp};
    connection->out.bytes = memory_resize(NULL, BUFFER_SIZE, 1);
    connection->in.bytes = memory_resize(NULL, BUFFER_SIZE, 1);
    return connection;
}

void connection_free(Connection *connection)
{
    connection_drop(connection);
    free(connection->out.bytes);
    free(connection->in.bytes);
    free(connection);
}

static void watch(Connection *connection, int operation, bool blocked)
{
    struct epoll_event event = {.events = EPOLLIN | (blocked ? EPOLLOUT : 0),
                                .data.ptr = connection};
    epoll_ctl(connection->poller, operation, connection->socket, &event);
    connection->blocked = blocked;
}

bool connection_start(Connection *connection, const ServerAddress *address)
{
    connection->socket = target_socket(address, connection->udp);
    if (connection->socket < 0)
        return false;
    if (connection->udp)
        setsockopt(connection->socket, SOL_SOCKET, SO_RCVBUF, &(int){BUFFER_SIZE}, sizeof(int));
    connection->state = CONNECTION_STARTING;
    watch(connection, EPOLL_CTL_ADD, true);
    return true;
}

bool connection_confirm(Connection *connection)
{
    int failure = 0;
    getsockopt(connection->socket, SOL_SOCKET, SO_ERROR, &failure, &(socklen_t){sizeof failure});
    errno = failure;
    if (failure)
        return false;
    connection->state = CONNECTION_UP;
    watch(connection, EPOLL_CTL_MOD, false);
    return true;
}

void connection_drop(Connection *connection)
{
    if (connection->socket >= 0) {
        /* A reset leaves no TIME_WAIT, which would use up the few reserved ports in a search. */
        setsockopt(connection->socket, SOL_SOCKET, SO_LINGER, &(struct linger){.l_onoff = 1},
                   sizeof(struct linger));
        close(connection->socket);
    }
    connection->socket = -1;
    connection->state = CONNECTION_DOWN;
    connection->blocked = false;
    connection->unwanted = 0;
    connection->out.start = connection->out.end = connection->in.start = connection->in.end = 0;
}

bool connection_begin_message(Connection *connection, size_t size, XdrOut *out)
{
    Buffer *buffer = &connection->out;
    if (connection->state != CONNECTION_UP || connection->blocked ||
        size + RPC_MARK_SIZE > BUFFER_SIZE - buffer->end)
        return false;
    *out = xdr_writer(buffer->bytes + buffer->end + RPC_MARK_SIZE,
                      BUFFER_SIZE - buffer->end - RPC_MARK_SIZE);
    return true;
}

void connection_end_message(Connection *connection, const XdrOut *out)
{
    uint8_t *mark = connection->out.bytes + connection->out.end;
    xdr_patch32(mark, RPC_LAST_FRAGMENT | (uint32_t)(out->at - mark - RPC_MARK_SIZE));
    connection->out.end += (size_t)(out->at - mark);
}

static size_t marked_size(const uint8_t *mark)
{
    XdrIn in = xdr_reader((Bytes){mark, RPC_MARK_SIZE});
    return xdr_get32(&in) & ~RPC_LAST_FRAGMENT;
}

/* Returns how much of the buffer is dealt with. A datagram that fails is one more lost one. */
static ssize_t send_datagrams(const Connection *connection)
{
    struct mmsghdr messages[DATAGRAM_BATCH];
    struct iovec parts[DATAGRAM_BATCH];
    const Buffer *buffer = &connection->out;
    unsigned count = 0;
    for (size_t at = buffer->start; at < buffer->end && count < DATAGRAM_BATCH; count++) {
        parts[count] =
            (struct iovec){buffer->bytes + at + RPC_MARK_SIZE, marked_size(buffer->bytes + at)};
        messages[count] = (struct mmsghdr){.msg_hdr = {.msg_iov = &parts[count], .msg_iovlen = 1}};
        at += RPC_MARK_SIZE + parts[count].iov_len;
    }
    int sent = sendmmsg(connection->socket, messages, count, MSG_DONTWAIT);
    if (count == 0 || (sent < 0 && errno == EAGAIN))
        return -1;
    const struct iovec *last = &parts[MAX(sent, 1) - 1];
    return (uint8_t *)last->iov_base + last->iov_len - (buffer->bytes + buffer->start);
}

void connection_flush(Connection *connection)
{
    Buffer *buffer = &connection->out;
    while (buffer->start < buffer->end) {
        ssize_t sent = connection->udp
                           ? send_datagrams(connection)
                           : send(connection->socket, buffer->bytes + buffer->start,
                                  buffer->end - buffer->start, MSG_DONTWAIT | MSG_NOSIGNAL);
        if (sent < 0 && errno != EAGAIN && errno != EINTR)
            shutdown(connection->socket, SHUT_RDWR);
        if (sent < 0)
            break;
        buffer->start += (size_t)sent;
    }
    bool blocked = buffer->start < buffer->end;
    if (!blocked)
        buffer->start = buffer->end = 0;
    if (blocked != connection->blocked && connection->state == CONNECTION_UP)
        watch(connection, EPOLL_CTL_MOD, blocked);
}

static bool receive_datagrams(Connection *connection)
{
    Buffer *buffer = &connection->in;
    for (unsigned count = 0;
         count < DATAGRAM_BATCH && BUFFER_SIZE - buffer->end > 2 * (size_t)DATAGRAM_LIMIT;
         count++) {
        uint8_t *mark = buffer->bytes + buffer->end;
        ssize_t got = recv(connection->socket, mark + RPC_MARK_SIZE, DATAGRAM_LIMIT, MSG_DONTWAIT);
        if (got < 0)
            break;
        xdr_patch32(mark, RPC_LAST_FRAGMENT | (uint32_t)got);
        buffer->end += RPC_MARK_SIZE + (size_t)got;
    }
    return true;
}

/* False when the connection has ended. */
static bool receive_stream(Connection *connection, size_t size, int flags)
{
    Buffer *buffer = &connection->in;
    ssize_t got = recv(connection->socket, buffer->bytes + buffer->end, size, MSG_DONTWAIT | flags);
    if (got == 0)
        errno = ECONNRESET;
    buffer->end += (size_t)MAX(got, 0);
    if (flags & MSG_TRUNC)
        connection->unwanted -= (size_t)MAX(got, 0);
    return got > 0 || errno == EAGAIN || errno == EINTR;
}

bool connection_fill(Connection *connection)
{
    Buffer *buffer = &connection->in;
    if (buffer->start > 0)
        memmove(buffer->bytes, buffer->bytes + buffer->start, buffer->end - buffer->start);
    *buffer = (Buffer){buffer->bytes, 0, buffer->end - buffer->start};
    if (connection->udp)
        return receive_datagrams(connection);
    if (connection->unwanted > 0 && !receive_stream(connection, connection->unwanted, MSG_TRUNC))
        return false;
    if (connection->unwanted > 0)
        return true;

    size_t whole = buffer->end >= RPC_MARK_SIZE ? marked_size(buffer->bytes) + RPC_MARK_SIZE : 0;
    size_t reach = MAX(whole, buffer->end) +
                   (whole > LONG_MESSAGE && whole > buffer->end ? MESSAGE_EDGE : READ_BEYOND);
    return receive_stream(connection, MIN(reach, BUFFER_SIZE) - buffer->end, 0);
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

bool connection_peek_long(const Connection *connection, uint32_t *xid)
{
    if (connection->unwanted > 0 || middle_to_come(&connection->in) == 0)
        return false;
    XdrIn in = xdr_reader(
        (Bytes){connection->in.bytes + connection->in.start + RPC_MARK_SIZE, sizeof *xid});
    *xid = xdr_get32(&in);
    return true;
}

void connection_pass_over_middle(Connection *connection)
{
    connection->unwanted = middle_to_come(&connection->in);
}

Arrival connection_take(Connection *connection, Bytes *message)
{
    Buffer *buffer = &connection->in;
    size_t consumed;
    RpcFraming framing = rpc_take_record(buffer->bytes + buffer->start, buffer->end - buffer->start,
                                         MESSAGE_LIMIT, message, &consumed);
    if (framing != RPC_FRAME_WHOLE)
        return framing == RPC_FRAME_PARTIAL ? ARRIVAL_NONE : ARRIVAL_GARBAGE;
    buffer->start += consumed;
    return consumed > message->size + RPC_MARK_SIZE ? ARRIVAL_JOINED : ARRIVAL_WHOLE;
}
