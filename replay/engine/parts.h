/* The engine's parts, and how its threads call each other. Only replay/engine/ may include this.
 *
 * Three threads work on a play. IO (intake.c) stores records in the queue. Send (send.c) keeps the
 * clock, and sends what falls due. Receive (receive.c) reads replies, settles them, and itself
 * sends what that set free, which saves a wake-up on every chain of dependent calls. One mutex
 * guards the parts; it is taken once for a batch, and never held while reading a source, reading a
 * socket or sleeping. A pacer is the exception: it reads its temporary files under the mutex.
 * Each part names the file that owns it. */
#pragma once

#include <pthread.h>

#include "replay/engine/connection.h"
#include "replay/engine/round_trips.h"
#include "replay/engine/symlink_guard.h"
#include "replay/engine/thread_cpu.h"
#include "replay/pacing/pacer.h"
#include "replay/result/count.h"

typedef enum Phase {
    PHASE_FILLING, /* the window is being filled, before anything is sent */
    PHASE_WARMING,
    PHASE_MEASURING,
    PHASE_CUTTING,  /* the time is up: what is overdue is counted, not sent */
    PHASE_DRAINING, /* nothing more is sent */
    PHASE_OVER,
} Phase;

/* engine.c: the play in hand. */
typedef struct Playback {
    Play play;
    Phase phase;
    bool warm; /* the warm-up is over, and the caller is to hear of it */
    bool failed;
    Nanos warming_since;
    Nanos give_up_at; /* when draining stops waiting for replies */
    Error *error;
    Error later_error; /* takes all failures after the first */
} Playback;

/* intake.c */
typedef struct Intake {
    pthread_cond_t wake;
    uint64_t stored; /* the position up to which the queue is filled */
    bool ended;
    bool waits;
    SymlinkGuard guard; /* the IO thread uses it without the mutex */
} Intake;

/* send.c: when records fall due, and what has been holding them back. */
typedef struct Schedule {
    Nanos next_due;
    Nanos last_due;
    Nanos wakes_at;       /* when the send thread's sleep ends; 0 while it is awake */
    bool beyond_duration; /* the next record is due after the end */
    bool abandoned;       /* a record was left unsent when the time was up */
    bool at_limit;        /* a record is due, and waits only for --depth or --window */
    bool short_of_slots;
    Wait wait;
    Nanos wait_since;
    Nanos unhindered_since;
    Nanos starved_since; /* 0 while the server has work */
} Schedule;

/* retransmit.c: whether the server is alive, and the run's own signs of life. */
typedef struct Watchdog {
    Nanos next_check;
    Nanos heard_at; /* the last reply, or when there came to be something to wait for */
    bool silent;
    ObjectId heartbeat;
    Nanos next_heartbeat;
} Watchdog;

struct Engine {
    Target target;
    EngineOptions options;
    Protocol *protocol;
    const Payload *payload;
    Result *scratch; /* for plays whose caller wants none */

    pthread_mutex_t mutex;
    pthread_cond_t wake_sender;
    pthread_cond_t wake_caller;
    int wake_receiver; /* an eventfd in the poller */

    Playback playback;
    Intake intake;
    Queue queue;
    Schedule schedule;
    CallPool pool;
    TargetView view;
    Connections connections;
    Watchdog watchdog;
    Counter counter;
};

/* Since the start of the measurement; 0 before that. */
static inline Nanos engine_elapsed(const Engine *engine, Nanos now)
{
    return engine->counter.start ? now - engine->counter.start : 0;
}

static inline bool engine_is_measuring(const Engine *engine)
{
    return engine->playback.play.purpose == PURPOSE_MEASURE &&
           engine->playback.phase >= PHASE_MEASURING;
}

/* engine.c */
void engine_enter(Engine *engine, Phase phase, Nanos now);
/* Ends the play as a failure. Returns the error to fill in, which is a dummy if there was one. */
Error *engine_fail(Engine *engine, Nanos now);
void engine_wait(pthread_cond_t *condition, Engine *engine, Nanos until);

/* The threads. Each takes the Engine. */
void *intake_run(void *argument);
void *send_run(void *argument);
void *receive_run(void *argument);

/* Wakes the IO thread if the queue has enough room for it. */
void intake_prod(Engine *engine);
/* Stores the pacer's next call, which is due. With a pacer, the IO thread has nothing to do. */
void intake_take_paced(Engine *engine, Nanos now);
/* Ends a record, or a chain, and frees what waits for it. */
void send_finish(Engine *engine, Pending *pending, Nanos now);
/* Sends what may go now, and wakes the threads that have work. Returns true if its turn ended
 * first: the caller is to come back at once. */
bool send_pump(Engine *engine, Nanos now);

/* call.c */
void call_start(Engine *engine, Pending *pending, Nanos now);
/* Makes the call ready for the record's first message. */
void call_prepare(Engine *engine, Call *call, const Record *record, Nanos now);
void call_start_upkeep(Engine *engine, const Record *record, Nanos now);
/* Puts the call in line for its next message; `again` for the same one as before. */
void call_submit(Engine *engine, Call *call, bool again);
/* Writes the messages of calls that wait on a connection, while there is room. */
void call_write_waiting(Engine *engine, Connection *connection, Nanos now);
/* Ends a record, or a COMPOUND with its last call. */
void call_finish(Engine *engine, Call *call, Nanos now);
void call_release(Engine *engine, Call *call, Nanos now);

/* settle.c: hands each record's end to the checks and the counter. */
bool settle_must_skip(Engine *engine, const Record *record, SkipReason *reason);
void settle_skipped(Engine *engine, const Record *record, SkipReason reason);
void settle_answered(Engine *engine, const Call *call, Nanos now);
void settle_unanswered(Engine *engine, const Call *call);

/* compound.c: gives the first part's call a follower for each of the others. */
void compound_gather(Engine *engine, Call *first);
/* Offers the protocol the followers that can go in the call's next message. */
void compound_offer(Engine *engine, Call *call, Nanos now);
/* Takes in the replies that followers got with the call's own. */
void compound_settle(Engine *engine, Call *call, Nanos now);
/* Frees the call, and lets the next part go on. */
void compound_pass_on(Engine *engine, Call *call, Nanos now);

/* keepalive.c: pings connections that are silent, and replaces those that stay so. */
enum { PING_XID = 0x70696e67 };
void keepalive_check(Engine *engine, Nanos now);
void keepalive_note_revival(Engine *engine, Connection *connection);

/* retransmit.c */
void retransmit_connection_lost(Engine *engine, Connection *connection, int cause, Nanos now);
void retransmit_pause(Engine *engine, Call *call, Nanos now);
/* Retransmits, reconnects, times out and sends upkeep. Due at the watchdog's `next_check`. */
void retransmit_check(Engine *engine, Nanos now);
