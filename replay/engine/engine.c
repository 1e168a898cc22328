/* Opening the engine, and starting and ending a play. */
#include <errno.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/interrupt.h"
#include "base/random.h"
#include "replay/engine/parts.h"

enum { READ_AHEAD = 8192, SMALLEST_TRANSFER = 512 };
#define SUPERVISE_EVERY (100 * MILLISECOND)
#define DRAIN_AFTER_FAILURE (2 * SECOND)

static void init_locking(Engine *engine)
{
    pthread_condattr_t monotonic;
    pthread_condattr_init(&monotonic);
    pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
    pthread_cond_init(&engine->intake.wake, &monotonic);
    pthread_cond_init(&engine->wake_sender, &monotonic);
    pthread_cond_init(&engine->wake_caller, &monotonic);
    pthread_condattr_destroy(&monotonic);
    pthread_mutex_init(&engine->mutex, NULL);
}

static uint32_t count_calls(const Target *target, uint32_t depth)
{
    return depth + UPKEEP_CALLS + (target->version == VERSION_3 ? 0 : FOLLOWER_CALLS);
}

static bool open_poller(Engine *engine, Error *error)
{
    engine->connections.poller = epoll_create1(EPOLL_CLOEXEC);
    engine->wake_receiver = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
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
    init_locking(engine);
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
    pthread_cond_destroy(&engine->intake.wake);
    pthread_cond_destroy(&engine->wake_sender);
    pthread_cond_destroy(&engine->wake_caller);
    pthread_mutex_destroy(&engine->mutex);
    queue_free(&engine->queue);
    adapter_free(&engine->view.adapter);
    listings_free(&engine->view.listings);
    handles_free(&engine->view.handles);
    free(engine->pool.calls);
    free(engine->scratch);
    free(engine);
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
    allow_descriptors(2 * wanted);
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

void engine_wait(pthread_cond_t *condition, Engine *engine, Nanos until)
{
    struct timespec deadline = clock_timespec(until);
    if (until == NEVER)
        pthread_cond_wait(condition, &engine->mutex);
    else
        pthread_cond_timedwait(condition, &engine->mutex, &deadline);
}

void engine_enter(Engine *engine, Phase phase, Nanos now)
{
    Playback *playback = &engine->playback;
    if (phase <= playback->phase)
        return;
    playback->phase = phase;
    if (phase == PHASE_WARMING)
        playback->warming_since = now;
    if (phase == PHASE_MEASURING)
        engine->counter.start = engine->schedule.wait_since = engine->schedule.unhindered_since =
            engine->counter.last_finish = now;
    if (phase == PHASE_MEASURING || phase == PHASE_CUTTING)
        return;
    pthread_cond_signal(&engine->wake_sender);
    if (phase >= PHASE_DRAINING)
        pthread_cond_signal(&engine->intake.wake);
    if (phase == PHASE_OVER) {
        eventfd_write(engine->wake_receiver, 1);
        pthread_cond_signal(&engine->wake_caller);
    }
}

Error *engine_fail(Engine *engine, Nanos now)
{
    Playback *playback = &engine->playback;
    if (playback->failed)
        return &playback->later_error;
    playback->failed = true;
    playback->give_up_at = now + DRAIN_AFTER_FAILURE;
    engine_enter(engine, PHASE_DRAINING, now);
    return playback->error;
}

static void report_progress(Engine *engine, Nanos now)
{
    const Playback *playback = &engine->playback;
    const PlayProgress progress = {
        .finished = engine->counter.finished,
        .bytes = engine->counter.result->bytes_read + engine->counter.result->bytes_written,
        .mismatched = engine->counter.result->mismatches.count,
        .elapsed = engine_elapsed(engine, now),
    };
    pthread_mutex_unlock(&engine->mutex);
    playback->play.progress(playback->play.context, &progress);
    pthread_mutex_lock(&engine->mutex);
}

static void start_sending(Engine *engine)
{
    const Play *play = &engine->playback.play;
    pthread_mutex_unlock(&engine->mutex);
    if (play->ready)
        play->ready(play->context);
    pthread_mutex_lock(&engine->mutex);
    engine_enter(engine, PHASE_WARMING, clock_now());
}

static void start_measuring(Engine *engine)
{
    Playback *playback = &engine->playback;
    pthread_mutex_unlock(&engine->mutex);
    playback->play.warmed(playback->play.context);
    pthread_mutex_lock(&engine->mutex);
    playback->play.warmed = NULL;
    playback->warm = false;
    pthread_cond_signal(&engine->wake_sender);
}

static void supervise(Engine *engine)
{
    Playback *playback = &engine->playback;
    unsigned tolerated =
        playback->play.purpose == PURPOSE_TIDY || playback->play.purpose == PURPOSE_PROBE;
    pthread_mutex_lock(&engine->mutex);
    while (playback->phase == PHASE_FILLING && !playback->play.pacer && !engine->intake.waits &&
           !engine->intake.ended)
        engine_wait(&engine->wake_caller, engine, NEVER);
    if (interrupt_count() <= tolerated)
        start_sending(engine);
    while (playback->phase != PHASE_OVER) {
        if (interrupt_count() > tolerated)
            error_set(engine_fail(engine, clock_now()), "interrupted");
        if (playback->warm)
            start_measuring(engine);
        else
            engine_wait(&engine->wake_caller, engine, clock_now() + SUPERVISE_EVERY);
        if (playback->play.progress && playback->phase != PHASE_OVER)
            report_progress(engine, clock_now());
    }
    pthread_mutex_unlock(&engine->mutex);
}

static bool run_threads(Engine *engine, Error *error)
{
    void *(*const bodies[])(void *) = {intake_run, send_run, receive_run};
    pthread_t threads[COUNT_OF(bodies)];
    size_t started = 0;
    int failure = 0;
    while (started < COUNT_OF(bodies) &&
           !(failure = pthread_create(&threads[started], NULL, bodies[started], engine)))
        started++;
    if (failure) {
        pthread_mutex_lock(&engine->mutex);
        engine_enter(engine, PHASE_OVER, clock_now());
        pthread_mutex_unlock(&engine->mutex);
    } else {
        supervise(engine);
    }
    while (started > 0)
        pthread_join(threads[--started], NULL);
    eventfd_read(engine->wake_receiver, &(eventfd_t){0});
    errno = failure;
    return !failure || error_system(error, "cannot start the engine's threads");
}

static void complete_result(const Engine *engine, Result *result)
{
    const Schedule *schedule = &engine->schedule;
    const Pacer *pacer = engine->playback.play.pacer;
    Nanos duration = engine->playback.play.duration;
    count_sum_up(&engine->counter);
    result->scheduled = schedule->beyond_duration || result->skips[SKIP_CUT_OFF]
                            ? MAX(duration, schedule->last_due)
                            : schedule->last_due;
    result->complete = !engine->playback.failed;
    result->server_silent = engine->watchdog.silent;
    result->paced = pacer != NULL;
    result->cut_off = pacer && (schedule->abandoned || !pacer_is_done(pacer));
    if (pacer)
        result->critical_path = *pacer_critical_path(pacer);
    result->version = engine->protocol->version;
    result->depth = engine->options.depth;
    result->window = engine->options.window;
    result->connections = engine->connections.nfs.count;
    result->slots = engine->protocol->slots;
    result->one_identity = engine->view.adapter.can.one_identity;
    result->identity_uid = engine->view.adapter.can.identity.uid;
    result_judge_limit(result);
}

bool engine_play(Engine *engine, const Play *play, Result *result, Error *error)
{
    if (engine->watchdog.silent)
        return error_set(error, "%s does not answer", engine->target.host);
    if (!result)
        engine->scratch->timeline = (Timeline){0};
    engine->playback = (Playback){.play = *play, .error = error, .give_up_at = NEVER};
    engine->counter = (Counter){.result = result ? result : engine->scratch,
                                .version = engine->view.version,
                                .timed = play->timed,
                                .touched = SPARSE_OF(uint64_t),
                                .clients = play->clients};
    engine->schedule = (Schedule){.next_due = NEVER};
    engine->intake.stored = 0;
    engine->intake.ended = engine->intake.waits = false;
    engine->watchdog.next_check = 0;
    engine->view.play = &engine->playback.play;
    engine->view.play_number++;
    engine->view.result = engine->counter.result;
    engine->protocol->events = engine->counter.result->events;
    queue_restart(&engine->queue, play->rules);
    bool ran = run_threads(engine, error);
    sparse_free(&engine->counter.touched);
    if (!ran)
        return false;
    if (result)
        complete_result(engine, result);
    engine->protocol->events = engine->scratch->events;
    if (engine->protocol->rest && !engine->watchdog.silent)
        engine->protocol->rest(engine->protocol);
    return !engine->playback.failed;
}
