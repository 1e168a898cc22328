/* The engine: sends a schedule's records to one back end, checks the replies and measures them. */
#pragma once

#include <stdatomic.h>

#include "replay/backend/backend.h"
#include "replay/engine/adapt/adapter.h"
#include "replay/schedule/schedule.h"

enum {
    EXPORT_OBJECT = 1, /* has the export's handle; the other numbers are the caller's to use */
    DEPTH_LIMIT = 65536,
    ENGINE_LIMIT = 256,
};

typedef struct EngineOptions {
    uint32_t depth;
    uint32_t window;
    Nanos timeout; /* for a server that is silent, and for any other wait without progress */
} EngineOptions;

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

/* A record that did not get the answer that it expects, or could not be sent. */
typedef struct Fault {
    const Record *record;
    bool was_sent;
    Status got;        /* if it was */
    SkipReason reason; /* if it was not */
} Fault;

/* Returns false, with the error, to end the play. */
typedef bool FaultPolicy(void *context, const Fault *fault, Error *error);

/* Where the engines of a group wait for each other. */
typedef enum Gate { GATE_START, GATE_MEASURE } Gate;

/* All hooks and pointers may be NULL. The hooks run on the engine's thread. */
typedef struct Play {
    Schedule schedule;
    Leeway leeway;           /* LEEWAY_MEASURED makes it a measurement */
    bool outlasts_interrupt; /* only a second one ends it */
    bool stops_at_finding;   /* a mismatch or a wrong answer ends it as a failure */
    const atomic_bool *stop; /* once set, ends it as a failure */
    struct Verifier *verifier;
    bool verifies_peers; /* the other shards have verifiers of their own, so this one follows their
                            changes */
    uint32_t data_epoch; /* makes its data differ from that of other plays */
    uint32_t first_copy; /* as in the Plan */
    const Streams *streams;     /* to count each load apart; NULL if there is only one */
    struct ClientSpan *clients; /* gets the times of each client */

    FaultPolicy *tolerate; /* without it, every fault is only counted */
    /* Sees each record's last reply, and each page of a whole listing. */
    void (*observe)(void *context, const Record *record, const Reply *reply);
    /* Some twenty times a second. */
    void (*progress)(void *context, const PlayProgress *progress);
    /* The engine has come to a gate, and waits for engine_open_gate. It must not block. */
    void (*arrive)(void *context, Gate gate);
    /* Where the shard shares copies: takes messages to another's engine_deliver, in order. */
    void (*post)(void *context, uint32_t shard, Bytes messages);
    void *context;
} Play;

typedef struct Engine Engine;

/* Takes over the back end. */
Engine *engine_open(Backend *backend, const EngineOptions *options);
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
/* Any thread may call these two. */
void engine_deliver(Engine *engine, Bytes messages);
void engine_open_gate(Engine *engine);

Backend *engine_backend(const Engine *engine);
/* May be changed between plays. */
Capabilities *engine_capabilities(Engine *engine);
/* By Adaptation: how often each was made. The caller may add to them, and clear them. */
uint64_t *engine_adaptations(Engine *engine);
/* Moves them into `counts`. */
void engine_take_adaptations(Engine *engine, uint64_t counts[ADAPTATION_COUNT]);
/* Names an entry that never changes, in the one folder of the export that is in use. Should that
 * folder's handle go stale, the entry tells it from another with its name. `name` must last. */
void engine_set_witness(Engine *engine, const char *name, const Attributes *attributes);
void engine_set_limits(Engine *engine, const FileSystemFacts *facts);
/* While playing, touches the object's mtime every HEARTBEAT. */
void engine_set_heartbeat(Engine *engine, ObjectId object);
#define HEARTBEAT MINUTE

/* Plays on the caller's thread. `result` starts zeroed, or is NULL. It is valid, as far as it goes,
 * also after a failure. */
bool engine_play(Engine *engine, const Play *play, Result *result, Error *error);
/* The most names that it and its joined forks can have made. */
uint64_t engine_names_made(const Engine *engine);
/* False once the server has been silent for the timeout. */
bool engine_server_answers(const Engine *engine);
