/* Opening the engine, and what may be set or asked between plays. */
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/random.h"
#include "replay/engine/parts.h"

enum { READ_AHEAD = 8192, SMALLEST_TRANSFER = 512 };

static void init_handover(Handover *handover)
{
    pthread_condattr_t monotonic;
    pthread_condattr_init(&monotonic);
    pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
    pthread_cond_init(&handover->wake_intake, &monotonic);
    pthread_cond_init(&handover->wake_caller, &monotonic);
    pthread_condattr_destroy(&monotonic);
    pthread_mutex_init(&handover->mutex, NULL);
}

static uint32_t count_calls(const Target *target, uint32_t depth)
{
    return depth + UPKEEP_CALLS + (target->version == VERSION_3 ? 0 : FOLLOWER_CALLS);
}

static bool open_poller(Engine *engine, Error *error)
{
    engine->connections.poller = epoll_create1(EPOLL_CLOEXEC);
    engine->wake_receiver = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    sender_init(&engine->connections.sender, engine->payload, engine->wake_receiver);
    return epoll_ctl(engine->connections.poller, EPOLL_CTL_ADD, engine->wake_receiver,
                     &(struct epoll_event){.events = EPOLLIN}) == 0 ||
           error_system(error, "cannot start the engine");
}

Engine *engine_open(const Target *target, const EngineOptions *options, const Payload *payload,
                    Error *error)
{
    Protocol *protocol =
        protocol_open(target, count_calls(target, options->depth), options->timeout, error);
    if (!protocol)
        return NULL;
    Engine *engine = NEW(Engine);
    engine->target = *target;
    engine->options = *options;
    engine->protocol = protocol;
    engine->payload = payload;
    engine->view.nonce = random_unique();
    engine->scratch = NEW(Result);
    init_handover(&engine->handover);
    pthread_mutex_init(&engine->mailbox.mutex, NULL);
    engine->slots.by_client = SPARSE_OF(CallList);
    call_pool_init(&engine->pool, count_calls(target, options->depth),
                   (uint32_t)engine->view.nonce);
    queue_init(&engine->queue, options->window, READ_AHEAD);
    engine->view.version = protocol->version;
    adapter_init(&engine->view.adapter);
    listings_init(&engine->view.listings);
    handles_init(&engine->view.handles);
    handles_bind(&engine->view.handles, EXPORT_OBJECT,
                 (Bytes){protocol->mounted.root, protocol->mounted.root_size}, true);
    engine_set_limits(engine, &(FileSystemFacts){0});
    if (open_poller(engine, error) && engine_connect(engine, 1, (SideServices){0}, error))
        return engine;
    engine->watchdog.silent = true;
    engine_close(engine);
    return NULL;
}

void engine_close(Engine *engine)
{
    if (!engine)
        return;
    connections_free(&engine->connections);
    engine->protocol->close(engine->protocol, !engine->watchdog.silent);
    close(engine->connections.poller);
    close(engine->wake_receiver);
    pthread_cond_destroy(&engine->handover.wake_intake);
    pthread_cond_destroy(&engine->handover.wake_caller);
    pthread_mutex_destroy(&engine->handover.mutex);
    ARRAY_FREE(&engine->mailbox.notes);
    sparse_free(&engine->slots.by_client);
    queue_free(&engine->queue);
    adapter_free(&engine->view.adapter);
    listings_free(&engine->view.listings);
    handles_free(&engine->view.handles);
    free(engine->pool.calls);
    free(engine->scratch);
    free(engine);
}

bool engine_can_fork(const Engine *engine)
{
    return !adapter_has_stand_ins(&engine->view.adapter);
}

static uint32_t share_of(uint32_t whole, uint32_t index, uint32_t count)
{
    return MAX(whole / count + (index < whole % count), 1);
}

Engine *engine_fork(const Engine *engine, uint32_t index, uint32_t count, Error *error)
{
    Target target = engine->target;
    EngineOptions options = engine->options;
    options.depth = share_of(options.depth, index, count);
    options.connections = share_of(options.connections, index, count);
    target.nconnect = target.nconnect ? share_of(target.nconnect, index, count) : 0;
    Engine *fork = engine_open(&target, &options, engine->payload, error);
    if (!fork)
        return NULL;
    TargetView *view = &fork->view;
    view->adapter.can = engine->view.adapter.can;
    name_book_merge(&view->adapter.names, &engine->view.adapter.names);
    view->handles.base = &engine->view.handles;
    view->handles.keeps_names = engine->view.handles.keeps_names;
    view->write_verifier = engine->view.write_verifier;
    view->write_verifier_seen = engine->view.write_verifier_seen;
    view->play_number = engine->view.play_number;
    fork->guard = engine->guard;
    if (index == 0)
        fork->watchdog = engine->watchdog;
    return fork;
}

void engine_join(Engine *engine, Engine *fork)
{
    TargetView *view = &engine->view;
    view->adapter.can.needs |= fork->view.adapter.can.needs;
    engine_take_adaptations(fork, view->adapter.counts);
    name_book_merge(&view->adapter.names, &fork->view.adapter.names);
    handles_merge(&view->handles, &fork->view.handles);
    view->play_number = MAX(view->play_number, fork->view.play_number);
    symlink_guard_merge(&engine->guard, &fork->guard);
    engine->watchdog.silent |= fork->watchdog.silent;
    engine_close(fork);
}

void engine_screen(Engine *engine, Record *record)
{
    symlink_guard_screen(&engine->guard, record);
}

void engine_set_lanes(Engine *engine, const uint32_t *lanes)
{
    engine->connections.lanes = lanes;
}

static void allow_descriptors(uint32_t sockets)
{
    enum { OTHER_DESCRIPTORS = 256 };
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) != 0 || files.rlim_cur >= sockets + OTHER_DESCRIPTORS)
        return;
    files.rlim_cur = MIN(files.rlim_max, sockets + OTHER_DESCRIPTORS);
    setrlimit(RLIMIT_NOFILE, &files);
}

static bool connect_port(Engine *engine, Port *port, const ServerAddress *address, uint32_t wanted,
                         Error *error)
{
    while (port->count < wanted)
        if (!connections_add(&engine->connections, port, address, engine->target.udp,
                             engine->options.timeout))
            return error_system(error, "cannot open connection %u to %s", engine->connections.count,
                                engine->target.host);
    return true;
}

bool engine_connect(Engine *engine, uint32_t clients, SideServices uses, Error *error)
{
    Protocol *protocol = engine->protocol;
    const Target *target = &engine->target;
    Connections *all = &engine->connections;
    clients = MAX(clients, 1);
    uint32_t wanted =
        target->nconnect ? target->nconnect : MIN(clients, engine->options.connections);
    all->clients_each = MAX(all->clients_each, (clients + wanted - 1) / wanted);
    if (!target->nconnect)
        wanted = (clients + all->clients_each - 1) / all->clients_each;
    allow_descriptors(2 * MAX(wanted, NCONNECT_LIMIT));
    if (protocol->find_services)
        protocol->find_services(protocol, uses);
    return connect_port(engine, &all->nfs, &protocol->mounted.address, wanted, error) &&
           connect_port(engine, &all->nlm, &protocol->nlm_address,
                        protocol->offers[SERVICE_NLM] ? MIN(wanted, clients) : 0, error);
}

Capabilities *engine_capabilities(Engine *engine)
{
    return &engine->view.adapter.can;
}

void engine_keep_names(Engine *engine)
{
    engine->view.handles.keeps_names = true;
}

void engine_take_adaptations(Engine *engine, uint64_t counts[ADAPTATION_COUNT])
{
    uint64_t *own = engine->view.adapter.counts;
    for (Adaptation adaptation = 0; adaptation < ADAPTATION_COUNT; adaptation++)
        counts[adaptation] += own[adaptation];
    memset(own, 0, ADAPTATION_COUNT * sizeof *own);
}

Version engine_version(const Engine *engine)
{
    return engine->protocol->version;
}

uint32_t engine_slots(const Engine *engine)
{
    return engine->protocol->slots;
}

void engine_set_limits(Engine *engine, const FileSystemFacts *facts)
{
    uint32_t most = engine->target.udp ? UDP_TRANSFER_LIMIT : TRANSFER_LIMIT;
    engine->view.adapter.can.read_limit =
        facts->read_limit ? MAX(MIN(facts->read_limit, most), SMALLEST_TRANSFER) : most;
    engine->view.adapter.can.write_limit =
        facts->write_limit ? MAX(MIN(facts->write_limit, most), SMALLEST_TRANSFER) : most;
}

void engine_set_heartbeat(Engine *engine, ObjectId object)
{
    engine->watchdog.heartbeat = object;
    engine->watchdog.next_heartbeat = clock_now() + HEARTBEAT;
}

bool engine_server_answers(const Engine *engine)
{
    return !engine->watchdog.silent;
}
