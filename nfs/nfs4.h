/* A captured NFSv4 COMPOUND (RFC 7530, 8881, 7862, 8276) as records. No I/O and no allocation. */
#pragma once

#include "nfs/excerpt.h"
#include "traceformat/reply.h"

enum {
    NFS4_PROCEDURE_COMPOUND = 1,
    NFS4_PART_LIMIT = 64, /* main operations in one COMPOUND */
    NFS4_MADE_UP_SIZE = 24,
};

/* Record.compound.companions: the lesser operations that went with the main one. */
typedef enum Companion {
    WITH_GETFH_BEFORE = 1 << 0,
    WITH_GETATTR_BEFORE = 1 << 1,
    /* After it, in this order unless WITH_GETFH_LAST puts GETFH behind the next two. */
    WITH_GETFH = 1 << 2,
    WITH_ACCESS = 1 << 3,
    WITH_GETATTR = 1 << 4,
    WITH_GETFH_LAST = 1 << 5,
    WITH_SAVED_GETATTR = 1 << 6, /* RESTOREFH and GETATTR, at the very end */
    WITHOUT_PUTFH = 1 << 7,      /* it took the handle that the record before it left current */
    COMPANION_ACCESS_SHIFT = 16, /* the mask of WITH_ACCESS lies from this bit up */
} Companion;

/* A COMPOUND can pass through an object and never fetch its handle. Such an object gets a handle
 * that starts with this prefix. In a reply it means "whatever that name stands for now", so it may
 * come again for another object, and it is never evidence that two objects differ. */
#define NFS4_MADE_UP_PREFIX "\xff.nfsplay-path.\xff"

static inline bool nfs4_handle_is_made_up(Bytes handle)
{
    return handle.size == NFS4_MADE_UP_SIZE &&
           bytes_start_with(handle, bytes_of(NFS4_MADE_UP_PREFIX));
}

/* Finds the number for an owner or group that is given as a name. */
typedef struct Nfs4Names {
    /* `needed`: the call sets it, so that a stand-in is better than nothing. */
    bool (*number)(struct Nfs4Names *names, Bytes name, bool is_group, bool needed, uint32_t *id);
} Nfs4Names;

/* What a part says of state, as the wire has it. A stateid is its twelve lasting bytes, and is
 * empty if it is absent or special. */
typedef struct Nfs4State {
    Bytes owner;
    Bytes used;
    Bytes second; /* gained by OPEN or LOCK; the source's for COPY and CLONE */
    Bytes delegation;
    Bytes layouts; /* that a LAYOUTGET gave: see nfs4_layouts.h */
    Bytes user;    /* of the subject, from its attributes */
    Bytes group;
} Nfs4State;

/* One main operation. The record has its op, version, flags and arguments, but no state numbers. */
typedef struct Nfs4Part {
    Record record;
    WireArguments wire;
    Reply reply;
    Nfs4State state;
    uint8_t made_up[NFS4_MADE_UP_SIZE];
} Nfs4Part;

typedef struct Nfs4Compound {
    Nfs4Part parts[NFS4_PART_LIMIT];
    size_t count;
    bool answered;     /* the parts' replies are filled in */
    bool over_limit;   /* further operations were left out */
    bool cut;          /* the last part is undecoded because the call ends, or is malformed */
    Bytes session;     /* its ID, from version 4.1 on */
    Bytes root;        /* the pseudo root's made-up handle, if the call starts from there */
    Bytes root_handle; /* its real one, if the reply shows it */
} Nfs4Compound;

/* Splits a COMPOUND into its main operations, up to the one at which the server stopped. `reply`
 * and `names` may be NULL. Returns false if the call ends before any main operation. The
 * result points into the messages and into itself. */
bool nfs4_read_compound(const Excerpt *call, const Excerpt *reply, Nfs4Names *names,
                        Nfs4Compound *compound);
