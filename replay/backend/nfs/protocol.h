/* The seam between the engine and one version of NFS.
 *
 * The engine owns sockets, RPC headers, retransmission, locks, splitting and checks. A protocol
 * turns one record into one or more round trips. Unless they say otherwise, its hooks
 * run on the engine's receive thread and must not block. */
#pragma once

#include "nfs/nfsacl.h"
#include "nfs/nlm.h"
#include "replay/backend/nfs/target.h"
#include "replay/result/result.h"
#include "rpc/message.h"
#include "traceformat/source.h"

/* A grace period lasts for a lease or a little longer: 90 seconds, on most servers. */
#define LONGEST_GRACE (5 * MINUTE)

/* One record on its way through a protocol. */
typedef struct Request {
    /* What to do now: the engine's copy, cut to the server's limits, with its identity applied. */
    Record record;
    WireArguments wire;
    /* The later parts of a traced COMPOUND, if the protocol `joins_chains`. It may send any number
     * of them, from the first on, in the same message. One whose object an earlier part is to
     * create has no handle. Those that it leaves unanswered come again as requests of their own. */
    struct Request *chained;
    bool answered;       /* set on a chained request by the `decode` that finishes the first */
    uint32_t index;      /* among the requests in flight: below the depth, for side tables */
    uint32_t connection; /* the same for all of a client's calls, unless nconnect= spreads them */
    uint32_t step;       /* the protocol's own; 0 when the request starts */
    uint32_t procedure;  /* set by `encode` */
    bool resending;      /* the last message got no reply: encode the very same one again */
    /* Set by the protocol, and cleared for each record. */
    bool may_have_run; /* a message that was sent again was not safe from running twice */
    bool lost_state;   /* it was sent again under a new stateid */
    bool translated;   /* set by the protocol: not sent as the operation that it is */
    /* Set by `encode` where the message has room for file data: the engine fills it with the
     * object's bytes from `data_offset`. */
    uint8_t *data;
    uint64_t data_offset;
    size_t data_size;
    Reply reply; /* set by `decode` */
} Request;

typedef enum Encoded {
    ENCODED_CALL,
    ENCODED_NOTHING, /* the version has no equivalent: the record is skipped */
    ENCODED_LATER,   /* no room in the session: asked again after a reply to the same client */
} Encoded;

typedef enum Decoded {
    DECODED_DONE,  /* `reply` is the record's outcome */
    DECODED_AGAIN, /* there is a further step, of a bounded number: encode is called again */
    DECODED_DELAY, /* encode is called again, after a pause that grows each time */
    DECODED_GRACE, /* a delay that does not count against the timeout */
    DECODED_MALFORMED,
} Decoded;

typedef struct Protocol {
    /* Writes the arguments; the RPC header is there already. */
    Encoded (*encode)(struct Protocol *protocol, Request *request, XdrOut *out);
    Decoded (*decode)(struct Protocol *protocol, Request *request, XdrIn *in);
    /* The engine is done with the request, answered or not. May be NULL. */
    void (*drop)(struct Protocol *protocol, Request *request);
    /* Asked a few times a second. To send something unbidden, such as a lease renewal, fills in
     * a record and returns true; it then comes to `encode` like any other. May be NULL. */
    bool (*upkeep)(struct Protocol *protocol, Nanos now, Record *record);
    /* Looks for the services that are wanted, and sets `offers`. May block. May be NULL. */
    void (*find_services)(struct Protocol *protocol, SideServices wanted);
    /* After a play, gives up what its records left open or locked. May block. May be NULL. */
    void (*rest)(struct Protocol *protocol);
    /* Undoes `open` and frees the protocol. May block, and may talk to the server if `reachable`.
     */
    void (*close)(struct Protocol *protocol, bool reachable);

    Version version;
    Mounted mounted;
    bool offers[SERVICE_COUNT]; /* which of the side services are in reach */
    ServerAddress nlm_address;
    uint32_t slots; /* that the latest reply allowed its session */
    bool joins_chains;
    uint64_t *events; /* the engine points it at the current result's counters */
} Protocol;

/* Where a call is sent. NFSv4 does the side services' work itself. */
static inline NfsService protocol_service(const Protocol *protocol, Op op)
{
    return protocol->version == VERSION_3 ? op_service(op) : SERVICE_NFS;
}

static inline RpcCall protocol_header(const Protocol *protocol, NfsService service)
{
    static const RpcCall headers[SERVICE_COUNT] = {
        [SERVICE_NFSACL] = {.program = PROGRAM_NFSACL, .version = NFSACL_VERSION},
        [SERVICE_NLM] = {.program = PROGRAM_NLM, .version = NLM_VERSION}};
    return service == SERVICE_NFS
               ? (RpcCall){.program = PROGRAM_NFS, .version = protocol->version / 10}
               : headers[service];
}

Protocol *protocol3_open(const Target *target, Nanos timeout, Error *error);
Protocol *protocol4_open(const Target *target, uint32_t depth, Nanos timeout, Error *error);

/* Mounts the export over the target's version. `depth` bounds Request.index. */
static inline Protocol *protocol_open(const Target *target, uint32_t depth, Nanos timeout,
                                      Error *error)
{
    return target->version == VERSION_3 ? protocol3_open(target, timeout, error)
                                        : protocol4_open(target, depth, timeout, error);
}
