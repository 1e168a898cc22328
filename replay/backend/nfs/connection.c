#include "replay/backend/nfs/connection.h"

#include <sys/epoll.h>

#include "rpc/client.h"

/* A call has gone out when the write returns. If that took longer than this, the thread was set
 * aside in it, perhaps for a server on the same host that was already at work on the call. */
#define LONGEST_SEND (50 * MICROSECOND)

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
    connection->gaps.count = 0;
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

bool connections_add(Connections *all, Port *port, const Endpoint *endpoint, Nanos timeout)
{
    Connection *connection = &all->items[all->count];
    port->connections[port->count++] = all->count;
    *connection = (Connection){transport_new(), endpoint, all->count++, all->poller};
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

void connections_keep_one(Connections *all)
{
    connections_flush(all, false);
    close_from(all, 1);
    all->nfs.count = 1;
    all->nlm.count = 0;
}

void connections_free(Connections *all)
{
    close_from(all, 0);
    sender_free(&all->sender);
}

void connections_end_call(Connections *all, Connection *connection, uint32_t procedure,
                          OutgoingCall *call)
{
    all->unflushed_bytes += transport_end_call(&connection->transport, procedure, call);
    if (!connection->unflushed) {
        connection->unflushed = true;
        connection->next_unflushed = all->unflushed;
        all->unflushed = connection;
    }
}

/* What is written behind a batch of the send thread must not overtake it. */
static bool needs_sender(const Connection *connection)
{
    return (connection->gaps.count > 0 || connection->send_queue.bytes > 0) &&
           connection->transport.out.end > 0;
}

static void hand_to_sender(Connections *all, Connection *connection, bool is_measured)
{
    Buffer *out = &connection->transport.out;
    const WrittenCalls calls = {{out->bytes + out->start, out->end - out->start},
                                &connection->gaps,
                                &connection->unstamped,
                                is_measured};
    sender_add(&all->sender, &connection->send_queue, connection->transport.channel, &calls);
    out->start = out->end = connection->gaps.count = 0;
}

Nanos connections_flush(Connections *all, bool is_measured)
{
    Nanos now = clock_now();
    for (; all->unflushed; all->unflushed = all->unflushed->next_unflushed) {
        Connection *connection = all->unflushed;
        Nanos latest = now + LONGEST_SEND;
        connection->unflushed = false;
        if (needs_sender(connection))
            hand_to_sender(all, connection, is_measured);
        else
            connection_flush(connection);
        now = clock_now();
        ARRAY_EACH(xid, &connection->unstamped)
            all->sender.stamp(&all->sender, *xid, MIN(now, latest));
        connection->unstamped.count = 0;
    }
    all->unflushed_bytes = 0;
    return now;
}
