/* What the target calls the run's objects. */
#pragma once

#include "base/arena.h"
#include "base/sparse.h"
#include "traceformat/record.h"

typedef struct TargetObject {
    uint8_t *handle;
    uint8_t size; /* 0: it has no handle */
    uint8_t room;
    bool is_folder;
} TargetObject;

/* The name that an object was last given. */
typedef struct ObjectPlace {
    uint8_t *name;
    ObjectId folder; /* NO_OBJECT: not known, or gone */
    uint8_t size;
    uint8_t room;
} ObjectPlace;

typedef struct Handles {
    bool keeps_names; /* of all objects, and not only of those that are renamed */
    Sparse places;
    Sparse table;
    Arena handles;
} Handles;

void handles_init(Handles *handles);
void handles_free(Handles *handles);
void handles_bind(Handles *handles, ObjectId id, Bytes handle, bool is_folder);
/* Takes in a call that succeeded. */
void handles_note_names(Handles *handles, const Record *sent);
/* NULL if it is not known. */
const ObjectPlace *handles_place(const Handles *handles, ObjectId id);
/* Whether the record uses an object that has no handle. */
bool handles_lack(Handles *handles, const Record *record);

static inline TargetObject *handles_at(Handles *handles, ObjectId id)
{
    return sparse_at(&handles->table, id);
}

static inline Bytes handles_get(Handles *handles, ObjectId id)
{
    const TargetObject *object = handles_at(handles, id);
    return (Bytes){object->handle, object->size};
}
