/* The seam between the NFS back end and one version of NFS.
 *
 * The back end owns connections, RPC headers and retransmission. A protocol turns one request into
 * one or more messages. Unless they say otherwise, its hooks must not block. */
#pragma once

#include "nfs/nfsacl.h"
#include "nfs/nlm.h"
#include "replay/backend/backend.h"
#include "replay/backend/nfs/route.h"
#include "rpc/message.h"

/* A grace period lasts for a lease or a little longer: 90 seconds, on most servers. */
#define LONGEST_GRACE (5 * MINUTE)

/* When the server was first and last heard to be in a grace period. All calls share one. */
typedef struct Grace {
    Nanos since;
    Nanos last;
} Grace;

/* After a GRACE reply: whether waiting may still help. */
static inline bool grace_may_end(Grace *grace, Nanos now)
{
    grace->since = grace->since && now - grace->last < LONGEST_GRACE ? grace->since : now;
    grace->last = now;
    return now - grace->since < LONGEST_GRACE;
}

enum { DATA_ROOM_LIMIT = 64 };

/* Where a message has room for a request's file data, which the back end fills in. */
typedef struct DataRoom {
    const Request *request;
    uint8_t *at;
    uint64_t offset;
    size_t size;
} DataRoom;

/* A message that is being written. The protocol sets all from `procedure` on. */
typedef struct Encoding {
    XdrOut *out;    /* the RPC header is there already */
    bool resending; /* the last message got no reply: write the very same one again */
    uint32_t procedure;
    uint32_t room_count;
    DataRoom rooms[DATA_ROOM_LIMIT];
} Encoding;

/* `at` may be NULL, for a call without data. */
static inline void encoding_add_room(Encoding *encoding, const Request *request, uint8_t *at,
                                     const Record *sent)
{
    if (at)
        encoding->rooms[encoding->room_count++] =
            (DataRoom){request, at, sent->offset, (size_t)sent->length};
}

typedef enum Encoded {
    ENCODED_CALL,
    ENCODED_NOTHING, /* the version has no equivalent: nothing is sent */
    ENCODED_LATER,   /* no room in the session: asked again after a reply to the same client */
} Encoded;

typedef enum Decoded {
    DECODED_DONE,  /* `reply` is the request's outcome */
    DECODED_AGAIN, /* there is a further step, of a bounded number: encode is called again */
    DECODED_DELAY, /* encode is called again, after a pause that grows each time */
    DECODED_GRACE, /* a delay that does not count against the timeout */
    DECODED_MALFORMED,
} Decoded;

typedef struct Protocol {
    Encoded (*encode)(struct Protocol *protocol, Request *request, Encoding *encoding);
    Decoded (*decode)(struct Protocol *protocol, Request *request, XdrIn *in);
    /* The back end is done with the request, answered or not. May be NULL. */
    void (*drop)(struct Protocol *protocol, Request *request);
    /* Asked a few times a second. To send something unbidden, such as a lease renewal, fills in
     * a record and returns true; it then comes to `encode` like any other. May be NULL. */
    bool (*upkeep)(struct Protocol *protocol, Nanos now, Record *record);
    /* Looks for the services that are wanted, and sets `offers`. May block. May be NULL. */
    void (*find_services)(struct Protocol *protocol, SideServices wanted);
    /* After a play, gives up what its records left open or locked. May block. May be NULL. */
    void (*release_state)(struct Protocol *protocol);
    /* Undoes `open` and frees the protocol. May block, and may talk to the server if `reachable`.
     */
    void (*close)(struct Protocol *protocol, bool reachable);

    Version version;
    Mounted mounted;
    bool offers[SERVICE_COUNT]; /* which of the side services are in reach */
    Endpoint nlm;
    uint32_t slots;   /* that the latest reply allowed its session */
    uint64_t *events; /* the back end points it at its owner's */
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

Protocol *protocol3_open(const Target *target, const TargetRoute *route, Nanos timeout,
                         Error *error);
Protocol *protocol4_open(const Target *target, TargetRoute *route, uint32_t depth, Nanos timeout,
                         Error *error);

/* Mounts the export over the target's version. The target and the route must outlive the protocol.
 * `depth` bounds Request.index. */
static inline Protocol *protocol_open(const Target *target, TargetRoute *route, uint32_t depth,
                                      Nanos timeout, Error *error)
{
    return target->version == VERSION_3 ? protocol3_open(target, route, timeout, error)
                                        : protocol4_open(target, route, depth, timeout, error);
}
