#include "replay/engine/handles.h"

#include "base/hash.h"

void objects_init(Objects *objects)
{
    objects->table = SPARSE_OF(Object);
}

void objects_free(Objects *objects)
{
    sparse_free(&objects->table);
    arena_free(&objects->handles);
}

void objects_bind(Objects *objects, ObjectId id, Bytes handle, bool is_folder)
{
    Object *object = objects_at(objects, id);
    if (handle.size > object->room) {
        object->handle = arena_alloc(&objects->handles, handle.size);
        object->room = (uint8_t)handle.size;
    }
    bytes_copy(object->handle, handle);
    object->size = (uint8_t)handle.size;
    object->is_folder = is_folder;
}

ListingPlace *objects_listing_place(Objects *objects, ObjectId folder, uint32_t client)
{
    ListingPlace *place = &objects->places[hash_pair(folder, client) % LISTING_PLACES];
    if (place->folder != folder || place->client != client)
        *place = (ListingPlace){.folder = folder, .client = client};
    return place;
}
