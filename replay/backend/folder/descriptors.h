/* The open descriptors of nodes, of which the most recently used are kept. Functions that return an
 * int give an errno. */
#pragma once

#include "replay/backend/folder/actor.h"

/* With none of them, any descriptor of the node will do: it only names the object. */
typedef enum DescriptorUse {
    USE_READ = 1 << 0,
    USE_WRITE = 1 << 1,
    USE_DIRECT = 1 << 2,
    USE_ALONE = 1 << 3, /* it has a position or locks, and so serves one user at a time */
    /* These two only say what is wanted. */
    USE_ANY_CACHING = 1 << 4,
    USE_NEW = 1 << 5,
} DescriptorUse;

typedef struct Descriptor {
    int number;
    FileNode *node;
    uint32_t use;
    uint64_t user; /* a hash of the credential that opened it */
    uint32_t users;
    bool is_dropped;   /* it is closed when its last user is done */
    uint64_t position; /* of a listing */
    struct Descriptor *next_of_node;
    struct Descriptor *prev; /* among the idle ones, or those to close */
    struct Descriptor *next;
} Descriptor;

/* Opens the node if need be, as the actor's user. Only files and folders are ever opened for more
 * than their name. */
int descriptor_get(Actor *actor, FileNode *node, uint32_t use, Descriptor **descriptor);
/* Never blocks. NULL unless the file is open for that user's direct reads, and free for them. */
Descriptor *descriptor_try_direct_read(FolderMount *mount, NodeHandle handle,
                                       const Credential *user);
/* Keeps one that the actor's user has just opened. */
Descriptor *descriptor_adopt(Actor *actor, FileNode *node, int number, uint32_t use);
/* Takes NULL, and never blocks. */
void descriptor_put(FolderMount *mount, Descriptor *descriptor);

/* Closes the node's idle descriptors, or with NULL everybody's. Busy ones are closed later. */
void descriptors_drop(FolderMount *mount, FileNode *node);
/* The same for those that were opened with some user's rights. */
void descriptors_drop_for_data(FolderMount *mount, FileNode *node);
/* As descriptor_put, for one that nobody is to get again. It needs the mutex. */
void descriptor_discard(FolderMount *mount, Descriptor *descriptor);
/* Closes those that are too many, or were dropped while they were busy. */
void descriptors_trim(FolderMount *mount);

/* Opens one name in a folder, following no link and crossing no mount. -1 with errno. */
int descriptor_open_below(FolderMount *mount, int folder, const char *name, int flags, mode_t mode);

/* For the calls that take no descriptor of a mere name. It leads to a link itself, not through. */
typedef struct ProcPath {
    char text[32];
} ProcPath;

ProcPath descriptor_path(const Descriptor *descriptor);
