/* The objects of the export, and the handles that name them. */
#pragma once

#include "base/sparse.h"
#include "tools/server/store/content.h"
#include "tools/server/store/folder.h"
#include "traceformat/reply.h"

typedef struct Inode {
    Attributes attributes; /* the fileid is never used twice, and is 0 while the node is free */
    uint32_t index;
    bool bookkeeping; /* its name starts with ".nfsplay" */
    union {
        struct Inode *parent; /* of a folder */
        struct Inode *next_free;
    };
    union {
        FileContent content; /* a file's bytes, or a symbolic link's target */
        StoredFolder folder;
    };
} Inode;

/* Opaque to clients, so in the machine's own byte order. */
typedef struct InodeHandle {
    uint32_t instance; /* so that the handles of an earlier server are stale */
    uint32_t index;
    uint64_t fileid;
} InodeHandle;

typedef struct Store {
    Space space;
    Sparse nodes;
    uint32_t nodes_made;
    uint64_t live_nodes;
    Inode *free_nodes;
    Inode *root;
    uint64_t last_fileid;
    uint32_t instance;
    Nanos now; /* since 1970 */
} Store;

bool store_open(Store *store, uint64_t capacity, Error *error);
void store_close(Store *store);

/* Owned by root, with mode 0 and no links. The caller has seen that there is room. */
Inode *store_make(Store *store, FileType type);
void store_discard(Store *store, Inode *node);

InodeHandle store_handle(const Store *store, const Inode *node);
/* Fails with BADHANDLE or STALE. */
Status store_resolve(const Store *store, Bytes handle, Inode **node);
/* Also knows "." and "..". NULL when there is no such name. */
Inode *store_look_up(Inode *folder, Bytes name);

/* A time for a change: later than any before it, so that clients see every change. */
static inline Nanos store_stamp(Store *store)
{
    return ++store->now;
}

static inline void store_mark_modified(Store *store, Inode *node)
{
    node->attributes.mtime = node->attributes.ctime = store_stamp(store);
}

static inline bool node_is_folder(const Inode *node)
{
    return node->attributes.type == TYPE_FOLDER;
}
