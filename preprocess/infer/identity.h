/* Which handles name which objects. */
#pragma once

#include "fsimage/tree.h"
#include "traceformat/reply.h"

/* Its bytes are not kept: 96 bits of their fingerprint are, a third of them in the index. */
typedef struct Handle {
    uint64_t fingerprint;
    ObjectId object; /* NO_OBJECT until a step binds it */
    SlabRef serial;
    uint32_t server; /* where it was first seen */
    bool is_mounted;
    bool made_up; /* stands for whatever a path led to: see nfs/nfs4.h */
    bool in_use;  /* since the last sweep */
} Handle;

/* All zeros is empty. */
typedef struct Identities {
    Slab slab;
    Index handles;
    Index inodes; /* objects, by their node's `inode` */
    /* By server address: another address of the same server, or itself. */
    ARRAY(uint32_t) same_server;
} Identities;

void identity_free(Identities *identities);
/* After tree_sweep. Forgets the handles that are out of use, and of no object or a retired one. */
void identity_sweep(Identities *identities, const Tree *tree);

/* NULL for an empty handle. */
Handle *identity_handle(Identities *identities, uint32_t server, Bytes bytes);
/* `attributes` may lack the fsid and fileid by which other handles of the object are known. */
void identity_bind(Identities *identities, Tree *tree, Handle *handle, ObjectId id,
                   const Attributes *attributes);
/* A living object with the same fsid, fileid and type: the same one, unless a removal was lost. */
ObjectId identity_twin(Identities *identities, const Tree *tree, const Handle *handle,
                       const Attributes *attributes);
