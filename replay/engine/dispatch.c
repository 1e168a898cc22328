/* Admits records as they fall due, sends those that are free to go, and notes what held the
 * others back. */
#include "replay/engine/parts.h"

enum {
    /* A turn ends after this many bytes, so that replies are not left waiting behind it. */
    TURN_BYTES = 256 * 1024,
    /* More than this in flight overflows a server's UDP buffer, and we would measure our own
     * retransmissions. */
    UDP_WEIGHT_LIMIT = 128 * 1024,
};

/* Records that were due in time may still go out for this long after it is up. */
#define CUT_OFF_GRACE (100 * MILLISECOND)

static void flush(Engine *engine)
{
    if (!engine->connections.unflushed)
        return;
    if (engine->schedule.starved_since && engine->playback.phase == PHASE_MEASURING)
        engine->counter.result->starved += clock_now() - engine->schedule.starved_since;
    connections_flush(&engine->connections, engine->pool.in_flight <= 2);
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
    if (engine->queue.unfinished > 0 || !engine_leave_warm_up(engine))
        return false;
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
    /* Half of the ring at a time: the IO thread wakes seldom, and is never late. */
    if (!playback->play.pacer && !engine->intake.ended &&
        (queue->admitted == engine->intake.stored ||
         engine->intake.granted - queue->admitted <= queue->spare / 2))
        intake_fetch(engine, now);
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
    Queue *queue = &engine->queue;
    queue_prefetch(queue, queue->admitted, engine->intake.stored, false);
    Pending *pending = engine->protocol->joins_chains
                           ? queue_admit_chain(queue, engine->intake.stored)
                           : queue_admit(queue);
    if (!pending)
        return false;
    Nanos time = pending->record.time;
    pending->admitted_at = now;
    if (playback->play.timed && playback->phase == PHASE_MEASURING) {
        bool hindered = schedule->wait == WAIT_SERVER || schedule->was_full;
        if (!hindered && !(pending->record.flags & RECORD_ELSEWHERE))
            engine->counter.result->own_lateness +=
                (double)(now - MAX(engine->counter.start + time, schedule->unhindered_since));
        schedule->last_due = time;
    }
    return true;
}

static void finish_here(Engine *engine, Pending *pending, Nanos now)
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

void dispatch_finish(Engine *engine, Pending *pending, Nanos now)
{
    if (engine_shares(engine))
        peers_tell(engine, pending);
    finish_here(engine, pending, now);
}

/* No other engine hears of it, so none sends what depends on it. */
static void abandon(Engine *engine, Pending *pending, Nanos now)
{
    bool is_own = !(pending->record.flags & RECORD_ELSEWHERE);
    engine->schedule.abandoned |= is_own;
    if (engine->playback.play.timed && is_own)
        complete_skipped(engine, &pending->record, SKIP_CUT_OFF);
    finish_here(engine, pending, now);
}

static void start(Engine *engine, Pending *pending, Nanos now)
{
    if (pending->waited_since && engine->playback.phase == PHASE_MEASURING) {
        engine->counter.result->peers.calls++;
        engine->counter.result->peers.waited += (double)(now - pending->waited_since);
    }
    call_start(engine, pending, now);
}

/* Returns what stopped it; WAIT_COUNT if only the end of its turn did. */
static Wait dispatch(Engine *engine, Nanos now)
{
    Playback *playback = &engine->playback;
    while (engine->connections.unflushed_bytes < TURN_BYTES) {
        const Pending *next = queue_peek(&engine->queue);
        if (!next) {
            Wait wait = playback->phase >= PHASE_DRAINING ? WAIT_NONE : hindrance(engine, now);
            if (wait != WAIT_COUNT)
                return wait;
            if (!admit(engine, now))
                return WAIT_WINDOW;
        } else if (playback->phase >= PHASE_CUTTING) {
            abandon(engine, queue_take(&engine->queue), now);
        } else if (next->record.flags & RECORD_ELSEWHERE) {
            peers_start(engine, queue_take(&engine->queue), now);
        } else if (has_capacity(engine)) {
            start(engine, queue_take(&engine->queue), now);
        } else {
            return WAIT_SERVER;
        }
    }
    return WAIT_COUNT;
}

static bool waits_for_peers(const Engine *engine)
{
    const Pacer *pacer = engine->playback.play.pacer;
    if (!engine_shares(engine) || engine->pool.in_flight > 0)
        return false;
    return pacer ? pacer_next_due(pacer) == NEVER : table_count(&engine->peers.waiting) > 0;
}

static void note_wait(Engine *engine, Wait wait, Nanos now)
{
    Schedule *schedule = &engine->schedule;
    if (engine->playback.phase == PHASE_MEASURING && now > schedule->wait_since &&
        !engine->peers.has_left) {
        engine->counter.result->waits[schedule->wait] += now - schedule->wait_since;
        engine->counter.result->at_limit += schedule->at_limit ? now - schedule->wait_since : 0;
        engine->counter.result->short_of_slots +=
            schedule->short_of_slots ? now - schedule->wait_since : 0;
        schedule->wait_since = now;
    }
    if (schedule->wait == WAIT_SERVER || schedule->was_full)
        schedule->unhindered_since = now;
    schedule->was_full = wait == WAIT_WINDOW;
    if (wait != WAIT_SERVER && wait != WAIT_SOURCE && waits_for_peers(engine))
        wait = WAIT_PEERS;
    schedule->at_limit = wait == WAIT_WINDOW ||
                         (wait == WAIT_SERVER && engine->pool.in_flight >= engine->options.depth);
    schedule->short_of_slots = engine->slots.waiting > 0;
    schedule->wait = engine->connections.waiting + engine->slots.waiting > 0 ? WAIT_SERVER : wait;
}

/* A paced call may yet be set free, and the others wait for us at the end of the warm-up. */
static bool may_end_with_peers(Engine *engine, Nanos now)
{
    const Playback *playback = &engine->playback;
    if (playback->play.pacer && !pacer_is_done(playback->play.pacer) &&
        playback->phase < PHASE_CUTTING)
        return false;
    return (playback->phase > PHASE_WARMING || may_leave_warm_up(engine, now)) &&
           peers_take_leave(engine);
}

static void end_if_exhausted(Engine *engine, Nanos now)
{
    const Queue *queue = &engine->queue;
    bool exhausted = engine->playback.phase == PHASE_DRAINING || engine->schedule.beyond_duration ||
                     (engine->intake.ended && queue->admitted == engine->intake.stored);
    if (exhausted && queue->unfinished == 0 &&
        (!engine_shares(engine) || engine->playback.failed || may_end_with_peers(engine, now)))
        engine_enter(engine, PHASE_OVER, now);
}

bool dispatch_turn(Engine *engine, Nanos now)
{
    Connections *all = &engine->connections;
    engine->schedule.next_due = NEVER;
    check_the_time(engine, now);
    if (engine_shares(engine))
        peers_listen(engine, now);
    uint32_t waiting = all->waiting;
    for (uint32_t i = 0; all->waiting > 0 && i < all->count; i++)
        call_write_waiting(engine, &all->items[i], now);
    Wait wait = dispatch(engine, now);
    bool more =
        wait == WAIT_COUNT || (all->waiting > 0 && (all->unflushed || all->waiting > waiting));
    if (engine_shares(engine))
        peers_flush(engine);
    flush(engine);
    more |= all->waiting > 0 && sender_collect(&all->sender, true);
    engine->schedule.starved_since = 0;
    note_wait(engine, wait == WAIT_COUNT ? engine->schedule.wait : wait, now);
    end_if_exhausted(engine, now);
    return more;
}
