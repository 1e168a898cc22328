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

typedef struct Handles {
    Sparse table;
    Arena handles;
} Handles;

void handles_init(Handles *handles);
void handles_free(Handles *handles);
void handles_bind(Handles *handles, ObjectId id, Bytes handle, bool is_folder);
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
