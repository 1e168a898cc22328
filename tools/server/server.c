/* The server's life, and its event loop. */
#include "tools/server/loop.h"

#include <errno.h>
#include <signal.h>
#include <sys/eventfd.h>
#include <sys/resource.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include "base/spin.h"

enum { EVENT_BATCH = 256 };

/* The connection that a held reply goes to. False if it had one, and that has closed. */
static bool is_awaited(Server *server, const HeldReply *held, ServerConnection **connection)
{
    *connection = held->connection ? stream_find(server, held->connection) : NULL;
    return *connection || !held->connection;
}

/* Sends the replies that are due, a run of them to one connection in one write. */
static void release_replies(Server *server)
{
    uint64_t unflushed = 0;
    for (HeldReply held; workers_peek(&server->workers, &held) <= server->arrival || unflushed;) {
        if (unflushed && (held.connection != unflushed ||
                          workers_peek(&server->workers, &held) > server->arrival)) {
            stream_advance(server, stream_find(server, unflushed));
            unflushed = 0;
            continue;
        }
        ServerConnection *connection;
        bool awaited = is_awaited(server, &held, &connection);
        if (connection)
            stream_deliver(connection, held.reply);
        else if (awaited)
            datagram_deliver(server, &held);
        workers_pop(&server->workers, awaited);
        unflushed = connection ? held.connection : 0;
    }
}

/* A timerfd, unlike epoll's own timeout, has neither slack nor a step of a millisecond. */
static void set_alarm(Server *server)
{
    HeldReply oldest;
    Nanos due = workers_peek(&server->workers, &oldest);
    if (due == server->alarm)
        return;
    struct itimerspec when = {.it_value = clock_timespec(due == NEVER ? 0 : due)};
    timerfd_settime(server->timer, TFD_TIMER_ABSTIME, &when, NULL);
    server->alarm = due;
}

static void run_workers(Server *server)
{
    server->arrival = clock_now();
    release_replies(server);
    stream_resume_stalled(server);
    set_alarm(server);
}

static void handle_event(Server *server, const struct epoll_event *event)
{
    service_tick(&server->service);
    if (server_queues(server))
        server->arrival = clock_now();
    if (event->data.u64 == EVENT_LISTENER) {
        stream_accept(server);
    } else if (event->data.u64 == EVENT_DATAGRAM) {
        datagram_handle(server);
    } else if (event->data.u64 == EVENT_TIMER) {
        server->alarm = 0; /* setting it again is what clears it */
    } else {
        ServerConnection *connection = stream_find(server, event->data.u64);
        if (connection)
            stream_handle(server, connection, event->events);
    }
}

static void *run(void *argument)
{
    Server *server = argument;
    struct epoll_event events[EVENT_BATCH];
    Spinner spinner = spinner_new();
    for (;;) {
        int count = spinner_wait(&spinner, server->epoll, events, EVENT_BATCH, -1);
        for (int i = 0; i < count; i++) {
            if (events[i].data.u64 == EVENT_STOP)
                return NULL;
            handle_event(server, &events[i]);
        }
        if (server_queues(server))
            run_workers(server);
    }
}

static bool watch_input(const Server *server, int fd, uint32_t flags, uint64_t number)
{
    struct epoll_event event = {EPOLLIN | flags, {.u64 = number}};
    return fd >= 0 && epoll_ctl(server->epoll, EPOLL_CTL_ADD, fd, &event) == 0;
}

static bool open_events(Server *server)
{
    server->epoll = epoll_create1(EPOLL_CLOEXEC);
    server->stop = eventfd(0, EFD_CLOEXEC);
    server->timer = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC);
    return server->epoll >= 0 && watch_input(server, server->stop, 0, EVENT_STOP) &&
           watch_input(server, server->timer, 0, EVENT_TIMER) &&
           watch_input(server, server->datagram, 0, EVENT_DATAGRAM) &&
           watch_input(server, server->listener, EPOLLET, EVENT_LISTENER);
}

/* Signals are for the thread that started us. */
static bool start_thread(Server *server)
{
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    int failure = pthread_create(&server->thread, NULL, run, server);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (failure == 0)
        pthread_setname_np(server->thread, "nfsplay-server");
    errno = failure;
    return failure == 0;
}

static void allow_many_connections(void)
{
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) != 0)
        return;
    files.rlim_cur = MAX(files.rlim_cur, MIN(files.rlim_max, (rlim_t)4 * CONNECTION_LIMIT));
    setrlimit(RLIMIT_NOFILE, &files);
}

static void free_server(Server *server)
{
    stream_close_all(server);
    const int descriptors[] = {server->epoll, server->stop, server->listener, server->datagram,
                               server->timer};
    for (size_t i = 0; i < COUNT_OF(descriptors); i++)
        if (descriptors[i] >= 0)
            close(descriptors[i]);
    workers_close(&server->workers);
    service_close(&server->service);
    free(server->replies);
    free(server->datagrams);
    free(server);
}

Server *server_start(const ServerSettings *settings, Error *error)
{
    Server *server = NEW(Server);
    if (!service_open(&server->service, settings, error)) {
        free(server);
        return NULL;
    }
    server->epoll = server->stop = server->listener = server->datagram = server->timer = -1;
    server->replies = memory_alloc(BATCH_SIZE + STREAM_REPLY_LIMIT, 1);
    server->datagrams = datagram_buffers();
    workers_open(&server->workers, (size_t)MAX(settings->workers, 1), settings->service_time);
    allow_many_connections();
    if (listen_on(server, settings, error)) {
        if (open_events(server) && start_thread(server))
            return server;
        error_system(error, "cannot start the built-in server");
    }
    free_server(server);
    return NULL;
}

Server *server_start_private(Error *error)
{
    return server_start(&(ServerSettings){0}, error);
}

uint16_t server_port(const Server *server)
{
    return server->port;
}

const char *server_url(const Server *server)
{
    return server->url;
}

void server_stop_and_tell(Server *server, Faults *faults)
{
    eventfd_write(server->stop, 1);
    pthread_join(server->thread, NULL);
    *faults = server->service.export.faults;
    free_server(server);
}

void server_stop(Server *server)
{
    Faults unused;
    if (server)
        server_stop_and_tell(server, &unused);
}
