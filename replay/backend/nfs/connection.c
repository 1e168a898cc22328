#include "replay/backend/nfs/connection.h"

#include <errno.h>
#include <poll.h>
#include <sys/epoll.h>

/* A call has gone out when send() returns. If that took longer than this, the thread was set aside
 * in it, perhaps for a server on the same host that was already at work on the call. */
#define LONGEST_SEND (50 * MICROSECOND)

static void watch(Connection *connection, int operation, bool blocked)
{
    struct epoll_event event = {.events = EPOLLIN | (blocked ? EPOLLOUT : 0),
                                .data.ptr = connection};
    epoll_ctl(connection->poller, operation, connection->transport.socket, &event);
    connection->blocked = blocked;
}

bool connection_start(Connection *connection)
{
    if (!transport_connect(&connection->transport, connection->address))
        return false;
    /* A reset leaves no TIME_WAIT, which would use up the few reserved ports in a search. */
    setsockopt(connection->transport.socket, SOL_SOCKET, SO_LINGER, &(struct linger){.l_onoff = 1},
               sizeof(struct linger));
    connection->state = CONNECTION_STARTING;
    connection->heard_at = clock_now();
    watch(connection, EPOLL_CTL_ADD, true);
    return true;
}

bool connection_confirm(Connection *connection)
{
    if (!transport_confirm(&connection->transport))
        return false;
    connection->state = CONNECTION_UP;
    watch(connection, EPOLL_CTL_MOD, false);
    return true;
}

void connections_drop(Connections *all, Connection *connection)
{
    sender_withdraw(&all->sender, &connection->freight);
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

bool connections_add(Connections *all, Port *port, const ServerAddress *address, bool udp,
                     Nanos timeout)
{
    Connection *connection = &all->items[all->count];
    port->connections[port->count++] = all->count;
    *connection = (Connection){transport_new(udp), address, all->count++, all->poller};
    if (!connection_start(connection))
        return false;
    struct pollfd socket = {.fd = connection->transport.socket, .events = POLLOUT};
    int ready = poll(&socket, 1, (int)MIN(timeout / MILLISECOND + 1, INT32_MAX));
    if (ready == 0)
        errno = ETIMEDOUT;
    return ready > 0 && connection_confirm(connection);
}

void connections_free(Connections *all)
{
    for (uint32_t i = 0; i < all->count; i++) {
        sender_withdraw(&all->sender, &all->items[i].freight);
        transport_free(&all->items[i].transport);
        ARRAY_FREE(&all->items[i].gaps);
    }
    sender_free(&all->sender);
}

void connections_end_call(Connections *all, Connection *connection, uint32_t procedure,
                          const XdrOut *arguments)
{
    all->unflushed_bytes += transport_end_call(&connection->transport, procedure, arguments);
    if (!connection->unflushed) {
        connection->unflushed = true;
        connection->next_unflushed = all->unflushed;
        all->unflushed = connection;
    }
}

static bool must_ship(const Connection *connection)
{
    return (connection->gaps.count > 0 || connection->freight.bytes > 0) &&
           connection->transport.out.end > 0;
}

static void ship(Connections *all, Connection *connection)
{
    Buffer *out = &connection->transport.out;
    sender_ship(&all->sender, &connection->freight, connection->transport.socket,
                (Bytes){out->bytes, out->end}, &connection->gaps, connection->unstamped);
    out->end = connection->gaps.count = 0;
}

void connections_flush(Connections *all, bool alone)
{
    for (Nanos before = clock_now(); all->unflushed;
         all->unflushed = all->unflushed->next_unflushed) {
        Connection *connection = all->unflushed;
        connection->unflushed = false;
        if (must_ship(connection))
            ship(all, connection);
        else
            connection_flush(connection);
        Nanos after = clock_now();
        for (Call *call = connection->unstamped; call; call = call->next_unstamped) {
            call->sent = MIN(after, before + LONGEST_SEND);
            call->alone = alone;
        }
        connection->unstamped = NULL;
        before = after;
    }
    all->unflushed_bytes = 0;
}

void connections_enqueue(Connections *all, Call *call)
{
    call->state = CALL_WAITING;
    call_list_append(&all->items[call->request.connection].waiting, call);
    all->waiting++;
}

void connections_dequeue(Connections *all, const Call *call)
{
    call_list_remove(&all->items[call->request.connection].waiting, call);
    all->waiting--;
}
