/* The engine's parts. Only replay/engine/ may include this.
 *
 * The thread that calls engine_play owns them all, so no work is done under a lock. It takes in
 * replies, and itself sends what they set free, which saves a wake-up on every chain of dependent
 * calls. Beside it, the IO thread (intake.c) reads records ahead, and a back end may have threads
 * of its own. Each part names the file that owns it. */
#pragma once

#include "replay/engine/intake.h"
#include "replay/engine/peers.h"
#include "replay/engine/target/round_trips.h"
#include "replay/result/count.h"

typedef enum Phase {
    PHASE_STARTING,
    PHASE_WARMING,
    PHASE_MEASURING,
    PHASE_CUTTING,  /* the time is up: what is overdue is counted, not sent */
    PHASE_DRAINING, /* nothing more is sent */
    PHASE_OVER,
} Phase;

/* play.c: the play in hand. */
typedef struct Playback {
    Play play;
    Phase phase;
    unsigned gates_reached;
    bool failed;
    Nanos warming_since;
    Error *error;
    Error later_error; /* takes all failures after the first */
} Playback;

/* dispatch.c: when records fall due, and what has been holding them back. */
typedef struct Dispatcher {
    Supply supply;        /* as the last turn left it, like the next two */
    Nanos next_due;       /* NO_DEADLINE if no record waits for its time */
    bool beyond_duration; /* the next record is due after the end */
    Nanos last_due;       /* of the records that were admitted in time */
    Nanos last_admitted;
    uint64_t abandoned;    /* records that were left unsent when the time was up */
    bool stopped_counting; /* those that are overdue, since there were so many */
    bool at_limit;         /* a record is due, and waits only for --depth or --window */
    bool was_full;         /* the window */
    bool short_of_slots;
    Wait wait;
    Nanos wait_since;
    Nanos unhindered_since;
    uint32_t replies_since_turn;
    Nanos starved_since; /* 0 while the server has work */
} Dispatcher;

/* watchdog.c: whether the server and the play are alive, and the run's own signs of life. */
typedef struct Watchdog {
    Nanos next_check;
    Nanos deadline;   /* at which some wait has lasted too long */
    Nanos busy_since; /* when there came to be a reply to wait for */
    bool is_stalled;  /* it has nothing to wait for but other engines */
    Nanos active_at;  /* when it last was not */
    Nanos give_up_at; /* when draining stops waiting for replies */
    bool silent;
    Record heartbeat;
    bool heartbeat_is_out;
    Nanos next_heartbeat;
} Watchdog;

struct Engine {
    Backend *backend;
    EngineOptions options;
    Result *scratch; /* for plays whose caller wants none */
    uint64_t names_made;
    atomic_uint gates_open;
    Mailbox mailbox;

    Playback playback;
    Intake intake;
    Queue queue;
    Dispatcher dispatcher;
    CallPool pool;
    TargetView view;
    Watchdog watchdog;
    Counter counter;
    Peers peers;
};

/* Since the start of the measurement; 0 before that. */
static inline Nanos engine_elapsed(const Engine *engine, Nanos now)
{
    return engine->counter.start ? now - engine->counter.start : 0;
}

static inline bool engine_shares(const Engine *engine)
{
    return engine->peers.unsent != NULL;
}

/* play.c */
void engine_enter(Engine *engine, Phase phase, Nanos now);
/* Ends the play as a failure. Returns the error to fill in, which is a dummy if there was one. */
Error *engine_fail(Engine *engine, Nanos now);
/* Comes to the gate, if it has not yet. Returns whether that is open. */
bool engine_pass_gate(Engine *engine, Gate gate);

/* dispatch.c */
/* Sends what may go now. Returns true if its turn ended first: the caller is to come back at once.
 */
bool dispatch_turn(Engine *engine, Nanos now);
/* When the measurement ends; NO_DEADLINE if that is not, or no longer, ahead. */
Nanos dispatch_end_time(const Engine *engine);
/* Ends a record, or a chain, and frees what waits for it. No other engine is told. */
void dispatch_release(Engine *engine, Pending *pending, bool answered, Nanos now);

/* call.c */
void call_start(Engine *engine, Pending *pending, Nanos now);
void call_start_heartbeat(Engine *engine);
/* Takes in a request that the back end has given back. */
void call_take_request(Engine *engine, Request *request);

/* complete.c: hands each record's end to the checks and the counter. */
bool complete_must_skip(Engine *engine, const Record *record, SkipReason *reason);
void complete_skipped(Engine *engine, const Record *record, SkipReason reason, Nanos now);
void complete_answered(Engine *engine, const Call *call, Nanos now);
void complete_unanswered(Engine *engine, const Call *call, Nanos now);

/* watchdog.c */
/* Looks for interrupts, silence and stalls, and shows progress. */
void watchdog_check(Engine *engine, Nanos now);
/* After each turn: sets the deadline. `more` as dispatch_turn returned it. */
void watchdog_note_turn(Engine *engine, bool more, Nanos now);
