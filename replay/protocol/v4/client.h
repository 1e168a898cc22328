/* The inside of the NFSv4 protocol. */
#pragma once

#include "base/memory.h"
#include "replay/protocol/protocol.h"
#include "replay/protocol/v4/call.h"
#include "replay/protocol/v4/session.h"

/* What an errand's message is for. */
typedef enum Purpose {
    FOR_RECORD,
    FOR_OPEN,   /* that the record needs, and that the server has lost or never had */
    FOR_SET_UP, /* the next phase of the session */
} Purpose;

/* The protocol's side of an errand. Of a chained one, only `call` is used. */
typedef struct Job {
    Session *session;    /* NULL when the job is idle */
    uint32_t part_count; /* the errand, and those chained to it that the message holds */
    Purpose purpose;
    Phase phase; /* that a set-up message is to leave */
    Ticket ticket;
    bool sets_up; /* it is the one that takes the session through its phases */
    bool repeats; /* the next message must be the last one again */
    bool opened;  /* an OPEN has been tried */
    uint32_t setbacks;
    Nanos grace_since;
    Call call;
} Job;

typedef struct Backend {
    Protocol protocol;
    Abilities abilities;
    uint64_t run;        /* makes the clients' names unique */
    Credential identity; /* for mounting and leaving */
    Nanos timeout;
    Nanos lease;
    uint32_t depth;            /* of `jobs` */
    Job *jobs;                 /* by Errand.index, and one more for the Line */
    ARRAY(Session *) sessions; /* by client */
    uint32_t next_to_renew;
    States states;
    uint64_t unseen_events[EVENT_COUNT];
} Backend;

static inline Backend *backend_of(Protocol *protocol)
{
    return CONTAINER_OF(protocol, Backend, protocol);
}

static inline Job *backend_job(Backend *backend, const Errand *errand)
{
    return &backend->jobs[errand->index];
}

/* One that has not met its server yet. Free it with its `close` hook. */
Backend *backend_new(Version version, uint32_t depth, Nanos timeout);
void backend_set_version(Backend *backend, Version version);
/* Learns from FSINFO's attributes, and cuts its limits to what the session carries. */
void backend_note_limits(Backend *backend, const Session *session, const Nfs4Extras *extras,
                         FileSystemFacts *facts);
/* A COMPOUND up to its count of operations, for which it returns the room. */
uint8_t *backend_put_head(const Backend *backend, XdrOut *out);

Encoded backend_encode(Protocol *protocol, Errand *errand, XdrOut *out);
Decoded backend_decode(Protocol *protocol, Errand *errand, XdrIn *in);
void backend_drop(Protocol *protocol, Errand *errand);

typedef enum Binding { BOUND, BOUND_TO_OPEN, UNBOUND } Binding;

/* Gives the job's call its stateids. Where an OPEN must come first, the call becomes that OPEN.
 * UNBOUND: the call would only undo something that we never did. */
Binding binding_prepare(Backend *backend, Job *job, Call *call);
/* Notes the state that a call gained or gave up. */
void binding_note(Backend *backend, const Job *job, const Call *call, const Reply *reply,
                  Stateid id);
/* The server no longer knows the call's stateids. Returns false if it used none. */
bool binding_lose(Backend *backend, const Call *call);
