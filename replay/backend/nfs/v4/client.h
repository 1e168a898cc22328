/* The inside of the NFSv4 protocol. */
#pragma once

#include "base/memory.h"
#include "replay/backend/nfs/protocol.h"
#include "replay/backend/nfs/v4/call.h"
#include "replay/backend/nfs/v4/session.h"

/* What a request's message is for. */
typedef enum MessagePurpose {
    FOR_RECORD,
    FOR_OPEN,   /* an OPEN that the record needs, which the server has lost or never had */
    FOR_SET_UP, /* the next phase of the session */
} MessagePurpose;

/* The protocol's side of a request. Of a chained one, only `call` is used. */
typedef struct V4Job {
    Session *session;    /* NULL when the job is idle */
    uint32_t part_count; /* the request, and those chained to it that the message holds */
    MessagePurpose purpose;
    SessionPhase phase; /* that a set-up message is to leave */
    SlotTicket ticket;
    bool sets_up; /* it is the one that takes the session through its phases */
    bool repeats; /* the next message must be the last one again */
    bool resent;  /* a message of it went unanswered */
    bool opened;  /* an OPEN has been tried */
    uint32_t setbacks;
    V4Call call;
} V4Job;

typedef struct V4Client {
    Protocol protocol;
    const Target *target;
    TargetRoute *route;
    Abilities abilities;
    uint64_t run;        /* makes the clients' names unique */
    Credential identity; /* for mounting and leaving */
    Nanos timeout;
    Nanos lease;
    Grace grace;
    uint32_t depth;            /* of `jobs` */
    V4Job *jobs;               /* by Request.index, and one more for the Control */
    ARRAY(Session *) sessions; /* by client */
    uint32_t next_to_renew;
    States states;
    uint64_t unseen_events[EVENT_COUNT];
} V4Client;

static inline V4Client *v4_of(Protocol *protocol)
{
    return CONTAINER_OF(protocol, V4Client, protocol);
}

static inline V4Job *v4_job(V4Client *v4, const Request *request)
{
    return &v4->jobs[request->index];
}

/* One that has not met its server yet. Free it with its `close` hook. */
V4Client *v4_new(Version version, uint32_t depth, Nanos timeout);
void v4_set_version(V4Client *v4, Version version);
/* Learns from FSINFO's attributes, and cuts its limits to what the session carries. */
void v4_note_limits(V4Client *v4, const Session *session, const Nfs4Extras *extras,
                    FileSystemFacts *facts);
/* A COMPOUND up to its count of operations, for which it returns the room. */
uint8_t *v4_put_head(const V4Client *v4, XdrOut *out);

Encoded v4_encode(Protocol *protocol, Request *request, Encoding *encoding);
Decoded v4_decode(Protocol *protocol, Request *request, XdrIn *in);
void v4_drop(Protocol *protocol, Request *request);

typedef enum Binding { BOUND, BOUND_TO_OPEN, UNBOUND } Binding;

/* Gives the job's call its stateids. Where an OPEN must come first, the call becomes that OPEN.
 * UNBOUND: the call would only undo something that we never did. */
Binding stateids_prepare(V4Client *v4, V4Job *job, V4Call *call);
/* Notes the state that a call gained or gave up. */
void stateids_note(V4Client *v4, const V4Job *job, const V4Call *call, const Reply *reply,
                   const V4Results *results);
/* The server no longer knows the call's stateids. Returns false if it used none. */
bool stateids_lose(V4Client *v4, const V4Call *call);
