/* The server's sockets and its one thread: what server.c, stream.c and datagram.c share. */
#pragma once

#include <pthread.h>
#include <sys/epoll.h>

#include "base/memory.h"
#include "tools/server/service.h"
#include "tools/server/workers.h"

enum {
    CONNECTION_LIMIT = 4096,
    BATCH_SIZE = 256 * 1024, /* bytes of calls or of replies in one system call */
    HELD_LIMIT = 64 * 1024 * 1024,
};

/* An epoll event's number. A connection's has a serial number above its index in the low half. */
enum { EVENT_STOP, EVENT_LISTENER, EVENT_DATAGRAM, EVENT_TIMER };

typedef struct ServerConnection {
    uint64_t number; /* 0 while the slot is free */
    int socket;
    int awaited;      /* bytes, before the socket counts as readable; 0 for any */
    uint32_t watched; /* epoll events */
    Fifo calls;
    Fifo unsent;
    size_t held_count; /* its replies that wait for a worker */
    size_t held_bytes;
    bool stalled;  /* takes no calls until the workers have caught up */
    bool deaf;     /* takes no more calls at all */
    bool finished; /* the client has sent its last byte */
} ServerConnection;

struct Server {
    Service service;
    Workers workers;
    Nanos arrival; /* of the calls in hand, on the monotonic clock */
    Nanos alarm;   /* what the timer is set to */
    int epoll, stop, listener, datagram, timer;
    pthread_t thread;
    uint16_t port;
    char url[128];

    ARRAY(ServerConnection) connections;
    uint32_t serial;
    size_t stalled_count;
    size_t next_to_resume;
    uint8_t *replies; /* BATCH_SIZE + STREAM_REPLY_LIMIT bytes, for whichever socket is in hand */
    struct Datagrams *datagrams;
};

static inline bool server_queues(const Server *server)
{
    return server->workers.service_time > 0;
}

static inline bool server_queue_is_full(const Server *server)
{
    const Workers *workers = &server->workers;
    return workers_have_plenty(workers, workers->held_count, fifo_size(&workers->held), HELD_LIMIT);
}

/* Opens `listener` and `datagram` on one port, and sets `port` and `url`. */
bool listen_on(Server *server, const ServerSettings *settings, Error *error);

void stream_accept(Server *server);
/* NULL once it is closed. */
ServerConnection *stream_find(Server *server, uint64_t number);
void stream_handle(Server *server, ServerConnection *connection, uint32_t events);
/* A reply that the workers have finished. It goes out with the next `stream_advance`. */
void stream_deliver(ServerConnection *connection, Bytes reply);
/* Sends and answers all that it can. May close the connection. */
void stream_advance(Server *server, ServerConnection *connection);
void stream_resume_stalled(Server *server);
void stream_close_all(Server *server);

struct Datagrams *datagram_buffers(void);
void datagram_handle(Server *server);
void datagram_deliver(Server *server, const HeldReply *held);
