/* What the run's tree must hold, going by the changes that the server said it made. */
#pragma once

#include "base/memory.h"
#include "base/sparse.h"
#include "base/table.h"
#include "traceformat/reply.h"

#define DATA_UNKNOWN UINT64_MAX

typedef struct Extent {
    uint64_t start;
    uint64_t end;
    uint64_t version; /* of the payload that it holds, or DATA_UNKNOWN */
    uint64_t shift;   /* added to an offset, gives where the data lay before it was copied */
    bool unstable;    /* not committed */
} Extent;

/* The key is the folder's number and then the name. */
typedef struct ShadowName {
    ObjectId folder;
    ObjectId object;
    uint64_t listed_in; /* the last listing that showed it */
} ShadowName;

typedef struct ShadowListing {
    uint64_t serial; /* 0: none is under way */
    uint64_t cookie;
    uint64_t names;
    uint64_t strangers; /* names that the folder should not have */
} ShadowListing;

typedef struct ShadowNode {
    FileType type;      /* TYPE_UNKNOWN: nothing about it is checked */
    bool may_be_larger; /* than `size` */
    bool is_used;
    bool lists_endlessly;    /* which has been reported, and is not checked again */
    bool has_unstable_holes; /* from a COPY: a restart may bring their old data back */
    bool has_acl;            /* which may decide the modes of what is made in it */
    uint32_t links;
    uint32_t known; /* AttributeBit: which of the next three */
    uint32_t mode;
    uint32_t uid;
    uint32_t gid;
    uint64_t size;
    uint64_t stable_size;  /* the least that a restart may leave */
    uint64_t names;        /* in a folder */
    ARRAY(Extent) extents; /* in order; between them lie zeros */
    char *target;
    const ShadowName *name; /* its latest, if it still has that */
    ShadowListing listing;
} ShadowNode;

typedef struct Shadow {
    Sparse nodes;
    ARRAY(ObjectId) used; /* each number that ever had a node */
    Table names;
    bool has_unstable;
} Shadow;

void shadow_init(Shadow *shadow);
void shadow_free(Shadow *shadow);

static inline ShadowNode *shadow_node(Shadow *shadow, ObjectId id)
{
    return sparse_at(&shadow->nodes, id);
}

ShadowName *shadow_find(const Shadow *shadow, ObjectId folder, Bytes name);
Bytes shadow_name_text(const ShadowName *name);
/* The first extent that ends after `offset`. */
size_t shadow_extent_after(const ShadowNode *node, uint64_t offset);

/* Makes the change that a successful record makes. The `length` of a WRITE or a COPY is what
 * was written, and its `how` is how stable that is. */
void shadow_apply(Shadow *shadow, const Record *record, uint64_t generation);
/* Stops checking what a record with an unknown outcome may have changed. */
void shadow_forget(Shadow *shadow, const Record *record);
/* For a SETATTR that failed, and so may have set a part (RFC 1813, 3.3.2). */
void shadow_forget_settings(Shadow *shadow, const Record *record);
/* Stops checking the bytes that the files hold now. */
void shadow_forget_data(Shadow *shadow);
/* Stops checking the modes and owners that the objects have now. */
void shadow_forget_access(Shadow *shadow);
/* The server may have lost its cache, and with it perhaps the writes that were not committed. */
void shadow_restart(Shadow *shadow);
