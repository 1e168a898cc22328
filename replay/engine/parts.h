/* The engine's parts, and how its threads call each other. Only replay/engine/ may include this.
 *
 * Three threads work on a play, and each owns its parts, so none works under a lock. IO (intake.c)
 * reads the source into the queue's ring. Receive (receive.c) owns all the other parts: it
 * reads replies, settles them, and sends what is free to go and due (dispatch.c), which saves a
 * wake-up on every chain of dependent calls. Send (sender.c) makes and sends the data of large
 * writes. They hand each other work in batches. Each part names the file that owns it. */
#pragma once

#include <pthread.h>

#include "base/thread_cpu.h"
#include "replay/backend/nfs/connection.h"
#include "replay/engine/slots.h"
#include "replay/engine/target/round_trips.h"
#include "replay/engine/target/symlink_guard.h"
#include "replay/result/count.h"
#include "replay/schedule/clients/pacer.h"
#include "traceformat/pack.h"

typedef enum Phase {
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
    bool awaits_caller; /* who has been told that the warm-up is over */
    bool failed;
    Nanos warming_since;
    Nanos give_up_at; /* when draining stops waiting for replies */
    Error *error;
    Error later_error; /* takes all failures after the first */
} Playback;

/* All that passes between the receive thread, the IO thread and the caller. */
typedef struct Handover {
    pthread_mutex_t mutex;
    pthread_cond_t wake_intake;
    pthread_cond_t wake_caller;
    Queue queue; /* a copy, which shares no cache line with what the receive thread changes */
    uint64_t granted;
    uint64_t stored;
    Next source;
    Error source_error;
    bool intake_waits;
    bool receiver_starves;
    bool is_warm; /* until the caller has run the play's `warmed` */
    bool is_over;
    PlayProgress progress;
} Handover;

/* intake.c: what the receive thread knows of the IO thread's work. */
typedef struct Intake {
    uint64_t granted; /* the position up to which the IO thread may fill the queue */
    uint64_t stored;  /* and up to which it has */
    bool ended;
} Intake;

/* dispatch.c: when records fall due, and what has been holding them back. */
typedef struct Schedule {
    Nanos next_due;
    Nanos last_due;
    bool beyond_duration; /* the next record is due after the end */
    bool abandoned;       /* a record was left unsent when the time was up */
    bool at_limit;        /* a record is due, and waits only for --depth or --window */
    bool was_full;        /* the window */
    bool short_of_slots;
    Wait wait;
    Nanos wait_since;
    Nanos unhindered_since;
    uint32_t replies_since_turn;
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

/* peers.c: the other engines that play the same copies. */
typedef struct Peers {
    Packer *unsent; /* by shard; NULL unless the play is shared */
    ARRAY(uint32_t) addressees;
    Packer reading;
    ARRAY(Sparse) heard; /* by stream: the Effect of each record whose note came before its turn */
    Table waiting;       /* the placeholders whose turn came before their note */
    uint32_t goodbyes;
    bool has_left;
} Peers;

typedef struct Mailbox {
    pthread_mutex_t mutex;
    Packer notes;
} Mailbox;

struct Engine {
    Target target;
    EngineOptions options;
    Protocol *protocol;
    const Payload *payload;
    Result *scratch; /* for plays whose caller wants none */

    int wake_receiver; /* an eventfd in the poller */
    Handover handover;
    Mailbox mailbox;
    SymlinkGuard guard; /* of whichever thread stores the records */

    Playback playback;
    Intake intake;
    Queue queue;
    Schedule schedule;
    CallPool pool;
    SlotLines slots;
    TargetView view;
    Connections connections;
    Watchdog watchdog;
    Counter counter;
    Peers peers;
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

/* play.c */
void engine_enter(Engine *engine, Phase phase, Nanos now);
/* Ends the play as a failure. Returns the error to fill in, which is a dummy if there was one. */
Error *engine_fail(Engine *engine, Nanos now);
/* Tells the caller that the warm-up is over. Returns whether that has done its part. */
bool engine_leave_warm_up(Engine *engine);
void engine_publish_progress(Engine *engine, Nanos now);

/* The threads. Each takes the Engine. */
void *intake_run(void *argument);
void *receive_run(void *argument);

/* Grants the IO thread more of the ring, and learns what it has stored. */
void intake_fetch(Engine *engine, Nanos now);
/* Stores the pacer's next call, which is due. With a pacer, the IO thread has nothing to do. */
void intake_take_paced(Engine *engine, Nanos now);
/* Ends a record, or a chain, and frees what waits for it. */
void dispatch_finish(Engine *engine, Pending *pending, Nanos now);
/* Sends what may go now. Returns true if its turn ended
 * first: the caller is to come back at once. */
bool dispatch_turn(Engine *engine, Nanos now);

/* peers.c. All but the first two are only for a play that is shared. */
void peers_begin(Engine *engine);
void peers_end(Engine *engine);
/* Takes in the notes that have come. Once nothing more is sent, gives up on the rest. */
void peers_listen(Engine *engine, Nanos now);
/* It is a placeholder's turn. */
void peers_start(Engine *engine, Pending *pending, Nanos now);
/* One of our records, or a chain, has ended. */
void peers_tell(Engine *engine, const Pending *pending);
void peers_flush(Engine *engine);
/* We have no more to send. Returns whether nobody has. */
bool peers_take_leave(Engine *engine);

static inline bool engine_shares(const Engine *engine)
{
    return engine->peers.unsent != NULL;
}

/* call.c */
void call_start(Engine *engine, Pending *pending, Nanos now);
/* Makes the call ready for the record's first message. */
void call_prepare(Engine *engine, Call *call, const Record *record, Nanos now);
void call_start_upkeep(Engine *engine, const Record *record, Nanos now);
/* Puts the call in line for its next message; `again` for the same one as before. */
void call_submit(Engine *engine, Call *call, bool again);
/* The call's session may have a slot free now: the next that waits for one gets its turn. */
void call_pass_slot_on(Engine *engine, const Call *call);
/* Writes the messages of calls that wait on a connection, while there is room. */
void call_write_waiting(Engine *engine, Connection *connection, Nanos now);
/* Ends a record, or a COMPOUND with its last call. */
void call_finish(Engine *engine, Call *call, Nanos now);
void call_release(Engine *engine, Call *call, Nanos now);

/* settle.c: hands each record's end to the checks and the counter. */
bool complete_must_skip(Engine *engine, const Record *record, SkipReason *reason);
void complete_skipped(Engine *engine, const Record *record, SkipReason reason);
void complete_answered(Engine *engine, const Call *call, Nanos now);
void complete_unanswered(Engine *engine, const Call *call);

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
