#include "replay/engine/handles.h"

#include "base/hash.h"

void handles_init(Handles *handles)
{
    handles->table = SPARSE_OF(TargetObject);
}

void handles_free(Handles *handles)
{
    sparse_free(&handles->table);
    arena_free(&handles->handles);
}

void handles_bind(Handles *handles, ObjectId id, Bytes handle, bool is_folder)
{
    TargetObject *object = handles_at(handles, id);
    if (handle.size > object->room) {
        object->handle = arena_alloc(&handles->handles, handle.size);
        object->room = (uint8_t)handle.size;
    }
    bytes_copy(object->handle, handle);
    object->size = (uint8_t)handle.size;
    object->is_folder = is_folder;
}

ListingPlace *handles_listing_place(Handles *handles, ObjectId folder, uint32_t client)
{
    ListingPlace *place = &handles->places[hash_pair(folder, client) % LISTING_PLACES];
    if (place->folder != folder || place->client != client)
        *place = (ListingPlace){.folder = folder, .client = client};
    return place;
}
