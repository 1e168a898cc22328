/* The engine: sends a source's records to one server, checks the replies and measures them. */
#pragma once

#include <stdatomic.h>

#include "base/payload.h"
#include "replay/backend/nfs/target.h"
#include "replay/engine/adapt/capabilities.h"
#include "replay/engine/queue.h"
#include "replay/result/result.h"
#include "replay/schedule/division.h"

enum {
    EXPORT_OBJECT = 1, /* has the export's handle; the other numbers are the caller's to use */
    CLIENT_CONNECTION_LIMIT = 128, /* unless nconnect= asks for more */
    DEPTH_LIMIT = 65536,
    ENGINE_LIMIT = 256,
};

typedef struct EngineOptions {
    uint32_t depth;
    uint32_t window;
    Nanos timeout;
    uint32_t connections; /* more clients than this share them, unless the target has nconnect= */
} EngineOptions;

typedef enum Purpose {
    PURPOSE_MEASURE,
    PURPOSE_BUILD,   /* the first mismatch is a failure */
    PURPOSE_ADOPT,   /* only looks up what the records would make; a missing name is a failure */
    PURPOSE_PROBE,   /* adapts as a build does; mismatches are the observer's business */
    PURPOSE_INQUIRE, /* likewise, but with the target's own names and objects */
    PURPOSE_TIDY,    /* inquires, and goes on after an interrupt that came before it began */
} Purpose;

typedef struct PlayProgress {
    uint64_t finished; /* records */
    uint64_t bytes;
    uint64_t errors;   /* calls that mismatched, and wrong answers */
    uint64_t answered; /* measured calls, and the sums of their times: */
    double latency;
    double lateness;
    Nanos elapsed; /* 0 during the warm-up */
} PlayProgress;

/* All but `finished`. */
PlayProgress play_progress_of(const Result *result);

static inline void play_progress_add(PlayProgress *into, const PlayProgress *from)
{
    into->finished += from->finished;
    into->bytes += from->bytes;
    into->errors += from->errors;
    into->answered += from->answered;
    into->latency += from->latency;
    into->lateness += from->lateness;
    into->elapsed = MAX(into->elapsed, from->elapsed);
}

typedef struct Play {
    Source *source;
    struct Pacer *pacer; /* gives the records in place of `source`, if it is not NULL */
    Purpose purpose;
    QueueRules rules;
    bool lenient; /* a build goes on without what is refused; to an adoption, a missing name is a
                     finding */
    bool timed;   /* records are sent at their times, not at full speed */
    bool timed_warmup;          /* so are those of the warm-up, by a clock of its own */
    Nanos warmup;               /* all that is sent for this long is warm-up too */
    Nanos duration;             /* 0: until the source ends */
    struct ClientSpan *clients; /* gets the times of each client; may be NULL */
    struct Verifier *verifier;  /* may be NULL, like the hooks */
    uint32_t first_copy;        /* as in the Plan */
    const atomic_bool *stop;    /* once set, ends the play as a failure; may be NULL */
    Shard shard;
    /* Where the shard shares copies: takes notes to another's engine_deliver, in order. Called on
     * the receive thread. */
    void (*post)(void *context, uint32_t shard, Bytes notes);
    bool verifies_peers; /* the others have verifiers of their own, so this one follows their
                            changes */
    /* Sees each record's last reply, and each page of a whole listing, on the engine's threads. */
    void (*observe)(void *context, const Record *record, const Reply *reply);
    /* Called on the caller's thread once the first records are read, before anything is sent. */
    void (*ready)(void *context);
    /* Called on the caller's thread between the warm-up's last reply and the measurement. */
    void (*warmed)(void *context);
    /* Called on the caller's thread, some ten times a second. */
    void (*progress)(void *context, const PlayProgress *progress);
    void *context;
} Play;

typedef struct Engine Engine;

/* Mounts the target and connects. The payload stays the caller's. */
Engine *engine_open(const Target *target, const EngineOptions *options, const Payload *payload,
                    Error *error);
void engine_close(Engine *engine);

/* Whether it has no stand-ins to keep track of. */
bool engine_can_fork(const Engine *engine);
/* One of `count` engines that divide its depth and its connections, and know what it knows. It must
 * not play until they have been joined. */
Engine *engine_fork(const Engine *engine, uint32_t index, uint32_t count, Error *error);
/* Takes over what the fork has learnt, and closes it. */
void engine_join(Engine *engine, Engine *fork);
/* Shows it a record that another engine may send, so that it knows which names may be links. */
void engine_screen(Engine *engine, Record *record);
/* By client, its place among those that the engine has; NULL if it has all. Stays the caller's. */
void engine_set_lanes(Engine *engine, const uint32_t *lanes);
/* Takes another engine's notes, on any thread. */
void engine_deliver(Engine *engine, Bytes notes);

/* Opens the connections for this many clients, and looks for the side services that they use. */
bool engine_connect(Engine *engine, uint32_t clients, SideServices uses, Error *error);
/* May be changed between plays. */
Capabilities *engine_capabilities(Engine *engine);
/* From now on, remembers each object's name, to find it again if its handle goes stale. Without
 * this, that is done only for what is renamed. */
void engine_keep_names(Engine *engine);
/* Adds those that were made since the last call. */
void engine_take_adaptations(Engine *engine, uint64_t counts[ADAPTATION_COUNT]);
/* As it was agreed with the server. Slots are those of a session, and 0 over NFSv3. */
Version engine_version(const Engine *engine);
uint32_t engine_slots(const Engine *engine);
void engine_set_limits(Engine *engine, const FileSystemFacts *facts);
/* While playing, touches the object's mtime every HEARTBEAT. */
void engine_set_heartbeat(Engine *engine, ObjectId object);
#define HEARTBEAT MINUTE

/* `result` starts zeroed, or is NULL. It is valid, as far as it goes, also after a failure. */
bool engine_play(Engine *engine, const Play *play, Result *result, Error *error);
/* False once the server has been silent for the timeout. */
bool engine_server_answers(const Engine *engine);
