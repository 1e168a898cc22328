/* The record: one operation, whatever protocol carried it and whatever source made it. */
#pragma once

#include "base/clock.h"
#include "traceformat/op.h"

/* A FEUT-ID: one file system object, under whatever names and handles. */
typedef uint32_t ObjectId;
enum { NO_OBJECT = 0, TOP_OBJECT = 1 /* the folder that holds all the others */ };

enum {
    NAME_LIMIT = 1024, /* bytes in a name; above 255, so that NAMETOOLONG can be replayed */
    LINK_TARGET_LIMIT = 4096,
    GROUP_LIMIT = 16, /* AUTH_SYS's */
    DEPENDENCY_LIMIT = 16,
    DEPENDENCY_HORIZON = 1 << 16, /* unsaid, a record waits for all that lie this far back */
    ACL_ENTRY_LIMIT = 1024,
    ACL_PLAIN_ENTRIES = 4, /* the owner, the group, the mask and the others */
};

typedef enum FileType { /* as ftype3 and nfs_ftype4 */
                        TYPE_UNKNOWN,
                        TYPE_FILE,
                        TYPE_FOLDER,
                        TYPE_BLOCK,
                        TYPE_CHARACTER,
                        TYPE_SYMLINK,
                        TYPE_SOCKET,
                        TYPE_FIFO,
                        TYPE_COUNT,
} FileType;

typedef enum Version {
    VERSION_ANY = 0, /* made up, not captured */
    /* Translated from SMB. They come before NFSv4, since they list and remove as NFSv3 does. */
    VERSION_SMB2, /* of a dialect that the capture does not show */
    VERSION_SMB2_0_2,
    VERSION_SMB2_1,
    VERSION_SMB3_0,
    VERSION_SMB3_0_2,
    VERSION_SMB3_1_1,
    VERSION_2 = 20,
    VERSION_3 = 30,
    VERSION_4_0 = 40,
    VERSION_4_1 = 41,
    VERSION_4_2 = 42,
} Version;

static inline bool version_is_smb(Version version)
{
    return version >= VERSION_SMB2 && version <= VERSION_SMB3_1_1;
}

typedef enum Stability { WRITE_UNSTABLE, WRITE_DATA_SYNC, WRITE_FILE_SYNC } Stability;
typedef enum CreateMode { CREATE_UNCHECKED, CREATE_GUARDED, CREATE_EXCLUSIVE } CreateMode;

/* As nfs_lock_type4. */
typedef enum LockType { READ_LOCK = 1, WRITE_LOCK, READ_LOCK_WAIT, WRITE_LOCK_WAIT } LockType;
#define TO_END_OF_FILE UINT64_MAX /* as the length of a lock */

typedef struct Credential { /* unused groups are zero, so that it can be a table's key */
    uint32_t uid;
    uint32_t gid;
    uint32_t group_count;
    uint32_t groups[GROUP_LIMIT];
} Credential;

typedef enum SettingBit {
    SET_MODE = 1 << 0,
    SET_UID = 1 << 1,
    SET_GID = 1 << 2,
    SET_SIZE = 1 << 3,
    SET_ATIME = 1 << 4,
    SET_MTIME = 1 << 5,
    SET_ATIME_NOW = 1 << 6, /* to the server's clock */
    SET_MTIME_NOW = 1 << 7,
} SettingBit;

/* Attributes that a call sets. A field whose bit is not in `which` is zero. */
typedef struct Settings {
    uint32_t which; /* SettingBit */
    uint32_t mode;
    uint32_t uid;
    uint32_t gid;
    uint64_t size;
    Nanos atime; /* since 1970 */
    Nanos mtime;
} Settings;

typedef enum RecordFlag {
    /* Stored in traces. */
    RECORD_EOF = 1 << 0,          /* the traced read or listing reached the end */
    RECORD_CONTINUES = 1 << 1,    /* a listing's next page, not its first */
    RECORD_REPAIR = 1 << 2,       /* inserted by us: sent, but not measured */
    RECORD_UNANSWERED = 1 << 3,   /* no reply was captured; `status` is the model's prediction */
    RECORD_MAYBE_STALE = 1 << 4,  /* its object is removed: a server may still answer, or not */
    RECORD_GUARDED = 1 << 5,      /* SETATTR with a ctime guard */
    RECORD_CREATES = 1 << 6,      /* OPEN that creates the file if need be; with a `create_mode` */
    RECORD_CHAINED = 1 << 7,      /* part of the same COMPOUND as the record before it */
    RECORD_PRIVILEGED = 1 << 8,   /* allowed by more than mode bits (an ACL): sent as root */
    RECORD_UNDECODED = 1 << 9,    /* known only by its name: counted, never sent */
    RECORD_UNEXPLAINED = 1 << 10, /* it failed for a cause that the trace cannot rebuild */
    /* RENAME of a folder with subfolders into another. Whether that makes a loop depends on all
     * such moves before, even of other objects, so they keep their order. */
    RECORD_MOVES_FOLDER = 1 << 11,
    RECORD_STORED_FLAGS = (1 << 12) - 1,

    /* Only between a source and the engine. */
    RECORD_LOOSE = 1 << 16,         /* locks exclusively only what it creates, removes or moves */
    RECORD_UNMEASURED = 1 << 17,    /* warm-up: only at the start of a source */
    RECORD_BINDS = 1 << 18,         /* LOOKUP whose handle becomes the subject's */
    RECORD_INITIAL = 1 << 19,       /* WRITE of the initial image's data */
    RECORD_WHOLE = 1 << 20,         /* a listing that goes on to its end, or to its `entry_limit` */
    RECORD_MUST_BE_NEW = 1 << 21,   /* EXIST is a failure even after the call was sent twice */
    RECORD_MAY_MEET_LINK = 1 << 22, /* an unchecked create whose name may be a link's */
    RECORD_LITERAL = 1 << 23,       /* WRITE that brings its own `data` */
    RECORD_ELSEWHERE = 1 << 24,     /* another engine sends it */
    RECORD_UNDOES = 1 << 25, /* puts a looped tree back; keeps the object order in any case */
    RECORD_DONE_BEFORE =
        1 << 26,               /* the target shows its effect already: only its name is looked up */
    RECORD_AT_CLOSE = 1 << 30, /* a stable WRITE or a COMMIT that stands for a program's close */
} RecordFlag;

/* What only NFSv4 says. An NLM call has a `state` too, which stands for its owner on that file. */
typedef struct Compound {
    uint32_t companions;    /* the lesser operations around the main one: see nfs/nfs4.h */
    uint32_t share;         /* OPEN, OPEN_DOWNGRADE: access | deny << 4 */
    uint32_t owner;         /* open or lock owner, numbered from 1 */
    uint32_t state;         /* the stateid used, numbered from 1; 0 for a special one */
    uint32_t state2;        /* the stateid gained (OPEN, LOCK), or the source's (COPY, CLONE) */
    uint32_t attributes[3]; /* the bitmap that GETATTR or READDIR asks for */
} Compound;

/*                   object  name  subject     other      name2    replaced
 * on one object     it
 * LOOKUP            folder  name  found
 * CREATE, MKDIR,
 * MKNOD, OPEN       folder  name  made/opened                     (OPEN by handle: object only)
 * SYMLINK           folder  name  made                   target
 * REMOVE, RMDIR     folder  name  removed
 * RENAME            folder  name  moved       to folder  to name  overwritten
 * LINK              folder  name  linked
 * COPY, CLONE       to file                   from file
 * ...XATTR          file                                 key
 *
 * The subject of a failed call is what the name stood for at the time, if anything (LINK: the
 * file, with what the name stood for in `replaced`). */
typedef struct Record {
    Nanos time;    /* of the call, from the start of its source */
    Nanos latency; /* of the traced server; 0 when unknown */
    Op op;
    Version version;
    uint32_t flags; /* RecordFlag */
    Status status;  /* the expected outcome */
    uint32_t client;
    /* In each union, the first member is for code that stores or shows any record. */
    union {
        uint32_t how;
        uint32_t stability;    /* Stability, of a WRITE or COPY */
        uint32_t create_mode;  /* CreateMode, of a CREATE or OPEN */
        uint32_t access;       /* the bits that an ACCESS asks about */
        uint32_t node_type;    /* FileType, of a MKNOD */
        uint32_t dircount;     /* of a READDIRPLUS */
        uint32_t lock_type;    /* LockType */
        uint32_t seek_content; /* data_content4 */
        uint32_t xattr_option; /* setxattr_option4 */
        uint32_t acl_mask;
    };
    const Credential *who; /* owned by the source; NULL for the run's own identity */

    ObjectId object;
    ObjectId subject;
    ObjectId other;
    ObjectId replaced;
    Bytes name;
    union {
        Bytes name2;
        Bytes new_name; /* of a RENAME */
        Bytes link_target;
        Bytes xattr_key;
        Bytes data; /* of a RECORD_LITERAL */
    };

    uint64_t offset;
    /* Bytes asked for. A listing: the most that its reply may hold. SETACL: the ACL's entries. */
    uint64_t length;
    union {
        uint64_t offset2;         /* where a COPY or CLONE reads its source */
        uint64_t device;          /* that a MKNOD makes: major << 32 | minor */
        uint64_t default_entries; /* of a SETACL */
        uint64_t waited;          /* nanoseconds for which a lock was blocked, up to `time` */
    };
    union {
        uint64_t done;        /* traced bytes moved, entries listed or ACCESS bits granted */
        uint64_t entry_limit; /* of a RECORD_WHOLE; 0 for none */
        uint64_t mapped_size; /* of a file that an image's builder creates */
        uint64_t tag;         /* the source's own, for when it hears the reply */
    };
    Settings set;
    Compound compound;

    /* For the fine order: how many records back each direct dependency lies. With a barrier, the
     * record also waits for the one that far back and for all before that. */
    uint32_t barrier;
    uint32_t dependency_count;
    const uint32_t *dependencies;

    /* Set by a run as it mixes its loads: which copy this is from, and its place there, from 1. */
    uint32_t stream;
    ObjectId tree_lock; /* a number of no object, locked for what concerns the whole copy */
    uint64_t number;
    Nanos traced_time; /* what `time` was before it was scaled, from the end of the warm-up */
} Record;

static inline uint32_t record_barrier(const Record *record)
{
    return record->barrier ? MIN(record->barrier, DEPENDENCY_HORIZON) : DEPENDENCY_HORIZON;
}

/* Whether the operation adds a name for an object that it makes. */
static inline bool record_creates(const Record *record)
{
    return (record->op >= OP_CREATE && record->op <= OP_MKNOD) ||
           (record->op == OP_OPEN && (record->flags & RECORD_CREATES));
}

/* Whether it is a create that also succeeds on a file that is there already. */
static inline bool record_may_reopen(const Record *record)
{
    return (record->op == OP_CREATE || record->op == OP_OPEN) && record_creates(record) &&
           record->create_mode == CREATE_UNCHECKED;
}

/* Whether `name` is an entry of the folder `object`. */
static inline bool record_has_name(const Record *record)
{
    return record->op == OP_LOOKUP || (record->op >= OP_CREATE && record->op <= OP_LINK) ||
           ((record->op == OP_OPEN || record->op == OP_SECINFO) && record->name.size > 0);
}

static inline bool op_pings(Op op)
{
    return op == OP_NULL || op == OP_ACL_NULL || op == OP_NLM_NULL;
}

static inline bool op_lists(Op op)
{
    return op == OP_READDIR || op == OP_READDIRPLUS;
}

static inline bool op_reads(Op op)
{
    return op == OP_READ || op == OP_READ_PLUS;
}

/* Whether it changes the bytes of `object` from `offset` for `length`. */
static inline bool op_writes(Op op)
{
    return op == OP_WRITE || op == OP_COPY || op == OP_CLONE || op == OP_ALLOCATE ||
           op == OP_DEALLOCATE;
}

static inline bool op_takes_lock(Op op)
{
    return op == OP_LOCK || op == OP_NLM_LOCK;
}

static inline bool op_tests_lock(Op op)
{
    return op == OP_LOCKT || op == OP_NLM_TEST;
}

static inline bool op_unlocks(Op op)
{
    return op == OP_LOCKU || op == OP_NLM_UNLOCK;
}

static inline bool op_concerns_locks(Op op)
{
    return (op >= OP_LOCK && op <= OP_LOCKU) || (op >= OP_NLM_TEST && op <= OP_NLM_UNLOCK);
}

static inline bool record_locks_to_write(const Record *record)
{
    return record->lock_type != READ_LOCK && record->lock_type != READ_LOCK_WAIT;
}

/* The state under which a lock is taken, tested or given up. An owner's first LOCK gains it. */
static inline uint32_t record_lock_state(const Record *record)
{
    const Compound *compound = &record->compound;
    return record->op == OP_LOCK && compound->owner ? compound->state2 : compound->state;
}

/* Whether it counts among the calls: those of NFS that a client made, a COMPOUND being one. */
static inline bool record_is_call(const Record *record)
{
    return !(record->flags & (RECORD_REPAIR | RECORD_CHAINED)) && !op_is_side(record->op);
}

/* Whether it changes a client's open or lock state, and so must keep its place among the file's
 * other records. */
static inline bool op_changes_state(Op op)
{
    return op == OP_OPEN || op == OP_CLOSE || op == OP_OPEN_DOWNGRADE || op_concerns_locks(op);
}

/* Whether success would change the file system. */
bool record_modifies(const Record *record);
/* The type of what a creating record makes. */
FileType record_created_type(const Record *record);
/* A traced page's entries, as a target with this version counts them: NFSv4 lists no dots. */
uint64_t record_entries_listed(const Record *record, Version target);
const char *file_type_name(FileType type);
/* "3", "4.1", "smb3.1.1"... */
const char *version_name(Version version);

/* "." or "..". */
bool name_is_dots(Bytes name);
/* Whether it can only mean one entry of its folder: not empty, not dots, no '/' and no NUL. */
bool name_is_plain(Bytes name);
/* Whether it is of the kind that servers give their own entries: ".snapshot", "lost+found". */
bool name_looks_reserved(Bytes name);
