/* Sees to it that no wait is endless, whether for the server or for another engine. */
#include <errno.h>

#include "base/interrupt.h"
#include "base/units.h"
#include "replay/engine/parts.h"

#define CHECK_EVERY (50 * MILLISECOND)

static void show_progress(const Engine *engine, Nanos now)
{
    const Play *play = &engine->playback.play;
    PlayProgress progress = play_progress_of(engine->counter.result);
    progress.finished = engine->counter.finished;
    progress.elapsed = engine_elapsed(engine, now);
    play->progress(play->context, &progress);
}

static Nanos server_heard_at(const Engine *engine)
{
    return MAX(engine->backend->status.heard_at, engine->watchdog.busy_since);
}

static Nanos progress_at(const Engine *engine)
{
    return MAX(engine->watchdog.active_at, engine->peers.heard_at);
}

static void give_up_on_server(Engine *engine, Nanos now)
{
    Error *error = engine_fail(engine, now);
    error_set(error, "%s has not answered for %s", engine->backend->host,
              units_time(now - server_heard_at(engine)).text);
    if (engine->backend->status.connection_error) {
        const Error silence = *error;
        errno = engine->backend->status.connection_error;
        error_system(error, "%s", silence.what);
    }
    error_hint(error, "If it is only slow, raise --timeout.");
    engine->watchdog.silent = true;
    engine->watchdog.give_up_at = now;
}

static void give_up_on_progress(Engine *engine, Nanos now)
{
    Error *error = engine_fail(engine, now);
    error_set(error, "the run has made no progress for %s: %s",
              units_time(now - progress_at(engine)).text,
              engine_shares(engine)
                  ? "it waits for another engine or rank, which gives no sign of life"
                  : "its calls wait for each other");
    error_hint(error, "If a host is only slow, raise --timeout.");
}

void watchdog_check(Engine *engine, Nanos now)
{
    const Playback *playback = &engine->playback;
    const Play *play = &playback->play;
    Watchdog *watchdog = &engine->watchdog;
    Nanos timeout = engine->options.timeout;
    watchdog->next_check = now + CHECK_EVERY;
    if (interrupt_count() > play->outlasts_interrupt)
        error_set(engine_fail(engine, now), "interrupted");
    else if (play->stop && *play->stop)
        error_set(engine_fail(engine, now), "another engine has failed");
    if (engine->pool.in_flight > 0 && !watchdog->silent && now - server_heard_at(engine) >= timeout)
        give_up_on_server(engine, now);
    if (watchdog->is_stalled && now - progress_at(engine) >= timeout)
        give_up_on_progress(engine, now);
    if (now >= watchdog->give_up_at)
        engine->backend->cancel(engine->backend);
    if (watchdog->heartbeat.object && now >= watchdog->next_heartbeat &&
        !watchdog->heartbeat_is_out && playback->phase < PHASE_CUTTING) {
        watchdog->next_heartbeat = now + HEARTBEAT;
        call_start_heartbeat(engine);
    }
    if (play->progress)
        show_progress(engine, now);
}

/* At a gate it waits for engines that are not there yet, and each of those has a watchdog. */
void watchdog_note_turn(Engine *engine, bool more, Nanos now)
{
    Watchdog *watchdog = &engine->watchdog;
    const Dispatcher *dispatcher = &engine->dispatcher;
    Nanos timeout = engine->options.timeout;
    bool at_gate = engine->playback.gates_reached > engine->gates_open;
    bool awaits_end = dispatcher->beyond_duration && dispatch_end_time(engine) < NO_DEADLINE;
    bool is_active = more || engine->pool.in_flight > 0 || dispatcher->next_due < NO_DEADLINE ||
                     dispatcher->supply == SUPPLY_READING || awaits_end;
    if (!watchdog->is_stalled || is_active)
        watchdog->active_at = now;
    watchdog->is_stalled = !is_active && !at_gate;
    watchdog->deadline = watchdog->give_up_at;
    if (engine->pool.in_flight > 0)
        watchdog->deadline = MIN(watchdog->deadline, server_heard_at(engine) + timeout);
    if (watchdog->is_stalled)
        watchdog->deadline = MIN(watchdog->deadline, progress_at(engine) + timeout);
    if (is_active && engine_shares(engine)) {
        Nanos next_sign = peers_show_life(engine, now);
        watchdog->deadline = MIN(watchdog->deadline, next_sign);
    }
}
