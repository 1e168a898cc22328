/* A thread that makes system calls on the target, and the user as whom it makes them. */
#pragma once

#include <stdatomic.h>
#include <sys/types.h>

#include "base/payload.h"
#include "replay/backend/folder/nodes.h"
#include "replay/backend/folder/target.h"

/* What all threads of all engines share. The nodes' mutex guards what changes. */
typedef struct FolderMount {
    FolderTarget target;
    FileNodes nodes;
    Payload payload;
    bool is_root;
    bool is_local_disk;
    uint32_t alignment; /* that direct I/O needs */
    uint64_t device;
    atomic_bool direct_works;
    atomic_bool direct_refused;
    atomic_bool lacks_openat2;
    atomic_bool is_exposed;  /* the run's folder is open to other users of this host */
    atomic_bool has_set_id;  /* the run has made such a file */
    struct Descriptor *idle; /* the least recently used first */
    struct Descriptor *to_close;
    size_t descriptor_count;
    size_t descriptor_limit;
    struct NodeState *states;
} FolderMount;

typedef struct Actor {
    FolderMount *mount;
    mode_t umask;
    Credential acting;
    const Credential *user; /* of the job in hand */
    const Credential *own;  /* the run's identity, which finds objects for everybody */
} Actor;

/* On the thread that is to act. */
Actor actor_new(FolderMount *mount);
/* Changes only this thread's identity, and only if the process is root's. Returns an errno. */
int actor_become(Actor *actor, const Credential *who);

static inline bool mount_is_direct(const FolderMount *mount)
{
    return mount->target.direct && !mount->direct_refused;
}
