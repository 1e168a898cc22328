/* Where the objects of a file set lie. It is the same for every copy, grows from trial to trial,
 * and remembers only folders: the other objects are worked out again whenever they are listed. */
#pragma once

#include "base/random.h"
#include "replay/load/workload/workload.h"

/* In the order in which they are listed. */
typedef enum Role {
    ROLE_FOLDER,
    ROLE_FILE,
    ROLE_LINK,
    ROLE_BLANK,  /* an empty file, for REMOVE to take */
    ROLE_HOLLOW, /* an empty folder, for RMDIR */
    ROLE_COUNT,
} Role;

/* What a folder is to hold of one role. */
typedef struct Quota {
    double drawn;
    bool scaled;
    uint32_t count;
    uint32_t added; /* of those, by the last growth */
} Quota;

typedef struct FileSetFolder {
    ObjectId object;
    ObjectId parent;
    uint32_t depth;
    Quota holds[ROLE_LINK + 1];
} FileSetFolder;

typedef struct FileSet {
    const Workload *workload;
    Random random;
    bool ignores_mix; /* so that it is the same for any */
    uint64_t size_phase;
    ObjectId limit;
    ObjectId last;      /* the highest number in use */
    ObjectId first_new; /* of the last growth, whose numbers run from here to `last` */
    uint64_t counts[ROLE_COUNT];
    uint64_t added[ROLE_COUNT];

    ARRAY(FileSetFolder) folders;
    ARRAY(uint32_t) parents; /* the folders above max-depth */
    size_t next_parent;
    uint64_t children_due; /* to the parent before that */
} FileSet;

typedef struct SetMember {
    Role role;
    ObjectId object;
    ObjectId folder;
    uint64_t size;
} SetMember;

/* Lists what the last growth added. All zeros is the start. */
typedef struct FileSetCursor {
    Role role;
    uint64_t listed; /* of this role */
    uint32_t total;
    size_t folder;
    uint32_t in_folder;
} FileSetCursor;

/* No object's number will pass `limit`. */
FileSet fileset_new(const Workload *workload, uint64_t seed, ObjectId limit);
/* Adds what the set lacks for `rate`, and spare objects. After a failure, it can only be freed. */
bool fileset_grow(FileSet *set, double rate, uint64_t blanks, uint64_t hollows, Error *error);
bool fileset_next(const FileSet *set, FileSetCursor *cursor, SetMember *placement);
/* The data in the files that the last growth added. */
uint64_t fileset_added_bytes(const FileSet *set);
void fileset_free(FileSet *set);
