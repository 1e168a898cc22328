/* What the target calls the run's objects: handles, and places in listings. */
#pragma once

#include "base/arena.h"
#include "base/sparse.h"
#include "traceformat/record.h"

enum { LISTING_PLACES = 4096 };

typedef struct Object {
    uint8_t *handle;
    uint8_t size; /* 0: it has no handle */
    uint8_t room;
    bool is_folder;
    uint32_t touched_in; /* the last play that used it */
} Object;

/* Where one client's listing of one folder has got to. */
typedef struct ListingPlace {
    ObjectId folder;
    uint32_t client;
    uint64_t cookie;
    uint64_t verifier;
} ListingPlace;

typedef struct Objects {
    Sparse table;
    Arena handles;
    ListingPlace places[LISTING_PLACES]; /* a cache: a listing that loses its place starts again */
} Objects;

void objects_init(Objects *objects);
void objects_free(Objects *objects);
void objects_bind(Objects *objects, ObjectId id, Bytes handle, bool is_folder);
ListingPlace *objects_listing_place(Objects *objects, ObjectId folder, uint32_t client);

static inline Object *objects_at(Objects *objects, ObjectId id)
{
    return sparse_at(&objects->table, id);
}

static inline Bytes objects_handle(Objects *objects, ObjectId id)
{
    const Object *object = objects_at(objects, id);
    return (Bytes){object->handle, object->size};
}
