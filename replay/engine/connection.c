#include "replay/engine/connection.h"

#include <errno.h>
#include <poll.h>
#include <sys/epoll.h>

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

void connection_drop(Connection *connection)
{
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
    for (uint32_t i = 0; i < all->count; i++)
        transport_free(&all->items[i].transport);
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

void connections_flush(Connections *all)
{
    for (; all->unflushed; all->unflushed = all->unflushed->next_unflushed) {
        all->unflushed->unflushed = false;
        connection_flush(all->unflushed);
    }
    all->unflushed_bytes = 0;
}

void connections_enqueue(Connections *all, Call *call)
{
    Connection *connection = &all->items[call->request.connection];
    call->next = NULL;
    *(connection->first_waiting ? &connection->last_waiting->next : &connection->first_waiting) =
        call;
    connection->last_waiting = call;
    all->waiting++;
}

void connections_dequeue(Connections *all, const Call *call)
{
    Connection *connection = &all->items[call->request.connection];
    Call *before = NULL;
    for (Call *at = connection->first_waiting; at; before = at, at = at->next) {
        if (at != call)
            continue;
        *(before ? &before->next : &connection->first_waiting) = call->next;
        if (connection->last_waiting == call)
            connection->last_waiting = before;
        all->waiting--;
        return;
    }
}
