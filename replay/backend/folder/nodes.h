/* What stands in for file handles. A node is an object that a run has made or looked up. It knows
 * its names, each of which is one step below another node, so it is always reached from the target
 * without following a link. All threads of all engines share the nodes, under one mutex that is
 * never held during a system call. */
#pragma once

#include <pthread.h>

#include "base/memory.h"
#include "base/sparse.h"
#include "base/table.h"
#include "traceformat/reply.h"

typedef struct NodeHandle {
    uint32_t index;
    uint32_t generation;
} NodeHandle;

typedef struct NodeName {
    struct FileNode *folder;
    struct FileNode *node;
    struct NodeName *next; /* of the same node */
    uint32_t pins;         /* system calls that rely on it to lead to the node */
    bool is_changing;      /* a system call is removing, moving or replacing it */
} NodeName;

typedef struct FileNode {
    NodeHandle handle;
    FileType type;  /* TYPE_UNKNOWN while it is free */
    uint32_t users; /* jobs, descriptors, states, and names in it */
    uint64_t inode; /* 0 unless it is known by that */
    NodeName *names;
    struct Descriptor *descriptors;
    struct NodeState *states;
    uint32_t direct_users;
    uint32_t buffered_writers;
} FileNode;

typedef struct FileNodes {
    pthread_mutex_t mutex;
    pthread_cond_t changed;
    Sparse all;
    uint32_t count;
    ARRAY(uint32_t) unused;
    Table names;    /* NodeName, by its folder's index and its text */
    Table by_inode; /* FileNode *, of files that were found to have several names */
    FileNode *root;
} FileNodes;

void nodes_init(FileNodes *nodes);
void nodes_free(FileNodes *nodes);

/* These take the mutex. A node that they give has one more user, until nodes_put. */

/* NULL if the handle is stale. */
FileNode *nodes_get(FileNodes *nodes, NodeHandle handle);
/* Takes NULL. */
void nodes_put(FileNodes *nodes, FileNode *node);
/* The node that the name was found or made to lead to. */
FileNode *nodes_bind(FileNodes *nodes, FileNode *folder, const char *name, const Attributes *found);
void nodes_link(FileNodes *nodes, FileNode *folder, const char *name, FileNode *node);
/* The root is its own. NULL if the folder has been removed. */
FileNode *nodes_parent(FileNodes *nodes, FileNode *folder);
bool nodes_have_name(FileNodes *nodes, FileNode *folder, const char *name);

/* A removal, or a move to the second name. */
typedef struct NameChange {
    FileNode *folders[2]; /* the second is NULL for a removal */
    const char *texts[2];
    NodeName *names[2]; /* NULL if it is not known */
} NameChange;

/* Waits until no call relies on the names, and keeps others from them. */
void nodes_begin_change(FileNodes *nodes, NameChange *change);
void nodes_end_change(FileNodes *nodes, const NameChange *change, bool was_made);

/* The rest need the mutex. */

FileNode *nodes_find(FileNodes *nodes, NodeHandle handle);
void nodes_release(FileNodes *nodes, FileNode *node);
const char *node_name_text(const NodeName *name);

static inline void nodes_lock(FileNodes *nodes)
{
    pthread_mutex_lock(&nodes->mutex);
}

static inline void nodes_unlock(FileNodes *nodes)
{
    pthread_mutex_unlock(&nodes->mutex);
}

static inline void nodes_wait(FileNodes *nodes)
{
    pthread_cond_wait(&nodes->changed, &nodes->mutex);
}
