/* Admits records as they fall due, sends those that are free to go, and notes what held the
 * others back. */
#include <sys/prctl.h>

#include "replay/engine/parts.h"

enum {
    /* A turn ends after this many bytes, so that replies are not left waiting behind it. */
    TURN_BYTES = 256 * 1024,
    /* More than this in flight overflows a server's UDP buffer, and we would measure our own
     * retransmissions. */
    UDP_WEIGHT_LIMIT = 128 * 1024,
};

/* Waking takes about this long, so the send thread wakes early and spins for the rest. */
#define WAKE_UP_LEAD (25 * MICROSECOND)
/* Records that were due in time may still go out for this long after it is up. */
#define CUT_OFF_GRACE (100 * MILLISECOND)

static void flush(Engine *engine)
{
    Playback *playback = &engine->playback;
    if (!engine->unflushed)
        return;
    Nanos now = clock_now();
    for (; engine->unstamped; engine->unstamped = engine->unstamped->next_unstamped) {
        engine->unstamped->sent = now;
        engine->unstamped->lone = engine->in_flight <= 2;
    }
    if (playback->starved_since && playback->phase == PHASE_MEASURING)
        playback->result->starved += now - playback->starved_since;
    playback->starved_since = 0;
    for (; engine->unflushed; engine->unflushed = engine->unflushed->next_unflushed) {
        engine->unflushed->unflushed = false;
        connection_flush(engine->unflushed);
    }
    engine->unflushed_bytes = 0;
}

static bool has_capacity(const Engine *engine)
{
    return engine->in_flight < engine->options.depth && engine->weight < UDP_WEIGHT_LIMIT &&
           engine->followers <= FOLLOWER_CALLS - CHAIN_LIMIT;
}

static void check_the_time(Engine *engine, Nanos now)
{
    Playback *playback = &engine->playback;
    if (playback->phase != PHASE_MEASURING || playback->play.duration == 0)
        return;
    Nanos end =
        playback->start + playback->play.duration + (playback->play.timed ? CUT_OFF_GRACE : 0);
    if (now < end)
        playback->next_due = end;
    else
        engine_enter(engine, playback->play.timed ? PHASE_CUTTING : PHASE_DRAINING, now);
}

/* The measurement starts when the warm-up's last reply is in. */
static bool may_leave_warm_up(Engine *engine, Nanos now)
{
    if (engine->queue.oldest < engine->queue.admitted)
        return false;
    if (engine->playback.play.warmed) {
        engine->playback.warm = true;
        pthread_cond_signal(&engine->wake_caller);
        return false;
    }
    engine_enter(engine, PHASE_MEASURING, now);
    check_the_time(engine, now);
    return true;
}

/* WAIT_COUNT when the next record may be admitted. */
static Wait hindrance(Engine *engine, Nanos now)
{
    Playback *playback = &engine->playback;
    const Queue *queue = &engine->queue;
    Wait idle = queue->blocked > 0 ? WAIT_DEPENDENCIES : WAIT_NONE;
    if (queue->admitted == playback->stored)
        return playback->source_ended ? idle : WAIT_SOURCE;
    const Record *record = &queue_at(queue, queue->admitted)->record;
    if (playback->phase == PHASE_WARMING && !(record->flags & RECORD_UNMEASURED) &&
        !may_leave_warm_up(engine, now))
        return idle;
    if (playback->play.timed && playback->phase != PHASE_WARMING) {
        if (playback->play.duration && record->time >= playback->play.duration) {
            playback->beyond_duration = true;
            return idle;
        }
        if (playback->start + record->time > now) {
            playback->next_due = MIN(playback->next_due, playback->start + record->time);
            return idle;
        }
    }
    if (queue_window_is_full(queue))
        return has_capacity(engine) ? WAIT_WINDOW : WAIT_SERVER;
    return playback->phase == PHASE_CUTTING || has_capacity(engine) ? WAIT_COUNT : WAIT_SERVER;
}

/* False if the window has no room for the whole of a COMPOUND. */
static bool admit(Engine *engine, Nanos now)
{
    Playback *playback = &engine->playback;
    Nanos time = queue_at(&engine->queue, engine->queue.admitted)->record.time;
    if (!engine->protocol->joins_chains)
        queue_admit(&engine->queue);
    else if (!queue_admit_chain(&engine->queue, playback->stored))
        return false;
    if (playback->play.timed && playback->phase == PHASE_MEASURING) {
        bool hindered = playback->wait == WAIT_SERVER || playback->wait == WAIT_WINDOW;
        if (!hindered)
            playback->result->own_lateness +=
                (double)(now - MAX(playback->start + time, playback->unhindered_since));
        playback->last_due = time;
    }
    return true;
}

static void abandon(Engine *engine, Pending *pending)
{
    if (engine->playback.play.timed)
        outcome_skipped(engine, &pending->record, SKIP_CUT_OFF);
    queue_finish(&engine->queue, pending);
}

/* Returns what stopped it; WAIT_COUNT if only the end of its turn did. */
static Wait dispatch(Engine *engine, Nanos now)
{
    Playback *playback = &engine->playback;
    while (engine->unflushed_bytes < TURN_BYTES) {
        if (!engine->queue.first_ready) {
            Wait wait = playback->phase >= PHASE_DRAINING ? WAIT_NONE : hindrance(engine, now);
            if (wait != WAIT_COUNT)
                return wait;
            if (!admit(engine, now))
                return WAIT_WINDOW;
        } else if (playback->phase >= PHASE_CUTTING) {
            abandon(engine, queue_take(&engine->queue));
        } else if (has_capacity(engine)) {
            call_start(engine, queue_take(&engine->queue), now);
        } else {
            return WAIT_SERVER;
        }
    }
    return WAIT_COUNT;
}

static void note_wait(Engine *engine, Wait wait, Nanos now)
{
    Playback *playback = &engine->playback;
    if (playback->phase == PHASE_MEASURING && now > playback->wait_since) {
        playback->result->waits[playback->wait] += now - playback->wait_since;
        playback->wait_since = now;
    }
    if (playback->wait == WAIT_SERVER || playback->wait == WAIT_WINDOW)
        playback->unhindered_since = now;
    playback->wait = engine->waiting > 0 ? WAIT_SERVER : wait;
}

static void wake_others(Engine *engine, Nanos now)
{
    Playback *playback = &engine->playback;
    const Queue *queue = &engine->queue;
    bool exhausted = playback->phase == PHASE_DRAINING || playback->beyond_duration ||
                     (playback->source_ended && queue->admitted == playback->stored);
    if (exhausted && queue->oldest == queue->admitted)
        engine_enter(engine, PHASE_OVER, now);
    /* Half of the spare room, so that the IO thread wakes seldom and is never late. */
    if (playback->intake_waits &&
        playback->stored - queue->oldest <= (queue->window + queue->capacity) / 2) {
        playback->intake_waits = false;
        pthread_cond_signal(&engine->wake_intake);
    }
    if (playback->next_due < playback->sender_wakes_at) {
        playback->sender_wakes_at = 0;
        pthread_cond_signal(&engine->wake_sender);
    }
}

bool send_pump(Engine *engine, Nanos now)
{
    Playback *playback = &engine->playback;
    if (playback->phase == PHASE_FILLING || playback->phase == PHASE_OVER)
        return false;
    playback->next_due = NEVER;
    check_the_time(engine, now);
    for (uint32_t i = 0; engine->waiting > 0 && i < engine->connection_count; i++)
        call_write_waiting(engine, engine->connections[i], now);
    Wait wait = dispatch(engine, now);
    bool more = wait == WAIT_COUNT || (engine->waiting > 0 && engine->unflushed);
    flush(engine);
    playback->starved_since = 0;
    note_wait(engine, wait == WAIT_COUNT ? playback->wait : wait, now);
    wake_others(engine, now);
    return more;
}

/* Returns the time spent spinning, which is no sign of being overworked. */
static Nanos sleep_until(Engine *engine, Nanos due)
{
    Playback *playback = &engine->playback;
    Nanos now = clock_now();
    if (due - now > WAKE_UP_LEAD) {
        playback->sender_wakes_at = due;
        engine_wait(&engine->wake_sender, engine, due == NEVER ? NEVER : due - WAKE_UP_LEAD);
        playback->sender_wakes_at = 0;
        return 0;
    }
    pthread_mutex_unlock(&engine->mutex);
    if (due <= now)
        sched_yield(); /* a mutex is not fair, and the receive thread may be waiting for it */
    while (clock_now() < due)
        continue;
    pthread_mutex_lock(&engine->mutex);
    return MAX(due - now, 0);
}

void *send_run(void *argument)
{
    Engine *engine = argument;
    Playback *playback = &engine->playback;
    ThreadCpu start = {0};
    prctl(PR_SET_TIMERSLACK, 1UL);
    pthread_mutex_lock(&engine->mutex);
    while (playback->phase != PHASE_OVER) {
        bool more = send_pump(engine, clock_now());
        engine_mark_effort(engine, &start);
        if (playback->phase != PHASE_OVER)
            start.running +=
                sleep_until(engine, more ? 0 : playback->next_due) * (start.running > 0);
    }
    engine_note_effort(engine, start);
    pthread_mutex_unlock(&engine->mutex);
    return NULL;
}
