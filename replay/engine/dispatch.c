/* Admits records as they fall due, sends those that are free to go, and notes what held the
 * others back. */
#include "replay/engine/parts.h"

enum {
    TURN_STEPS = 4096, /* so that records which are only skipped do not keep the clock unread */
    /* Of the records that are overdue when the time is up. A load far beyond the server's reach has
     * billions, so the number of the rest is estimated. */
    MOST_COUNTED = 1 << 21,
};

/* Records that were due in time may still go out for this long after it is up. */
#define CUT_OFF_GRACE (100 * MILLISECOND)

#define NOT_HINDERED WAIT_COUNT

static const Schedule *schedule_of(const Engine *engine)
{
    return &engine->playback.play.schedule;
}

static Nanos schedule_time(const Engine *engine, Nanos now)
{
    const Playback *playback = &engine->playback;
    return playback->phase == PHASE_WARMING && schedule_of(engine)->timed_warmup
               ? now - playback->warming_since
               : engine_elapsed(engine, now);
}

static bool has_capacity(const Engine *engine)
{
    return engine->pool.in_flight < engine->options.depth && !engine->backend->status.is_full &&
           engine->pool.followers <= FOLLOWER_REQUESTS - CHAIN_LIMIT;
}

Nanos dispatch_end_time(const Engine *engine)
{
    const Schedule *schedule = schedule_of(engine);
    if (engine->playback.phase != PHASE_MEASURING || schedule->duration == 0)
        return NO_DEADLINE;
    return engine->counter.start + schedule->duration + (schedule->timed ? CUT_OFF_GRACE : 0);
}

/* The measurement starts when the warm-up's last reply is in. */
static bool may_leave_warm_up(Engine *engine, Nanos now)
{
    if (engine->playback.phase > PHASE_WARMING)
        return true;
    if (engine->queue.unfinished > 0 || !engine_pass_gate(engine, GATE_MEASURE))
        return false;
    engine_enter(engine, PHASE_MEASURING, now);
    return true;
}

static bool is_beyond_duration(const Engine *engine, Nanos time)
{
    return schedule_of(engine)->duration && time >= schedule_of(engine)->duration;
}

/* Whether a record that is planned for this time may go. */
static bool is_due(Engine *engine, Nanos time, Nanos now)
{
    const Playback *playback = &engine->playback;
    const Schedule *schedule = schedule_of(engine);
    Dispatcher *dispatcher = &engine->dispatcher;
    bool warming = playback->phase == PHASE_WARMING;
    if (!schedule->timed || (warming && !schedule->timed_warmup))
        return true;
    dispatcher->beyond_duration = !warming && is_beyond_duration(engine, time);
    if (dispatcher->beyond_duration)
        return playback->phase >= PHASE_CUTTING && peers_have_backlog(engine);
    Nanos due = (warming ? playback->warming_since : engine->counter.start) + time;
    if (due > now)
        dispatcher->next_due = due;
    return due <= now;
}

/* The records that still wait at the end are never sent, so they must stay a small share. */
static bool would_skew_mix(const Engine *engine)
{
    enum { HARMLESS = 64, ONE_IN = 100 };
    const Counter *counter = &engine->counter;
    uint64_t warmed = engine->playback.phase >= PHASE_MEASURING ? counter->result->warmup_ops : 0;
    return engine->queue.blocked >= HARMLESS &&
           (uint64_t)engine->queue.blocked * ONE_IN + warmed >= counter->finished;
}

/* NOT_HINDERED when the next record may be admitted. */
static Wait hindrance(Engine *engine, Nanos now)
{
    const Playback *playback = &engine->playback;
    const Queue *queue = &engine->queue;
    if (playback->phase >= PHASE_DRAINING && !peers_have_backlog(engine))
        return WAIT_NONE;
    Wait idle = queue->blocked > 0 ? WAIT_DEPENDENCIES : WAIT_NONE;
    Upcoming next = intake_peek(&engine->intake, schedule_time(engine, now));
    engine->dispatcher.supply = next.supply;
    if (engine->intake.next == NEXT_FAILED) {
        *engine_fail(engine, now) = engine->intake.handover->error;
        return WAIT_NONE;
    }
    if (next.supply == SUPPLY_READING || next.supply == SUPPLY_ENDED)
        return next.supply == SUPPLY_READING ? WAIT_SOURCE : idle;
    if (playback->phase == PHASE_WARMING &&
        now - playback->warming_since < schedule_of(engine)->warmup) {
        queue_at(queue, queue->admitted)->record.flags |= RECORD_UNMEASURED;
        next.warming = true;
    }
    if ((!next.warming && !may_leave_warm_up(engine, now)) || next.supply != SUPPLY_READY ||
        !is_due(engine, next.time, now))
        return idle;
    if (schedule_of(engine)->holds_mix && would_skew_mix(engine))
        return has_capacity(engine) ? WAIT_DEPENDENCIES : WAIT_SERVER;
    if (queue_window_is_full(queue))
        return has_capacity(engine) ? WAIT_WINDOW : WAIT_SERVER;
    return playback->phase >= PHASE_CUTTING || has_capacity(engine) ? NOT_HINDERED : WAIT_SERVER;
}

/* False if the window has no room for the whole of a COMPOUND. */
static bool admit(Engine *engine, Nanos now)
{
    Dispatcher *dispatcher = &engine->dispatcher;
    Queue *queue = &engine->queue;
    if (schedule_of(engine)->peek)
        intake_take(&engine->intake);
    queue_prefetch(queue, queue->admitted, engine->intake.stored, false);
    Pending *pending = engine->view.traits.joins_chains
                           ? queue_admit_chain(queue, engine->intake.stored)
                           : queue_admit(queue);
    if (!pending)
        return false;
    Nanos time = dispatcher->last_admitted = pending->record.time;
    pending->admitted_at = now;
    if (schedule_of(engine)->timed && engine->playback.phase == PHASE_MEASURING) {
        bool hindered = dispatcher->wait == WAIT_SERVER || dispatcher->was_full;
        if (!hindered && !(pending->record.flags & RECORD_ELSEWHERE))
            engine->counter.result->own_lateness +=
                (double)(now - MAX(engine->counter.start + time, dispatcher->unhindered_since));
        dispatcher->last_due = MAX(dispatcher->last_due, time);
    }
    return true;
}

void dispatch_release(Engine *engine, Pending *pending, bool answered, Nanos now)
{
    const Schedule *schedule = schedule_of(engine);
    const Pending *last = pending;
    while (schedule->finish && last->followers > 0)
        last = queue_after(&engine->queue, last);
    Error error;
    if (schedule->finish && last->ticket &&
        !schedule->finish(schedule->records, last->ticket, schedule_time(engine, now), answered,
                          &error))
        *engine_fail(engine, now) = error;
    queue_finish(&engine->queue, pending);
}

/* No other engine hears of it, so none sends what depends on it. */
static void abandon(Engine *engine, Pending *pending, Nanos now)
{
    Dispatcher *dispatcher = &engine->dispatcher;
    if (schedule_of(engine)->timed && !is_beyond_duration(engine, pending->record.time))
        count_skipped(&engine->counter, &pending->record, SKIP_CUT_OFF);
    if (++dispatcher->abandoned == MOST_COUNTED && engine->playback.phase == PHASE_CUTTING) {
        dispatcher->stopped_counting = true;
        engine_enter(engine, PHASE_DRAINING, now);
    }
    dispatch_release(engine, pending, false, now);
}

static void start(Engine *engine, Pending *pending, Nanos now)
{
    if (pending->waited_since && engine->playback.phase == PHASE_MEASURING) {
        engine->counter.result->peers.calls++;
        engine->counter.result->peers.waited += (double)(now - pending->waited_since);
    }
    call_start(engine, pending, now);
}

/* Returns what stopped it; NOT_HINDERED if only the end of its turn did. */
static Wait dispatch(Engine *engine, Nanos now)
{
    for (unsigned step = 0; step < TURN_STEPS && !engine->backend->status.wants_flush; step++) {
        const Pending *next = queue_peek(&engine->queue);
        if (!next) {
            Wait wait = hindrance(engine, now);
            if (wait != NOT_HINDERED)
                return wait;
            if (!admit(engine, now))
                return WAIT_WINDOW;
        } else if (next->record.flags & RECORD_ELSEWHERE) {
            peers_start(engine, queue_take(&engine->queue), now);
        } else if (engine->playback.phase >= PHASE_CUTTING) {
            abandon(engine, queue_take(&engine->queue), now);
        } else if (has_capacity(engine)) {
            start(engine, queue_take(&engine->queue), now);
        } else {
            return WAIT_SERVER;
        }
    }
    return NOT_HINDERED;
}

static void flush(Engine *engine)
{
    Backend *backend = engine->backend;
    Dispatcher *dispatcher = &engine->dispatcher;
    if (dispatcher->starved_since && backend->status.has_unflushed &&
        engine->playback.phase == PHASE_MEASURING)
        engine->counter.result->starved += backend->now(backend) - dispatcher->starved_since;
    dispatcher->starved_since = 0;
    dispatcher->replies_since_turn = 0;
    backend->flush(backend);
}

static bool waits_for_peers(const Engine *engine)
{
    return engine_shares(engine) && engine->pool.in_flight == 0 &&
           (engine->dispatcher.supply == SUPPLY_WAITING || table_count(&engine->peers.waiting) > 0);
}

static void note_wait(Engine *engine, Wait wait, Nanos now)
{
    Dispatcher *dispatcher = &engine->dispatcher;
    const BackendStatus *status = &engine->backend->status;
    if (engine->playback.phase == PHASE_MEASURING && now > dispatcher->wait_since &&
        !engine->peers.has_left) {
        engine->counter.result->waits[dispatcher->wait] += now - dispatcher->wait_since;
        engine->counter.result->at_limit += dispatcher->at_limit ? now - dispatcher->wait_since : 0;
        engine->counter.result->short_of_slots +=
            dispatcher->short_of_slots ? now - dispatcher->wait_since : 0;
        dispatcher->wait_since = now;
    }
    if (dispatcher->wait == WAIT_SERVER || dispatcher->was_full)
        dispatcher->unhindered_since = now;
    dispatcher->was_full = wait == WAIT_WINDOW;
    if (wait != WAIT_SERVER && wait != WAIT_SOURCE && waits_for_peers(engine))
        wait = WAIT_PEERS;
    dispatcher->at_limit = wait == WAIT_WINDOW ||
                           (wait == WAIT_SERVER && engine->pool.in_flight >= engine->options.depth);
    dispatcher->short_of_slots = status->without_slot > 0;
    dispatcher->wait = status->unsent + status->without_slot > 0 ? WAIT_SERVER : wait;
}

/* Whether no further record will be admitted, as far as this engine alone can tell. */
static bool is_exhausted(const Engine *engine)
{
    const Dispatcher *dispatcher = &engine->dispatcher;
    Phase phase = engine->playback.phase;
    if (phase >= PHASE_CUTTING && peers_have_backlog(engine))
        return dispatcher->supply >= SUPPLY_WAITING;
    if (phase >= PHASE_DRAINING || dispatcher->supply == SUPPLY_ENDED)
        return true;
    if (phase == PHASE_CUTTING)
        return dispatcher->beyond_duration || dispatcher->supply == SUPPLY_WAITING;
    /* Another engine may yet set free a call that is due earlier. */
    return dispatcher->beyond_duration && !(engine_shares(engine) && schedule_of(engine)->hear);
}

/* Engines that share a copy end together, and the others wait at the end of the warm-up too. */
static void end_if_exhausted(Engine *engine, Nanos now)
{
    bool is_over = engine->queue.unfinished == 0 && is_exhausted(engine);
    if (engine_shares(engine) && !engine->playback.failed) {
        if (engine->playback.phase >= PHASE_CUTTING ? engine->pool.in_flight == 0
                                                    : is_over && may_leave_warm_up(engine, now))
            peers_take_leave(engine);
        is_over &= engine->peers.has_left && peers_have_left(engine);
    }
    if (is_over)
        engine_enter(engine, PHASE_OVER, now);
}

bool dispatch_turn(Engine *engine, Nanos now)
{
    Dispatcher *dispatcher = &engine->dispatcher;
    dispatcher->supply = SUPPLY_READY;
    dispatcher->next_due = NO_DEADLINE;
    dispatcher->beyond_duration = false;
    if (engine->playback.phase == PHASE_STARTING && engine_pass_gate(engine, GATE_START))
        engine_enter(engine, PHASE_WARMING, now);
    if (now >= dispatch_end_time(engine))
        engine_enter(engine, schedule_of(engine)->timed ? PHASE_CUTTING : PHASE_DRAINING, now);
    if (engine_shares(engine))
        peers_listen(engine, now);
    Wait wait = engine->playback.phase == PHASE_STARTING ? WAIT_NONE : dispatch(engine, now);
    if (engine_shares(engine))
        peers_flush(engine);
    flush(engine);
    note_wait(engine, wait == NOT_HINDERED ? dispatcher->wait : wait, now);
    end_if_exhausted(engine, now);
    return wait == NOT_HINDERED;
}
