/* What the target calls the run's objects. */
#pragma once

#include "base/arena.h"
#include "base/sparse.h"
#include "traceformat/record.h"

enum { DEEPEST_PATH = 512 }; /* that is followed by the names of its folders */

typedef struct TargetObject {
    uint8_t *handle;
    uint32_t serial; /* rises with each handle that is bound; 0 once the object has been renamed */
    uint8_t size;    /* 0: it has no handle */
    uint8_t room;
    bool is_folder;
    bool is_bound; /* here, so that the base has no say */
} TargetObject;

/* The name that an object was last given. */
typedef struct ObjectName {
    uint8_t *name;
    ObjectId folder; /* NO_OBJECT: not known, or gone */
    uint8_t size;
    uint8_t room;
    bool is_set; /* like `is_bound` */
    bool was_renamed;
} ObjectName;

typedef struct Handles {
    const struct Handles *base; /* knows the objects that this one does not; may be NULL */
    bool keeps_names;           /* of all objects, and not only of those that are renamed */
    uint32_t serials;
    Sparse places;
    Sparse table;
    Arena handles;
} Handles;

void handles_init(Handles *handles);
void handles_free(Handles *handles);
void handles_merge(Handles *base, const Handles *from);
void handles_bind(Handles *handles, ObjectId id, Bytes handle, bool is_folder);
/* Takes in a call that succeeded. */
void handles_note_names(Handles *handles, const Record *sent);
/* NULL if it is not known. */
const ObjectName *handles_name(const Handles *handles, ObjectId id);
/* The highest of the object and its folders whose handle was made for another path than it has now;
 * or NO_OBJECT. That shows in a handle that is older than its folder's. */
ObjectId handles_outdated(const Handles *handles, ObjectId id);
/* Whether the record uses an object that has no handle. */
bool handles_lack(Handles *handles, const Record *record);

static inline const TargetObject *handles_at(const Handles *handles, ObjectId id)
{
    static const TargetObject none;
    for (; handles; handles = handles->base) {
        const TargetObject *object = sparse_find(&handles->table, id);
        if (object && object->is_bound)
            return object;
    }
    return &none;
}

static inline Bytes handles_get(Handles *handles, ObjectId id)
{
    const TargetObject *object = handles_at(handles, id);
    return (Bytes){object->handle, object->size};
}
