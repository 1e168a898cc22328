/* Keeps calls going when the server is in trouble: lost connections, lost datagrams, JUKEBOX and
 * silence. */
#include <errno.h>

#include "base/units.h"
#include "replay/check/verify.h"
#include "replay/engine/parts.h"

#define CHECK_EVERY (50 * MILLISECOND)
#define RECONNECT_EVERY (100 * MILLISECOND)
#define FIRST_PAUSE (2 * MILLISECOND)
#define LONGEST_PAUSE SECOND

static void check_by(Engine *engine, Nanos time)
{
    engine->watchdog.next_check = MIN(engine->watchdog.next_check, time);
}

void retransmit_connection_lost(Engine *engine, Connection *connection, int cause, Nanos now)
{
    bool was_up = connection->state == CONNECTION_UP;
    engine->connections.last_error = cause;
    connections_drop(&engine->connections, connection);
    connection->retry_at = now + (was_up ? MILLISECOND : RECONNECT_EVERY);
    check_by(engine, connection->retry_at);
    if (was_up)
        count_event(&engine->counter, EVENT_RECONNECT);
    /* A restart shows only in the next write verifier, and a read may come before that. */
    if (was_up && engine->playback.play.verifier)
        verify_note_restart(engine->playback.play.verifier);
    for (Call *call = engine->pool.calls; call < engine->pool.calls + engine->pool.count; call++) {
        if (call->state == CALL_SENT && call->request.connection == connection->index) {
            count_event(&engine->counter, EVENT_RETRANSMIT);
            call_submit(engine, call, true);
        }
    }
}

void retransmit_pause(Engine *engine, Call *call, Nanos now)
{
    call->state = CALL_PAUSED;
    call->retry_at = now + MIN(FIRST_PAUSE << MIN(call->tries, 16), LONGEST_PAUSE);
    call->tries++;
    check_by(engine, call->retry_at);
}

static void reconnect(Engine *engine, Connection *connection, Nanos now)
{
    if (connection->state != CONNECTION_DOWN)
        return;
    if (now < connection->retry_at)
        check_by(engine, connection->retry_at);
    else if (!connection_start(connection))
        retransmit_connection_lost(engine, connection, errno, now);
}

static void give_up_on_server(Engine *engine, Nanos now)
{
    Error *error = engine_fail(engine, now);
    error_set(error, "%s has not answered for %s", engine->target.host,
              units_time(now - engine->watchdog.heard_at).text);
    if (engine->connections.items[0].state != CONNECTION_UP) {
        Error silence = *error;
        errno = engine->connections.last_error;
        error_system(error, "%s", silence.what);
    }
    error_hint(error, "If it is only slow, raise --timeout.");
    engine->watchdog.silent = true;
    engine->playback.give_up_at = now;
}

static void check_call(Engine *engine, Call *call, Nanos now)
{
    /* Others are answered, but this one has been passed over for twice the timeout. */
    bool forgotten = call->state == CALL_SENT && now - call->written > 2 * engine->options.timeout;
    if (forgotten || now >= engine->playback.give_up_at) {
        if (forgotten && call->pending && engine->playback.play.purpose != PURPOSE_MEASURE)
            error_set(engine_fail(engine, now), "%s never answered a call", engine->target.host);
        complete_unanswered(engine, call);
        call_release(engine, call, now);
    } else if (call->state >= CALL_SENT && now >= call->retry_at) {
        bool lost = call->state == CALL_SENT;
        engine->counter.result->events[EVENT_RETRANSMIT] += lost;
        call->tries += lost;
        call_submit(engine, call, lost);
    } else if (call->state == CALL_PAUSED) {
        check_by(engine, call->retry_at);
    }
}

static void send_upkeep(Engine *engine, Nanos now)
{
    Watchdog *watchdog = &engine->watchdog;
    Protocol *protocol = engine->protocol;
    if (watchdog->heartbeat && now >= watchdog->next_heartbeat) {
        watchdog->next_heartbeat = now + HEARTBEAT;
        call_start_upkeep(
            engine,
            &(Record){.op = OP_SETATTR, .object = watchdog->heartbeat, .set.which = SET_MTIME_NOW},
            now);
    }
    Record record = {0};
    for (unsigned i = 0;
         i < UPKEEP_CALLS / 2 && protocol->upkeep && protocol->upkeep(protocol, now, &record); i++)
        call_start_upkeep(engine, &record, now);
}

void retransmit_check(Engine *engine, Nanos now)
{
    Playback *playback = &engine->playback;
    engine->watchdog.next_check = now + CHECK_EVERY;
    if (engine->pool.in_flight > 0 && now - engine->watchdog.heard_at > engine->options.timeout &&
        !engine->watchdog.silent)
        give_up_on_server(engine, now);
    for (uint32_t i = 0; i < engine->connections.count; i++)
        reconnect(engine, &engine->connections.items[i], now);
    for (Call *call = engine->pool.calls; call < engine->pool.calls + engine->pool.count; call++)
        if (call->state != CALL_FREE)
            check_call(engine, call, now);
    if (!engine->target.udp && !playback->failed)
        keepalive_check(engine, now);
    if (playback->phase == PHASE_WARMING || playback->phase == PHASE_MEASURING)
        send_upkeep(engine, now);
}
