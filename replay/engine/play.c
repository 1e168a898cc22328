/* A play from start to end: turns of sending, and between them the wait for replies. */
#include <sched.h>
#include <sys/prctl.h>

#include "replay/check/verify.h"
#include "replay/engine/parts.h"

enum {
    REAP_BATCH = 32, /* few enough to be in the nearest cache still when they are taken in */
    BATCHES_BETWEEN_CHECKS = 128,
    LEAST_TURN = 64,
    TURNS_BETWEEN_CHECKS = 1024, /* virtual time may hardly move */
};
#define DRAIN_AFTER_FAILURE (2 * SECOND)

void engine_enter(Engine *engine, Phase phase, Nanos now)
{
    Playback *playback = &engine->playback;
    Dispatcher *dispatcher = &engine->dispatcher;
    if (phase <= playback->phase)
        return;
    playback->phase = phase;
    if (phase == PHASE_MEASURING && playback->play.leeway == LEEWAY_MEASURED)
        engine->backend->owner.is_measuring = true;
    if (phase == PHASE_WARMING)
        playback->warming_since = now;
    if (phase == PHASE_MEASURING)
        engine->counter.start = dispatcher->wait_since = dispatcher->unhindered_since =
            engine->counter.last_finish = now;
}

Error *engine_fail(Engine *engine, Nanos now)
{
    Playback *playback = &engine->playback;
    if (playback->failed)
        return &playback->later_error;
    playback->failed = engine->backend->owner.has_failed = true;
    engine->watchdog.give_up_at = now + DRAIN_AFTER_FAILURE;
    engine_enter(engine, PHASE_DRAINING, now);
    return playback->error;
}

bool engine_pass_gate(Engine *engine, Gate gate)
{
    Playback *playback = &engine->playback;
    if (!playback->play.arrive)
        return true;
    if (playback->gates_reached <= gate) {
        playback->gates_reached = gate + 1;
        playback->play.arrive(playback->play.context, gate);
    }
    return engine->gates_open > gate;
}

void engine_open_gate(Engine *engine)
{
    engine->gates_open++;
    engine->backend->wake(engine->backend);
}

/* Before the replies of the same batch, since it names the cause of their errors. */
static void take_failure(Engine *engine)
{
    Backend *backend = engine->backend;
    if (backend->status.failed)
        *engine_fail(engine, backend->now(backend)) = backend->status.error;
    backend->status.failed = false;
}

/* After the replies of the same batch, which the server gave before it. */
static void take_restart(Engine *engine)
{
    BackendStatus *status = &engine->backend->status;
    if (status->may_have_restarted && engine->playback.play.verifier)
        verify_note_restart(engine->playback.play.verifier);
    status->may_have_restarted = false;
}

static void take_replies(Engine *engine, Nanos deadline)
{
    Backend *backend = engine->backend;
    Dispatcher *dispatcher = &engine->dispatcher;
    uint32_t in_flight = engine->pool.in_flight;
    Request *ended[REAP_BATCH];
    Nanos first = 0;
    size_t count = REAP_BATCH;
    for (unsigned batch = 0; count == REAP_BATCH && batch < BATCHES_BETWEEN_CHECKS; batch++) {
        /* The server gets half of the calls to work on, while we are busy with the other half. */
        if (dispatcher->replies_since_turn >= MAX(engine->options.depth / 2, LEAST_TURN))
            dispatch_turn(engine, backend->now(backend));
        count = backend->reap(backend, ended, REAP_BATCH, batch == 0 ? deadline : AT_HAND);
        take_failure(engine);
        first = first || count == 0 ? first : ended[0]->ended_at;
        for (size_t i = 0; i < count; i++)
            call_take_request(engine, ended[i]);
        dispatcher->replies_since_turn += (uint32_t)count;
        take_restart(engine);
    }
    if (engine->pool.in_flight <= in_flight / 8)
        dispatcher->starved_since = first;
}

/* Returns the time that the thread used in the measurement. */
static ThreadCpu take_turns(Engine *engine)
{
    Backend *backend = engine->backend;
    const Playback *playback = &engine->playback;
    const Watchdog *watchdog = &engine->watchdog;
    ThreadCpu start = {0};
    bool has_started = false;
    for (uint64_t turn = 0; playback->phase != PHASE_OVER; turn++) {
        Nanos now = backend->now(backend);
        if (now >= MIN(watchdog->next_check, watchdog->deadline) ||
            turn % TURNS_BETWEEN_CHECKS == 0)
            watchdog_check(engine, now);
        bool more = dispatch_turn(engine, now);
        if (playback->phase == PHASE_OVER)
            break;
        if (backend->owner.is_measuring && !has_started) {
            has_started = true;
            backend->status.spun = 0;
            start = thread_cpu_now();
        }
        watchdog_note_turn(engine, more, now);
        Nanos due = MIN(engine->dispatcher.next_due, dispatch_end_time(engine));
        take_replies(engine, more ? now : MIN(due, watchdog->deadline));
    }
    /* Polling for a time that is about to come is no sign of being overworked. */
    start.running += start.running ? backend->status.spun : 0;
    return backend->traits.is_simulated ? (ThreadCpu){0} : thread_cpu_since(start);
}

/* A timed play must wake on time. At full speed, it must not push aside a server on the same
 * processors for each single reply. */
static ThreadCpu take_turns_with_priority(Engine *engine)
{
    const struct sched_param none = {0};
    bool yields = !engine->playback.play.schedule.timed && sched_getscheduler(0) == SCHED_OTHER;
    if (yields)
        pthread_setschedparam(pthread_self(), SCHED_BATCH, &none);
    prctl(PR_SET_TIMERSLACK, 1UL);
    const ThreadCpu used = take_turns(engine);
    prctl(PR_SET_TIMERSLACK, 0UL);
    if (yields)
        pthread_setschedparam(pthread_self(), SCHED_OTHER, &none);
    return used;
}

static void complete_result(const Engine *engine, Result *result)
{
    const Dispatcher *dispatcher = &engine->dispatcher;
    const Schedule *schedule = &engine->playback.play.schedule;
    if (dispatcher->stopped_counting)
        count_estimate_cut_off(
            result, (double)schedule->duration / (double)MAX(dispatcher->last_admitted, 1),
            schedule->calls);
    count_sum_up(&engine->counter);
    result->scheduled = dispatcher->beyond_duration || result->skips[SKIP_CUT_OFF]
                            ? MAX(schedule->duration, dispatcher->last_due)
                            : dispatcher->last_due;
    result->complete = !engine->playback.failed;
    result->server_silent = engine->watchdog.silent;
    result->engines = 1;
    result->peers.shared = engine_shares(engine);
    if (schedule->report)
        schedule->report(schedule->records, result);
    result->cut_off |= result->paced && dispatcher->abandoned > 0;
    result->version = engine->backend->traits.version;
    result->depth = engine->options.depth;
    result->window = engine->options.window;
    result->connections = engine->backend->status.connections;
    result->slots = engine->backend->status.slots;
    if (engine->backend->describe_wire)
        engine->backend->describe_wire(engine->backend, &result->wire);
    result->one_identity = engine->view.adapter.can.one_identity;
    result->identity_uid = engine->view.adapter.can.identity.uid;
    result_judge_limit(result);
}

static void begin_play(Engine *engine, const Play *play, Result *result, Error *error)
{
    engine->playback = (Playback){.play = *play, .error = error};
    engine->gates_open = 0;
    engine->backend->owner.has_failed = false;
    engine->counter = (Counter){.result = result,
                                .version = capabilities_lists_as(&engine->view.adapter.can,
                                                                 engine->backend->traits.version),
                                .timed = play->schedule.timed,
                                .first_copy = play->first_copy,
                                .touched = SPARSE_OF(uint64_t),
                                .streams = play->streams,
                                .clients = play->clients};
    engine->dispatcher = (Dispatcher){0};
    engine->watchdog.is_stalled = false;
    engine->watchdog.give_up_at = NO_DEADLINE;
    engine->view.play = &engine->playback.play;
    engine->view.result = result;
    queue_restart(&engine->queue, play->schedule.rules);
}

bool engine_play(Engine *engine, const Play *play, Result *result, Error *error)
{
    Backend *backend = engine->backend;
    if (engine->watchdog.silent)
        return error_set(error, "%s does not answer", backend->host);
    engine->scratch->timeline = (Timeline){0};
    begin_play(engine, play, result ? result : engine->scratch, error);
    if (!intake_begin(&engine->intake, &engine->playback.play.schedule, &engine->queue, backend,
                      error))
        return false;
    peers_begin(engine);
    backend->owner.events = engine->counter.result->events;
    backend->begin_play(backend);
    const ThreadCpu own = take_turns_with_priority(engine);
    intake_end(&engine->intake);
    backend->owner.events = engine->scratch->events;
    backend->owner.is_measuring = false;
    const ThreadCpu helper = backend->end_play(backend, !engine->watchdog.silent);
    sparse_free(&engine->counter.touched);
    if (result) {
        result->busy = MAX(own.running, helper.running);
        result->queued = MAX(own.queued, helper.queued);
        complete_result(engine, result);
    }
    peers_end(engine);
    return !engine->playback.failed;
}
