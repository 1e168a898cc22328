/* TCP connections. One that does not read its replies is not read from, which bounds its memory. */
#include "rpc/framing.h"
#include "tools/server/loop.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <unistd.h>

enum {
    CALL_LIMIT = SERVER_IO_LIMIT + 64 * 1024, /* with room for the marks of many fragments */
    HELD_LIMIT_EACH = 4 * 1024 * 1024,
    NEXT_HEADER_SIZE = 512,
};

static ServerConnection *free_slot(Server *server)
{
    ARRAY_EACH(connection, &server->connections)
        if (connection->number == 0)
            return connection;
    if (server->connections.count == CONNECTION_LIMIT)
        return NULL;
    ARRAY_PUSH(&server->connections, (ServerConnection){0});
    return &server->connections.items[server->connections.count - 1];
}

static bool adopt(Server *server, int socket)
{
    ServerConnection *connection = free_slot(server);
    if (!connection)
        return false;
    server->serial = server->serial % UINT32_MAX + 1;
    uint64_t index = (uint64_t)(connection - server->connections.items);
    struct epoll_event event = {EPOLLIN, {.u64 = (uint64_t)server->serial << 32 | index}};
    if (epoll_ctl(server->epoll, EPOLL_CTL_ADD, socket, &event) != 0)
        return false;
    setsockopt(socket, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    *connection =
        (ServerConnection){.number = event.data.u64, .socket = socket, .watched = EPOLLIN};
    return true;
}

void stream_accept(Server *server)
{
    for (;;) {
        int socket = accept4(server->listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (socket < 0 && errno != ECONNABORTED)
            return;
        if (socket >= 0 && !adopt(server, socket))
            close(socket);
    }
}

ServerConnection *stream_find(Server *server, uint64_t number)
{
    ServerConnection *connection = &server->connections.items[(uint32_t)number];
    return connection->number == number ? connection : NULL;
}

static void set_stalled(Server *server, ServerConnection *connection, bool stalled)
{
    server->stalled_count -= connection->stalled;
    server->stalled_count += stalled;
    connection->stalled = stalled;
}

static void close_connection(Server *server, ServerConnection *connection)
{
    set_stalled(server, connection, false);
    epoll_ctl(server->epoll, EPOLL_CTL_DEL, connection->socket, NULL); /* a child may share it */
    close(connection->socket);
    fifo_free(&connection->calls);
    fifo_free(&connection->unsent);
    connection->number = 0;
    /* The listener is edge-triggered: wake it, in case it ran out of descriptors. */
    struct epoll_event event = {EPOLLIN | EPOLLET, {.u64 = EVENT_LISTENER}};
    epoll_ctl(server->epoll, EPOLL_CTL_MOD, server->listener, &event);
}

void stream_close_all(Server *server)
{
    ARRAY_EACH(connection, &server->connections)
        if (connection->number != 0)
            close_connection(server, connection);
    ARRAY_FREE(&server->connections);
}

/* Returns how much the socket took. A broken one takes all, and is then finished. */
static size_t send_some(ServerConnection *connection, const uint8_t *bytes, size_t size)
{
    ssize_t sent = send(connection->socket, bytes, size, MSG_NOSIGNAL);
    if (sent >= 0 || errno == EAGAIN)
        return (size_t)MAX(sent, 0);
    connection->deaf = connection->finished = true;
    return size;
}

static void send_batch(ServerConnection *connection, const uint8_t *batch, size_t size)
{
    size_t sent = size > 0 ? send_some(connection, batch, size) : 0;
    if (sent < size)
        fifo_append(&connection->unsent, (Bytes){batch + sent, size - sent});
}

static bool must_stall(const Server *server, const ServerConnection *connection)
{
    return server_queue_is_full(server) ||
           workers_have_plenty(&server->workers, connection->held_count, connection->held_bytes,
                               HELD_LIMIT_EACH);
}

static void hold(Server *server, ServerConnection *connection, Bytes reply)
{
    workers_hold(
        &server->workers,
        &(HeldReply){.arrival = server->arrival, .connection = connection->number, .reply = reply});
    connection->held_count++;
    connection->held_bytes += reply.size;
    set_stalled(server, connection, must_stall(server, connection));
}

void stream_deliver(ServerConnection *connection, Bytes reply)
{
    fifo_append(&connection->unsent, reply);
    connection->held_count--;
    connection->held_bytes -= reply.size;
}

static bool take_call(ServerConnection *connection, Bytes *call)
{
    Fifo *calls = &connection->calls;
    if (connection->deaf || connection->stalled || fifo_size(calls) == 0)
        return false;
    size_t consumed = 0;
    RpcFraming framing =
        rpc_take_record(fifo_front(calls), fifo_size(calls), CALL_LIMIT, call, &consumed);
    connection->deaf = framing == RPC_FRAME_TOO_LARGE;
    fifo_drop(calls, consumed);
    return framing == RPC_FRAME_WHOLE;
}

static void answer_calls(Server *server, ServerConnection *connection)
{
    size_t batched = 0;
    for (Bytes call; fifo_size(&connection->unsent) == 0 && take_call(connection, &call);) {
        ServiceAnswer answer =
            service_answer_stream(&server->service, call, server->replies + batched);
        connection->deaf = answer.hang_up;
        if (!server_queues(server))
            batched += answer.size;
        else if (answer.size > 0)
            hold(server, connection, (Bytes){server->replies, answer.size});
        if (batched >= BATCH_SIZE) {
            send_batch(connection, server->replies, batched);
            batched = 0;
        }
    }
    send_batch(connection, server->replies, batched);
}

static void watch(const Server *server, ServerConnection *connection)
{
    uint32_t wanted = EPOLLOUT;
    if (fifo_size(&connection->unsent) == 0)
        wanted = connection->stalled || connection->finished ? 0 : EPOLLIN;
    if (wanted == connection->watched)
        return;
    struct epoll_event event = {wanted, {.u64 = connection->number}};
    epoll_ctl(server->epoll, EPOLL_CTL_MOD, connection->socket, &event);
    connection->watched = wanted;
}

/* What is yet to come of a large call; else 0. */
static size_t rest_of_large_call(const Fifo *calls)
{
    if (fifo_size(calls) < RPC_MARK_SIZE)
        return 0;
    XdrIn in = xdr_reader((Bytes){fifo_front(calls), RPC_MARK_SIZE});
    size_t record = RPC_MARK_SIZE + (xdr_get32(&in) & ~RPC_LAST_FRAGMENT);
    bool large = record > BATCH_SIZE / 2 && record <= CALL_LIMIT && record > fifo_size(calls);
    return large ? record - fifo_size(calls) : 0;
}

/* Being woken for each segment of a large call would cost both ends more than the copy does. */
static void await_whole_call(ServerConnection *connection)
{
    int awaited = (int)rest_of_large_call(&connection->calls);
    if (awaited != connection->awaited)
        setsockopt(connection->socket, SOL_SOCKET, SO_RCVLOWAT, &awaited, sizeof awaited);
    connection->awaited = awaited;
}

void stream_advance(Server *server, ServerConnection *connection)
{
    Fifo *unsent = &connection->unsent;
    if (fifo_size(unsent) > 0)
        fifo_drop(unsent, send_some(connection, fifo_front(unsent), fifo_size(unsent)));
    set_stalled(server, connection, must_stall(server, connection));
    answer_calls(server, connection);
    bool owes_nothing = fifo_size(unsent) == 0 && connection->held_count == 0;
    if (owes_nothing && connection->finished && !connection->stalled) {
        close_connection(server, connection);
        return;
    }
    /* Closing with calls unread would send a reset, which may overtake the last replies. */
    if (owes_nothing && connection->deaf)
        shutdown(connection->socket, SHUT_WR);
    await_whole_call(connection);
    watch(server, connection);
}

/* A large call is read up to its end and little further, so that little has to be moved after it.
 */
static void receive(ServerConnection *connection)
{
    Fifo *calls = &connection->calls;
    if (connection->deaf)
        fifo_drop(calls, fifo_size(calls));
    size_t rest = rest_of_large_call(calls);
    size_t wanted = rest > 0 ? rest + NEXT_HEADER_SIZE : BATCH_SIZE;
    ssize_t got = recv(connection->socket, fifo_reserve(calls, wanted), wanted, 0);
    if (got > 0)
        calls->end += (size_t)got;
    else if (got == 0 || errno != EAGAIN)
        connection->finished = true;
}

void stream_handle(Server *server, ServerConnection *connection, uint32_t events)
{
    if (events & EPOLLIN)
        receive(connection);
    /* A reset connection is reported for ever, whatever is watched. */
    if ((events & (EPOLLERR | EPOLLHUP)) && (connection->finished || !(events & EPOLLIN)))
        close_connection(server, connection);
    else
        stream_advance(server, connection);
}

void stream_resume_stalled(Server *server)
{
    size_t count = server->connections.count;
    for (size_t i = 0; i < count && server->stalled_count > 0 && !server_queue_is_full(server);
         i++) {
        server->next_to_resume = (server->next_to_resume + 1) % count;
        ServerConnection *connection = &server->connections.items[server->next_to_resume];
        if (connection->stalled)
            stream_advance(server, connection);
    }
}
