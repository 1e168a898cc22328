/* One client's identity on the server: its client ID, its session and that session's slots. */
#pragma once

#include "nfs/nfs4_wire.h"

enum {
    SLOT_LIMIT = 1024,
    PAYLOAD_LIMIT = 1 << 20, /* the file data in one message */
};

/* Each phase but the last is left by one exchange with the server. */
typedef enum SessionPhase {
    NEEDS_CLIENT_ID,
    NEEDS_SESSION,
    NEEDS_RECLAIM_COMPLETE,
    READY
} SessionPhase;

typedef struct SessionSlot {
    uint32_t sequence;   /* the last that the server has seen */
    bool may_be_retired; /* a reply that may be outdated has said so */
    uint64_t freed_at;   /* by the session's `turns` */
} SessionSlot;

typedef struct Session {
    SessionPhase phase;
    bool being_set_up; /* some request is taking it through the phases */
    bool lost_state;   /* the server has said that it took some away, or has lost the client */
    Nanos renewed;
    uint32_t alias;      /* changes when the server refuses the client's name */
    uint32_t epoch;      /* counts client IDs: state from an earlier one is gone */
    uint32_t generation; /* counts sessions */
    uint64_t client_id;
    uint32_t create_sequence;
    uint8_t id[SESSION_ID_SIZE];

    /* What the server granted. */
    uint32_t read_limit;
    uint32_t write_limit;
    uint32_t cached_limit;
    uint32_t operation_limit;
    uint32_t slot_count;
    uint32_t slots_allowed; /* follows the server's replies */

    uint64_t turns;        /* counts the slots that were taken */
    uint64_t sized_at;     /* the turn whose reply set `slots_allowed` */
    uint32_t highest_used; /* no slot above it has a sequence */
    SessionSlot *slots;
    uint64_t busy[SLOT_LIMIT / 64];
} Session;

/* A slot in use. All zeros is none. */
typedef struct SlotTicket {
    uint32_t generation;
    uint32_t slot;
    uint64_t turn;
} SlotTicket;

static inline bool session_honours(const Session *session, SlotTicket ticket)
{
    return session->phase > NEEDS_SESSION && ticket.generation == session->generation;
}

bool session_take_slot(Session *session, SlotTicket *ticket);
/* `used`: the server has moved the slot's sequence on. */
void session_return_slot(Session *session, SlotTicket *ticket, bool used);

/* After SEQUENCE failed. True if the cause was a change in the server's slots that has now been
 * followed, so that the session is still good. */
bool session_mend_slot(Session *session, uint32_t slot, Status status);

/* Each puts an operation with its number, or gets the results that follow an OK status. */
void session_put_exchange_id(XdrOut *out, const Session *session, uint64_t run, uint32_t client);
void session_get_exchange_id(XdrIn *in, Session *session);
void session_put_create(XdrOut *out, const Session *session);
void session_get_create(XdrIn *in, Session *session);
void session_put_sequence(XdrOut *out, const Session *session, SlotTicket ticket, bool cache_reply);
void session_get_sequence(XdrIn *in, Session *session, SlotTicket ticket);

void session_free(Session *session);
