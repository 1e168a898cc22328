#include "replay/backend/nfs/connection.h"

#include <sys/epoll.h>

#include "rpc/channel_timestamps.h"
#include "rpc/client.h"

static void watch(Connection *connection, int operation, bool blocked)
{
    struct epoll_event event = {.events = EPOLLIN | (blocked ? EPOLLOUT : 0),
                                .data.ptr = connection};
    epoll_ctl(connection->poller, operation, connection->transport.channel->socket, &event);
    connection->blocked = blocked;
}

bool connection_start(Connection *connection)
{
    if (!transport_connect(&connection->transport, connection->endpoint))
        return false;
    /* A reset leaves no TIME_WAIT, which would use up the few reserved ports in a search. */
    setsockopt(connection->transport.channel->socket, SOL_SOCKET, SO_LINGER,
               &(struct linger){.l_onoff = 1}, sizeof(struct linger));
    timestamps_enable(connection->transport.channel);
    connection->state = CONNECTION_STARTING;
    connection->heard_at = clock_now();
    watch(connection, EPOLL_CTL_ADD, true);
    return true;
}

bool connection_go_on_starting(Connection *connection)
{
    Channel *channel = connection->transport.channel;
    Connecting state = channel->connect(channel);
    if (state == CONNECT_FAILED)
        return false;
    connection->state = state == CONNECT_DONE ? CONNECTION_UP : CONNECTION_STARTING;
    watch(connection, EPOLL_CTL_MOD, state == CONNECT_WANTS_WRITE);
    return true;
}

void connections_drop(Connections *all, Connection *connection)
{
    sender_withdraw(&all->sender, &connection->send_queue);
    connection->unstamped.count = 0;
    transport_drop(&connection->transport);
    connection->state = CONNECTION_DOWN;
    connection->blocked = false;
}

void connection_flush(Connection *connection)
{
    bool blocked = !transport_flush(&connection->transport);
    if (blocked != connection->blocked && connection->state == CONNECTION_UP)
        watch(connection, EPOLL_CTL_MOD, blocked);
}

bool connections_add(Connections *all, Port *port, const Endpoint *endpoint, uint32_t node,
                     Nanos timeout)
{
    Connection *connection = &all->items[all->count];
    port->connections[port->count++] = all->count;
    *connection = (Connection){transport_new(), endpoint, all->count++, all->poller, node};
    if (!connection_start(connection) ||
        !rpc_await_connection(&connection->transport, clock_now() + timeout))
        return false;
    connection->state = CONNECTION_UP;
    watch(connection, EPOLL_CTL_MOD, false);
    return true;
}

static void close_from(Connections *all, uint32_t first)
{
    for (; all->count > first; all->count--) {
        Connection *connection = &all->items[all->count - 1];
        sender_withdraw(&all->sender, &connection->send_queue);
        transport_free(&connection->transport);
        ARRAY_FREE(&connection->gaps);
        ARRAY_FREE(&connection->unstamped);
    }
}

void connections_keep(Connections *all, uint32_t count)
{
    connections_flush(all);
    close_from(all, count);
    all->nfs.count = count;
    all->nlm.count = 0;
}

void connections_free(Connections *all)
{
    close_from(all, 0);
    sender_free(&all->sender);
}

/* Takes the calls off the front of what is written. */
static void hand_to_sender(Connections *all, Connection *connection, size_t size,
                           WrittenCalls calls)
{
    Buffer *out = &connection->transport.out;
    calls.bytes = (Bytes){out->bytes + out->start, size};
    calls.unstamped = &connection->unstamped;
    calls.is_measured = *all->is_measured;
    if (size > 0)
        sender_add(&all->sender, &connection->send_queue, connection->transport.channel, &calls);
    connection->unstamped.count = 0;
    out->start += size;
    if (out->start == out->end)
        out->start = out->end = 0;
}

void connections_end_call(Connections *all, Connection *connection, OutgoingCall *call,
                          bool wants_stamp)
{
    const Buffer *out = &connection->transport.out;
    size_t earlier = out->end - out->start;
    bool lacks_data = connection->gaps.count > 0;
    size_t size = transport_end_call(&connection->transport, call, lacks_data);
    if (lacks_data)
        hand_to_sender(all, connection, earlier, (WrittenCalls){0});
    if (wants_stamp)
        ARRAY_PUSH(&connection->unstamped, call->header.xid);
    if (lacks_data)
        hand_to_sender(all, connection, size,
                       (WrittenCalls){.gaps = &connection->gaps,
                                      .auth = call->auth->covers_data ? call->auth : NULL,
                                      .tag = call->tag});
    connection->gaps.count = 0;
    all->unflushed_bytes += size;
    if (!connection->unflushed) {
        connection->unflushed = true;
        connection->next_unflushed = all->unflushed;
        all->unflushed = connection;
    }
}

Nanos connections_flush(Connections *all)
{
    for (; all->unflushed; all->unflushed = all->unflushed->next_unflushed) {
        Connection *connection = all->unflushed;
        const Buffer *out = &connection->transport.out;
        connection->unflushed = false;
        /* What is written behind a batch of the send thread must not overtake it. */
        if (connection->send_queue.bytes > 0)
            hand_to_sender(all, connection, out->end - out->start, (WrittenCalls){0});
        connection_flush(connection);
        ARRAY_EACH(xid, &connection->unstamped)
            all->sender.stamp(&all->sender, *xid, connection->transport.channel->times->sent);
        connection->unstamped.count = 0;
    }
    all->unflushed_bytes = 0;
    return clock_now();
}
