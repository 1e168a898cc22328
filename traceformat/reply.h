/* A call and a reply, decoded and version-neutral. All bytes are views into the wire message. */
#pragma once

#include "traceformat/record.h"

enum { HANDLE_LIMIT = 128 };

/* What a call says beyond its record: the values that belong to one server. */
typedef struct WireArguments {
    Bytes object;      /* the handle of record.object */
    Bytes other;       /* of record.other; for LINK, of record.subject */
    uint64_t cookie;   /* of a listing */
    uint64_t verifier; /* of a listing's cookie, or of an exclusive create */
    Nanos guard;       /* SETATTR's ctime */
    Bytes data;        /* of a WRITE: what a decoded one holds, or what to send if not generated */
} WireArguments;

typedef enum AttributeBit {
    HAS_TYPE = 1 << 0,
    HAS_MODE = 1 << 1,
    HAS_LINKS = 1 << 2,
    HAS_UID = 1 << 3,
    HAS_GID = 1 << 4,
    HAS_SIZE = 1 << 5,
    HAS_USED = 1 << 6,
    HAS_DEVICE = 1 << 7,
    HAS_FSID = 1 << 8,
    HAS_FILEID = 1 << 9,
    HAS_ATIME = 1 << 10,
    HAS_MTIME = 1 << 11,
    HAS_CTIME = 1 << 12,
    HAS_ALL = (1 << 13) - 1,
    HAS_NAME_COUNT = 1 << 13, /* from no server: a folder's `size` is how many names it holds */
} AttributeBit;

/* A field whose bit is not in `known` is unknown, and may hold anything. */
typedef struct Attributes {
    uint32_t known; /* AttributeBit */
    FileType type;
    uint32_t mode; /* the twelve permission bits */
    uint32_t links;
    uint32_t uid;
    uint32_t gid;
    uint64_t size;
    uint64_t used;
    uint64_t device; /* major << 32 | minor */
    uint64_t fsid;
    uint64_t fileid;
    Nanos atime;
    Nanos mtime;
    Nanos ctime;
} Attributes;

typedef struct ListedName {
    Bytes name;
    uint64_t cookie;
    Bytes handle; /* may be empty */
    Attributes attributes;
} ListedName;

/* The entries of a READDIR reply, decoded on demand. Iterate over a copy. */
typedef struct Listing {
    bool (*next)(struct Listing *listing, ListedName *entry); /* NULL when there are none */
    ByteCursor in;
    void *context;
} Listing;

static inline bool listing_next(Listing *listing, ListedName *entry)
{
    return listing->next && listing->next(listing, entry);
}

/* From FSSTAT, FSINFO and PATHCONF. */
typedef struct FileSystemFacts {
    uint64_t total_bytes;
    uint64_t available_bytes;
    uint64_t total_files;
    uint64_t available_files;
    uint32_t read_limit;
    uint32_t write_limit;
    uint32_t name_limit;
    bool ignores_case;
} FileSystemFacts;

typedef struct Reply {
    Status status;
    bool eof;
    bool met_data; /* READ, once `data` is dropped: that started with something other than zeros */
    Stability committed;
    uint64_t count;    /* bytes moved, entries listed or ACCESS bits granted */
    uint64_t verifier; /* of a write, a commit or a listing's cookies */
    uint64_t cookie;   /* of the last entry listed */
    Bytes handle;      /* of the subject; may be empty */
    Bytes data;        /* READ: as much of the data as the message holds. READLINK: the target */
    Listing listing;
    FileSystemFacts facts;
    Attributes object_before; /* size, mtime and ctime, where the reply has them */
    Attributes object;        /* after the call, like `subject` and `other` */
    Attributes subject;
    Attributes other;
} Reply;

/* Much cheaper than zeroing it all. `facts` is only meaningful after the calls that give them. */
static inline void reply_clear(Reply *reply)
{
    memset(reply, 0, offsetof(Reply, facts));
    reply->object_before.known = reply->object.known = 0;
    reply->subject.known = reply->other.known = 0;
}
