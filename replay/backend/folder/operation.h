/* One request as system calls. An operation owns copies of all that it needs, so that the engine
 * can give up on it while a thread is stuck in the kernel. */
#pragma once

#include <errno.h>
#include <sys/stat.h>

#include "replay/backend/backend.h"
#include "replay/backend/folder/descriptors.h"

typedef struct Operation Operation;

/* Returns an errno, or one of the two below. */
typedef int Handler(Actor *actor, Operation *operation);

enum {
    NO_EQUIVALENT = -1, /* the file system has nothing like it */
    HAS_STATUS = -2,    /* the reply has a status that no errno stands for */
};

struct Operation {
    Operation *next;
    Request *request; /* NULL once it has been given up */
    Handler *chore;   /* the back end's own work, in place of the record */
    Record record;
    WireArguments wire;
    NodeHandle handles[2];
    Credential user;
    Credential own;
    uint64_t data_version;
    bool is_checked; /* its reply needs attributes that no program would ask for */
    const char *name;
    const char *name2;
    ARRAY(char) texts; /* holds those two, and a literal write's data */

    /* While it runs. */
    FileNode *object;
    FileNode *other;        /* the second folder, a copy's source, or the file that gets a link */
    Descriptor *descriptor; /* of the object */

    Nanos began;
    Nanos ended;
    int outcome; /* as a Handler returns it */
    Reply reply;
    NodeHandle subject;
    ARRAY(ListedName) listed;
    uint8_t *buffer; /* aligned for direct I/O */
    size_t buffer_size;
};

/* Each of these four runs on the engine's thread. */
void operation_prepare(Operation *operation, Request *request, const Credential *own);
/* Fills in its request, whose reply has views into the operation. */
void operation_answer(Operation *operation);
uint8_t *operation_room(Operation *operation, size_t size);
void operation_free(Operation *operation);

void operation_run(Actor *actor, Operation *operation);

/* For handlers. Takes the object's descriptor, and becomes the operation's user. */
int operation_open(Actor *actor, Operation *operation, uint32_t use);

static inline int errno_unless(bool succeeded)
{
    return succeeded ? 0 : errno;
}

static inline int operation_refuse(Operation *operation, Status status)
{
    operation->reply.status = status;
    return HAS_STATUS;
}

/* attributes.c */
Handler syscall_getattr, syscall_setattr, syscall_access, syscall_readlink, syscall_statfs;
/* `name` is "" for the descriptor's own. With `is_fresh`, a cache is bypassed if the target says
 * so. */
int attributes_stat(const FolderMount *mount, int descriptor, const char *name, bool is_fresh,
                    Attributes *attributes);
/* Without what must not be within other users' reach. */
mode_t attributes_safe_mode(FolderMount *mount, FileType type, uint32_t mode);
int attributes_set(Actor *actor, const Descriptor *descriptor, const Settings *set);

/* names.c */
Handler syscall_lookup, syscall_make, syscall_remove, syscall_rename, syscall_link;

/* listing.c */
Handler syscall_list;

/* data.c */
Handler syscall_read, syscall_write, syscall_commit, syscall_allocate, syscall_seek, syscall_copy;
/* The aligned bytes that a direct read must ask for. */
typedef struct ByteSpan {
    uint64_t offset;
    size_t size;
} ByteSpan;
ByteSpan data_span_to_read(const FolderMount *mount, const Record *record);
void data_take_read(Operation *operation, ByteSpan span, size_t got);
void data_end_direct(FolderMount *mount, FileNode *node);

/* states.c */
Handler syscall_close, syscall_lock;
/* The file stays open for the operation's stateid, even if it is removed. */
void states_note_open(Actor *actor, const Operation *operation, FileNode *file);
/* Whether the file is open or locked; with NULL, whether any is. */
bool states_hold(FolderMount *mount, const FileNode *file);
void states_release_all(FolderMount *mount);

/* xattrs.c */
Handler syscall_xattr, syscall_getacl, syscall_setacl;
