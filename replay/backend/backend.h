/* The seam between the engine and a target. It lies at the operation: a back end takes requests and
 * gives them back with their replies, both in batches. Sockets, encodings, retransmission and
 * sessions are its own business. All hooks but `wake` run on the engine's thread. */
#pragma once

#include "base/payload.h"
#include "base/thread_cpu.h"
#include "replay/backend/capabilities.h"
#include "replay/result/result.h"
#include "traceformat/reply.h"

/* Deadlines for `reap`. AT_HAND gives only the replies that have been read already, and NO_DEADLINE
 * waits for a reply or a wake-up. */
#define AT_HAND INT64_C(0)
#define NO_DEADLINE (2 * NEVER)

enum { FOLLOWER_REQUESTS = 1024 }; /* that the later parts of all COMPOUNDs may hold */

typedef enum RequestEnding {
    ENDED_WITH_REPLY,
    ENDED_UNSUPPORTED, /* the target has nothing like it, and nothing was sent */
    ENDED_UNANSWERED,
} RequestEnding;

/* One round trip. From `submit` until `reap`, it is the back end's. */
typedef struct Request {
    /* What to do: cut to the target's limits, with its identity applied. */
    Record record;
    WireArguments wire;
    uint64_t data_version; /* of the payload that a write sends, unless `wire` has its data */
    /* The later parts of a traced COMPOUND, if the back end `joins_chains`. It may send any number
     * of them, from the first on, in the same message. One whose object an earlier part is to
     * create has no handle. Those that it leaves unanswered come again as requests of their own. */
    struct Request *chained;
    uint32_t index;  /* no other that is in use has it; below backend_request_limit */
    bool keeps_data; /* the data that it reads is looked at */

    /* The engine clears these for each record, and the back end sets them. */
    Nanos sent;         /* when the record's first message went out */
    Nanos own_delay;    /* of the time since then, what was lost on this side of the wire */
    bool alone;         /* at most one other call was in flight then */
    bool retransmitted; /* a message went out twice */
    bool may_have_run;  /* that message was not safe from running twice */
    bool lost_state;    /* it was sent again under a new stateid */
    bool translated;    /* it was not sent as the operation that it is */
    Status later_error; /* of an operation that followed the main one in its COMPOUND */

    uint32_t address; /* its place in WireFacts */
    RequestEnding ending;
    Nanos ended_at;
    bool answered; /* a chained request got its reply with the first one's */
    Reply reply;   /* its views last until the next `reap` */
} Request;

/* What the engine must know of a kind of target. */
typedef struct Traits {
    Version version;         /* as it was agreed with the server */
    uint32_t transfer_limit; /* bytes of file data in one request */
    uint32_t most_engines;   /* that help, unless the user says so; 0 for any number */
    bool joins_chains;
    bool sets_clients_up;  /* a client's first call takes longer than the others */
    bool has_lock_manager; /* it takes NLM's calls in place of NFSv4's locks */
    bool hides_owners;     /* it shows as nobody whoever has no name on the server */
    bool has_principals;   /* the server, not the call, says which uid makes a call */
    bool is_built_in;  /* it can do all, and it ends with the run, so nothing is left to clean up */
    bool is_simulated; /* its time is virtual, so no other thread may keep the engine waiting */
    bool is_verbatim;  /* it holds no files, and answers each record as it stands */
    /* Its files lie on this host, within its users' reach, and its handles hold in this process
     * only. */
    bool is_mount;
} Traits;

/* What the engine shows the back end of its own state. */
typedef struct BackendOwner {
    Capabilities *can;
    uint64_t *events;      /* by Event */
    uint64_t *adaptations; /* by Adaptation */
    const uint32_t *lanes; /* by the run's number: a client's place in the ClientSet; may be NULL */
    bool is_measuring;
    bool has_failed; /* the play only waits for what is in flight */
} BackendOwner;

/* What the back end keeps up to date for the engine. */
typedef struct BackendStatus {
    bool is_full;     /* it takes no further record for now */
    bool wants_flush; /* so much is unflushed that replies would be left waiting behind more */
    bool has_unflushed;
    uint32_t unsent;       /* requests that wait for room on the way to the server */
    uint32_t without_slot; /* those that wait for a slot of their session */
    Nanos heard_at;        /* the last sign that the server works on our requests */
    int connection_error;  /* why the server is out of reach, as an errno; else 0 */
    Nanos spun;            /* CPU time that went on waiting, in all */
    uint32_t connections;
    uint32_t slots; /* of a session; 0 where there are none */
    /* The engine clears these once it has seen them. */
    bool may_have_restarted;
    bool failed; /* there is no use in going on */
    Error error;
} BackendStatus;

/* The clients of one play. */
typedef struct ClientSet {
    uint32_t count;
    SideServices uses;
    bool are_synthetic; /* no trace has them */
} ClientSet;

typedef struct Backend Backend;

struct Backend {
    void (*submit)(Backend *backend, Request *request);
    /* Sends what was submitted. */
    void (*flush)(Backend *backend);
    /* Gives back requests that have ended. It waits for one until the deadline or a wake-up, but
     * never for more than a tenth of a second of real time. */
    size_t (*reap)(Backend *backend, Request **ended, size_t most, Nanos deadline);
    /* Ends the wait in `reap`, now or next time. Any thread may call it. */
    void (*wake)(Backend *backend);
    Nanos (*now)(Backend *backend);
    /* Ends all requests as unanswered. */
    void (*cancel)(Backend *backend);

    /* Between plays. These may block. */
    bool (*connect)(Backend *backend, const ClientSet *clients, Error *error);
    void (*begin_play)(Backend *backend);
    /* Gives up what was left open or locked. Returns the time that its own threads used. */
    ThreadCpu (*end_play)(Backend *backend, bool reachable);
    /* One of `count` more on the same target, which divide its connections. */
    Backend *(*fork)(const Backend *backend, uint32_t index, uint32_t count, Error *error);
    void (*close)(Backend *backend, bool reachable);

    Traits traits;
    const char *host;           /* for messages, like the next */
    const char *name;           /* of the export */
    Bytes root;                 /* its handle */
    const Credential *identity; /* as whom the user wants every call made; else NULL */
    /* After a play, where it `is_mount`. */
    void (*describe)(Backend *backend, MountFacts *facts);
    /* After a play; NULL unless it speaks NFS. */
    void (*describe_wire)(const Backend *backend, WireFacts *facts);
    const char *flavors[5]; /* that the export says it takes, up to a NULL */
    BackendOwner owner;
    BackendStatus status;
};

/* How many requests an engine of this depth uses at most. One is for its own upkeep. */
static inline uint32_t backend_request_limit(uint32_t depth, bool joins_chains)
{
    return depth + 1 + (joins_chains ? FOLLOWER_REQUESTS : 0);
}

/* What the fork with that index gets of a whole. */
static inline uint32_t backend_share(uint32_t whole, uint32_t index, uint32_t count)
{
    return MAX(whole / count + (index < whole % count), 1);
}
