/* What a trace does to its initial image, going by its records. It grows with what the trace
 * changes, not with the image. */
#pragma once

#include "base/table.h"
#include "fsimage/reconcile.h"

typedef struct ObjectChange {
    uint64_t least_size; /* that it was cut to */
    uint64_t most_size;
    uint64_t written_from;
    uint64_t written_to;
    bool access; /* its mode or owner was set */
} ObjectChange;

typedef struct HeldStateKey {
    uint32_t client;
    uint32_t state;
} HeldStateKey;

/* An open or a lock. */
typedef struct HeldState {
    Op release;
    ObjectId object;
    uint32_t open; /* under which a lock was taken */
    bool is_closed;
} HeldState;

typedef struct TreeChanges {
    Table objects; /* of ObjectChange */
    Table held;    /* of HeldState */
    Table xattrs;  /* by an object and a key: whether that is set in the end */
} TreeChanges;

TreeChanges changes_new(void);
/* Takes each record of the trace, in order. */
void changes_see(TreeChanges *changes, const Record *record);
/* What has become of an entry's object, if that is still there. */
TreeDifference changes_difference(const TreeChanges *changes, const Entry *entry);
void changes_free(TreeChanges *changes);
