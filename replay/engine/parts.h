/* What the engine's own files share.
 *
 * Three threads work on a play. IO (intake.c) stores records in the queue. Send (send.c) keeps the
 * clock, and sends what falls due. Receive (receive.c) reads replies, settles them, and itself
 * sends what that set free, which saves a wake-up on every chain of dependent calls. One mutex
 * guards all below; it is taken once for a batch, and never held while reading a source, reading a
 * socket or sleeping. */
#pragma once

#include <pthread.h>

#include "base/distinct.h"
#include "replay/engine/connection.h"
#include "replay/engine/engine.h"
#include "replay/engine/handles.h"
#include "replay/engine/symlink_guard.h"
#include "replay/engine/thread_cpu.h"
#include "replay/protocol/protocol.h"

typedef enum CallState { CALL_FREE, CALL_WAITING, CALL_SENT, CALL_PAUSED } CallState;

/* The round trips that one record can take. */
typedef enum Stage {
    STAGE_MAIN,
    STAGE_SURVEY,    /* GETATTR first: for a guard's ctime, or for the size that ALLOCATE finds */
    STAGE_COPY_READ, /* before each WRITE of a COPY that the server cannot do */
    STAGE_FIND,      /* LOOKUP after a create that gave no handle */
    STAGE_INSPECT,   /* LOOKUP before a create that may meet a link */
} Stage;

typedef struct Call {
    struct Call *next; /* among the free, or those that wait on a connection */
    struct Call *next_unstamped;
    struct Call *follower; /* the next unfinished part of its COMPOUND, which waits for this one */
    const Record *record;
    Pending *pending; /* NULL for upkeep */
    CallState state;
    Stage stage;
    Op op; /* the record's, or what it was translated to */
    uint32_t xid;
    uint32_t tries; /* at the current round trip */
    uint32_t weight;
    bool repeated; /* a message went out twice, so the server may have run it twice */
    bool excused;
    bool withheld; /* it did meet one, and was not sent */
    bool lone;     /* it went out with at most one other in flight */
    Nanos began;
    Nanos sent;    /* when its first message went out; 0 before */
    Nanos written; /* when its latest message did, not counting repeats */
    Nanos retry_at;
    uint64_t moved;    /* bytes so far */
    uint64_t surveyed; /* a ctime, a size, or what the copy just read */
    Request request;
} Call;

typedef enum Phase {
    PHASE_FILLING, /* the window, before anything is sent */
    PHASE_WARMING,
    PHASE_MEASURING,
    PHASE_CUTTING,  /* the time is up: what is overdue is counted, not sent */
    PHASE_DRAINING, /* nothing more is sent */
    PHASE_OVER,
} Phase;

/* The state of one play. */
typedef struct Playback {
    Play play;
    Result *result;
    Error *error;
    Error later_error; /* takes all failures after the first */
    bool failed;
    Phase phase;
    uint64_t stored; /* the position up to which the IO thread has filled the queue */
    bool source_ended;
    bool beyond_duration; /* the next record is due after the end */
    bool intake_waits;
    Nanos start; /* of the measurement */
    Nanos last_finish;
    Nanos last_due;
    Nanos give_up_at; /* while draining */
    Nanos next_due;   /* when the send thread should look again */
    Nanos next_check; /* and the receive thread, for trouble */
    Nanos sender_wakes_at;
    Wait wait;
    Nanos wait_since;
    Nanos unhindered_since;
    Nanos starved_since; /* 0 while the server has work */
    bool warm;           /* the warm-up is over, and the caller is to hear of it */
    uint64_t finished;
    Distinct pages;
} Playback;

enum { UPKEEP_CALLS = 16, FOLLOWER_CALLS = 1024 };

struct Engine {
    pthread_mutex_t mutex;
    pthread_cond_t wake_intake;
    pthread_cond_t wake_sender;
    pthread_cond_t wake_caller;
    int poller;
    int alarm; /* an eventfd that wakes the receive thread */

    Target target;
    EngineOptions options;
    Protocol *protocol;
    const Payload *payload;
    Credential identity;
    bool one_identity;
    uint32_t read_limit;
    uint32_t write_limit;
    uint64_t write_verifier;
    bool write_verifier_seen;
    uint64_t nonce;
    ObjectId heartbeat;
    Nanos next_heartbeat;

    SymlinkGuard guard; /* the IO thread's alone */
    Queue queue;
    Handles handles;
    Connection *connections[CONNECTION_LIMIT];
    uint32_t connection_count;
    uint32_t next_connection;
    uint32_t clients_each; /* how many share one */
    Connection *unflushed;
    size_t unflushed_bytes;
    int last_socket_error;

    Call *calls; /* `depth` for records, UPKEEP_CALLS, and FOLLOWER_CALLS if chains are joined */
    uint32_t call_count;
    uint32_t xid_step; /* an xid's bits below this are the index of its call */
    Call *free_calls;
    Call *unstamped;
    Record upkeep_records[UPKEEP_CALLS];
    uint32_t in_flight; /* calls for records; a chain is one */
    uint32_t followers; /* the further calls that chains hold */
    uint32_t waiting;   /* calls that are not written yet */

    uint64_t weight;
    Nanos heard_at; /* the last sign of life, or when there came to be something to wait for */
    bool silent;

    uint32_t play_number;
    Result *scratch;
    Playback playback;
};

static inline void engine_count(Engine *engine, Event event)
{
    engine->playback.result->events[event]++;
}

/* Each thread calls this in its loop, and ends by noting its effort since then. */
static inline void engine_mark_effort(const Engine *engine, ThreadCpu *start)
{
    if (engine->playback.play.purpose == PURPOSE_MEASURE &&
        engine->playback.phase >= PHASE_MEASURING && start->running == 0)
        *start = thread_cpu_now();
}

static inline void engine_note_effort(Engine *engine, ThreadCpu start)
{
    if (start.running > 0)
        thread_cpu_note(engine->playback.result, start);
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

/* send.c */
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
/* Ends a record, or a chain with its last call. */
void call_finish(Engine *engine, Call *call);
void call_release(Engine *engine, Call *call, Nanos now);

static inline Call *call_take(Engine *engine, Pending *pending)
{
    Call *call = engine->free_calls;
    engine->free_calls = call->next;
    call->pending = pending;
    call->follower = NULL;
    call->sent = 0;
    call->weight = 0;
    return call;
}

static inline void call_free(Engine *engine, Call *call)
{
    call->next = engine->free_calls;
    engine->free_calls = call;
}

/* chain.c: the parts of one traced COMPOUND. */
/* Gives the first part's call a follower for each of the others. */
void compound_gather(Engine *engine, Call *first);
/* Offers the protocol the followers that can go in the call's next message. */
void compound_offer(Engine *engine, Call *call, Nanos now);
/* Takes in the replies that followers got with the call's own. */
void compound_settle(Engine *engine, Call *call, Nanos now);
/* Frees the call, and lets the next part go on. */
void compound_pass_on(Engine *engine, Call *call, Nanos now);

/* course.c: which round trips a record takes. */
/* Fills in the request for the call's stage. */
void round_trips_prepare(Engine *engine, Call *call);
void round_trips_begin(const Engine *engine, Call *call);
/* Turns to the nearest operation that every version has. False if there is none. */
bool round_trips_translate(Call *call);
/* Takes in the request's reply. Returns whether that was the last, and so is the outcome. */
bool round_trips_advance(Engine *engine, Call *call);

/* outcome.c: judging and counting. */
bool outcome_must_skip(Engine *engine, const Record *record, SkipReason *reason);
void outcome_skipped(Engine *engine, const Record *record, SkipReason reason);
void outcome_answered(Engine *engine, const Call *call, Nanos now);
void outcome_unanswered(Engine *engine, const Call *call);
void outcome_sum_up(Engine *engine);

/* trouble.c */
void retransmit_connection_lost(Engine *engine, Connection *connection, int cause, Nanos now);
void retransmit_pause(Engine *engine, Call *call, Nanos now);
/* Retransmits, reconnects, times out and sends upkeep. Due at `next_check`. */
void retransmit_check(Engine *engine, Nanos now);
