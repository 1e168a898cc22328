/* One main operation with its companions, in NFSv4's terms and with the target's own values. */
#pragma once

#include "nfs/nfs4_attributes.h"
#include "replay/backend/nfs/v4/states.h"

/* An open or lock owner is a kind and a number. */
typedef enum OwnerKind { OWNER_TRACED, OWNER_OF_STATE, OWNER_OF_REQUEST } OwnerKind;

typedef struct V4Call {
    Record record; /* its `compound` says what to send, whatever version it came from */
    WireArguments wire;
    Opcode opcode;
    bool translated;
    bool closes;          /* an OPEN that nothing will use: CLOSE ends the same COMPOUND */
    bool first_lock;      /* a LOCK that presents an open's stateid */
    uint32_t open_number; /* of the open that a first LOCK presents */
    OwnerKind owner_kind;
    Stateid state;
    Stateid source;      /* of COPY and CLONE */
    uint32_t operations; /* how many call_put wrote */
    uint32_t main_at;    /* which of the operations is the main one */
} V4Call;

/* What the target can do. */
typedef struct Abilities {
    uint32_t attributes[BITMAP_WORDS];
    bool lacks[OP4_COUNT]; /* optional operations that it has refused */
} Abilities;

/* NULL is a procedure of its own, except for the one with which the engine greets the server for
 * each client before the clock starts: that one sets up the client's session. */
static inline bool call_is_ping(const Record *record)
{
    return record->op == OP_NULL &&
           !(record->version == VERSION_ANY && (record->flags & RECORD_UNMEASURED));
}

/* Returns false if the record has no equivalent that can be sent. */
bool call_adapt(V4Call *call, const Record *record, const WireArguments *wire,
                const Abilities *abilities);
/* Whether running it twice could give another outcome. */
bool call_needs_caching(const V4Call *call);

/* Returns the room for the bytes of a WRITE or a SETXATTR, which the caller fills. */
uint8_t *call_put(XdrOut *out, V4Call *call);
/* The number of operations that call_put would write. */
uint32_t call_measure(V4Call *call);

typedef struct V4Results {
    Status stopped;  /* the status of whichever operation failed */
    Stateid granted; /* by OPEN or LOCK */
    bool closed;     /* the COMPOUND got as far as the CLOSE that ends its OPEN */
    Nfs4Extras extras;
} V4Results;

/* Reads the results of what call_put wrote. A companion that fails after the main operation does
 * not change reply->status. */
void call_get(XdrIn *in, const V4Call *call, Reply *reply, V4Results *outcome);
