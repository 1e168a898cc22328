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
    if (!engine->connections.unflushed)
        return;
    Nanos now = clock_now();
    CallPool *pool = &engine->pool;
    for (; pool->unstamped; pool->unstamped = pool->unstamped->next_unstamped) {
        pool->unstamped->sent = now;
        pool->unstamped->alone = pool->in_flight <= 2;
    }
    if (engine->schedule.starved_since && engine->playback.phase == PHASE_MEASURING)
        engine->counter.result->starved += now - engine->schedule.starved_since;
    engine->schedule.starved_since = 0;
    connections_flush(&engine->connections);
}

static bool has_capacity(const Engine *engine)
{
    return engine->pool.in_flight < engine->options.depth &&
           engine->pool.weight < UDP_WEIGHT_LIMIT &&
           engine->pool.followers <= FOLLOWER_CALLS - CHAIN_LIMIT;
}

static void check_the_time(Engine *engine, Nanos now)
{
    Playback *playback = &engine->playback;
    if (playback->phase != PHASE_MEASURING || playback->play.duration == 0)
        return;
    Nanos end = engine->counter.start + playback->play.duration +
                (playback->play.timed ? CUT_OFF_GRACE : 0);
    if (now < end)
        engine->schedule.next_due = end;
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

/* Whether a record that is planned for this time may go. */
static bool is_due(Engine *engine, Nanos time, Nanos now)
{
    const Playback *playback = &engine->playback;
    Schedule *schedule = &engine->schedule;
    bool warming = playback->phase == PHASE_WARMING;
    if (!playback->play.timed || (warming && !playback->play.timed_warmup))
        return true;
    schedule->beyond_duration =
        !warming && playback->play.duration && time >= playback->play.duration;
    if (schedule->beyond_duration)
        return false;
    Nanos due = (warming ? playback->warming_since : engine->counter.start) + time;
    if (due > now)
        schedule->next_due = MIN(schedule->next_due, due);
    return due <= now;
}

static bool paced_call_is_due(Engine *engine, Nanos now)
{
    const Pacer *pacer = engine->playback.play.pacer;
    Nanos due = pacer_next_due(pacer);
    engine->intake.ended = due == NEVER;
    bool leaves_warm_up = engine->playback.phase == PHASE_WARMING && !pacer_is_warming(pacer);
    return due < NEVER && (!leaves_warm_up || may_leave_warm_up(engine, now)) &&
           is_due(engine, due, now);
}

/* WAIT_COUNT when the next record may be admitted. */
static Wait hindrance(Engine *engine, Nanos now)
{
    Playback *playback = &engine->playback;
    const Queue *queue = &engine->queue;
    Wait idle = queue->blocked > 0 ? WAIT_DEPENDENCIES : WAIT_NONE;
    if (queue->admitted == engine->intake.stored && playback->play.pacer) {
        if (!paced_call_is_due(engine, now))
            return idle;
        if (playback->phase != PHASE_CUTTING && !has_capacity(engine))
            return WAIT_SERVER;
        intake_take_paced(engine, now);
    }
    if (queue->admitted == engine->intake.stored)
        return engine->intake.ended ? idle : WAIT_SOURCE;
    Record *record = &queue_at(queue, queue->admitted)->record;
    if (playback->phase == PHASE_WARMING && now - playback->warming_since < playback->play.warmup)
        record->flags |= RECORD_UNMEASURED;
    if (playback->phase == PHASE_WARMING && !(record->flags & RECORD_UNMEASURED) &&
        !may_leave_warm_up(engine, now))
        return idle;
    if (!is_due(engine, record->time, now))
        return idle;
    if (queue_window_is_full(queue))
        return has_capacity(engine) ? WAIT_WINDOW : WAIT_SERVER;
    return playback->phase == PHASE_CUTTING || has_capacity(engine) ? WAIT_COUNT : WAIT_SERVER;
}

/* False if the window has no room for the whole of a COMPOUND. */
static bool admit(Engine *engine, Nanos now)
{
    Schedule *schedule = &engine->schedule;
    Playback *playback = &engine->playback;
    Nanos time = queue_at(&engine->queue, engine->queue.admitted)->record.time;
    queue_prefetch(&engine->queue, engine->queue.admitted, engine->intake.stored);
    if (!engine->protocol->joins_chains)
        queue_admit(&engine->queue);
    else if (!queue_admit_chain(&engine->queue, engine->intake.stored))
        return false;
    if (playback->play.timed && playback->phase == PHASE_MEASURING) {
        bool hindered = schedule->wait == WAIT_SERVER || schedule->wait == WAIT_WINDOW;
        if (!hindered)
            engine->counter.result->own_lateness +=
                (double)(now - MAX(engine->counter.start + time, schedule->unhindered_since));
        schedule->last_due = time;
    }
    return true;
}

void send_finish(Engine *engine, Pending *pending, Nanos now)
{
    Pacer *pacer = engine->playback.play.pacer;
    const Pending *last = pending;
    while (pacer && last->followers > 0)
        last = queue_after(&engine->queue, last);
    Error error;
    bool answered = engine->counter.last_finish == now;
    if (last->ticket &&
        !pacer_finish(pacer, last->ticket, engine_elapsed(engine, now), answered, &error))
        *engine_fail(engine, now) = error;
    queue_finish(&engine->queue, pending);
}

static void abandon(Engine *engine, Pending *pending, Nanos now)
{
    engine->schedule.abandoned = true;
    if (engine->playback.play.timed)
        settle_skipped(engine, &pending->record, SKIP_CUT_OFF);
    send_finish(engine, pending, now);
}

/* Returns what stopped it; WAIT_COUNT if only the end of its turn did. */
static Wait dispatch(Engine *engine, Nanos now)
{
    Playback *playback = &engine->playback;
    while (engine->connections.unflushed_bytes < TURN_BYTES) {
        if (!engine->queue.first_ready) {
            Wait wait = playback->phase >= PHASE_DRAINING ? WAIT_NONE : hindrance(engine, now);
            if (wait != WAIT_COUNT)
                return wait;
            if (!admit(engine, now))
                return WAIT_WINDOW;
        } else if (playback->phase >= PHASE_CUTTING) {
            abandon(engine, queue_take(&engine->queue), now);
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
    Schedule *schedule = &engine->schedule;
    if (engine->playback.phase == PHASE_MEASURING && now > schedule->wait_since) {
        engine->counter.result->waits[schedule->wait] += now - schedule->wait_since;
        engine->counter.result->at_limit += schedule->at_limit ? now - schedule->wait_since : 0;
        engine->counter.result->short_of_slots +=
            schedule->short_of_slots ? now - schedule->wait_since : 0;
        schedule->wait_since = now;
    }
    if (schedule->wait == WAIT_SERVER || schedule->wait == WAIT_WINDOW)
        schedule->unhindered_since = now;
    schedule->at_limit = wait == WAIT_WINDOW ||
                         (wait == WAIT_SERVER && engine->pool.in_flight >= engine->options.depth);
    schedule->short_of_slots = engine->connections.short_of_slots;
    schedule->wait = engine->connections.waiting > 0 ? WAIT_SERVER : wait;
}

static void wake_others(Engine *engine, Nanos now)
{
    Schedule *schedule = &engine->schedule;
    const Queue *queue = &engine->queue;
    bool exhausted = engine->playback.phase == PHASE_DRAINING || schedule->beyond_duration ||
                     (engine->intake.ended && queue->admitted == engine->intake.stored);
    if (exhausted && queue->oldest == queue->admitted)
        engine_enter(engine, PHASE_OVER, now);
    intake_prod(engine);
    if (schedule->next_due < schedule->wakes_at) {
        schedule->wakes_at = 0;
        pthread_cond_signal(&engine->wake_sender);
    }
}

bool send_pump(Engine *engine, Nanos now)
{
    Playback *playback = &engine->playback;
    if (playback->phase == PHASE_FILLING || playback->phase == PHASE_OVER)
        return false;
    engine->schedule.next_due = NEVER;
    check_the_time(engine, now);
    engine->connections.short_of_slots = false;
    for (uint32_t i = 0; engine->connections.waiting > 0 && i < engine->connections.count; i++)
        call_write_waiting(engine, &engine->connections.items[i], now);
    Wait wait = dispatch(engine, now);
    bool more =
        wait == WAIT_COUNT || (engine->connections.waiting > 0 && engine->connections.unflushed);
    flush(engine);
    engine->schedule.starved_since = 0;
    note_wait(engine, wait == WAIT_COUNT ? engine->schedule.wait : wait, now);
    wake_others(engine, now);
    return more;
}

/* Returns the time spent spinning, which is no sign of being overworked. */
static Nanos sleep_until(Engine *engine, Nanos due)
{
    Nanos now = clock_now();
    if (due - now > WAKE_UP_LEAD) {
        engine->schedule.wakes_at = due;
        engine_wait(&engine->wake_sender, engine, due == NEVER ? NEVER : due - WAKE_UP_LEAD);
        engine->schedule.wakes_at = 0;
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
        if (engine_is_measuring(engine) && start.running == 0)
            start = thread_cpu_now();
        if (playback->phase != PHASE_OVER)
            start.running +=
                sleep_until(engine, more ? 0 : engine->schedule.next_due) * (start.running > 0);
    }
    thread_cpu_note(engine->counter.result, start);
    pthread_mutex_unlock(&engine->mutex);
    return NULL;
}
