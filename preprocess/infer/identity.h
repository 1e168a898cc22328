/* Which handles name which objects. */
#pragma once

#include "fsimage/tree.h"
#include "nfs/message.h"

typedef struct Handle {
    ObjectId object; /* NO_OBJECT until a step binds it */
    uint32_t serial;
    uint32_t server; /* where it was first seen */
    bool is_mounted;
    bool made_up; /* stands for whatever a path led to: see nfs/nfs4.h */
} Handle;

typedef struct Identities {
    Table handles;
    Table inodes;
    ARRAY(uint32_t)
    same_server; /* by server address: another address of the same server, or itself */
} Identities;

void identity_init(Identities *identities);
void identity_free(Identities *identities);

/* NULL for an empty handle. */
Handle *identity_handle(Identities *identities, uint32_t server, Bytes bytes);
/* `attributes` may lack the fsid and fileid by which other handles of the object are known. */
void identity_bind(Identities *identities, Tree *tree, Handle *handle, ObjectId id,
                   const Attributes *attributes);
/* A living object with the same fsid, fileid and type: the same one, unless a removal was lost. */
ObjectId identity_twin(Identities *identities, const Tree *tree, const Handle *handle,
                       const Attributes *attributes);
