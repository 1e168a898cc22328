#include "replay/engine/target/handles.h"

void handles_init(Handles *handles)
{
    handles->table = SPARSE_OF(TargetObject);
    handles->places = SPARSE_OF(ObjectName);
}

void handles_free(Handles *handles)
{
    sparse_free(&handles->table);
    sparse_free(&handles->places);
    arena_free(&handles->handles);
}

void handles_bind(Handles *handles, ObjectId id, Bytes handle, bool is_folder)
{
    TargetObject *object = sparse_at(&handles->table, id);
    if (handle.size > object->room) {
        object->handle = arena_alloc(&handles->handles, handle.size);
        object->room = (uint8_t)handle.size;
    }
    bytes_copy(object->handle, handle);
    object->size = (uint8_t)handle.size;
    object->is_folder = is_folder;
    object->is_bound = true;
    object->serial = ++handles->serials;
}

const ObjectName *handles_name(const Handles *handles, ObjectId id)
{
    const ObjectName *place = sparse_find(&handles->places, id);
    if (!place || !place->is_set)
        place = handles->base ? sparse_find(&handles->base->places, id) : NULL;
    return place && place->folder ? place : NULL;
}

static void give_name(Handles *handles, ObjectId id, ObjectId folder, Bytes name, bool renames)
{
    if (id == NO_OBJECT || name.size > UINT8_MAX || !name_is_plain(name))
        return;
    ObjectName *place = sparse_at(&handles->places, id);
    if (name.size > place->room) {
        place->name = arena_alloc(&handles->handles, name.size);
        place->room = (uint8_t)name.size;
    }
    bytes_copy(place->name, name);
    place->size = (uint8_t)name.size;
    place->folder = folder;
    place->was_renamed = renames;
    place->is_set = true;
}

static void forget_name(Handles *handles, ObjectId id)
{
    ObjectName *place = sparse_at(&handles->places, id);
    place->folder = NO_OBJECT;
    place->is_set = true;
}

static void take_name(Handles *handles, ObjectId id, ObjectId folder, Bytes name)
{
    const ObjectName *place = handles_name(handles, id);
    if (place && place->folder == folder && bytes_equal(name, (Bytes){place->name, place->size}))
        forget_name(handles, id);
}

void handles_merge(Handles *base, const Handles *from)
{
    for (uint64_t id = 0;
         id < MAX(from->table.page_count, from->places.page_count) * SPARSE_PAGE_ITEMS &&
         id <= UINT32_MAX;
         id++) {
        const TargetObject *object = sparse_find(&from->table, (ObjectId)id);
        const ObjectName *place = sparse_find(&from->places, (ObjectId)id);
        if (object && object->is_bound)
            handles_bind(base, (ObjectId)id, (Bytes){object->handle, object->size},
                         object->is_folder);
        if (place && place->folder)
            give_name(base, (ObjectId)id, place->folder, (Bytes){place->name, place->size},
                      place->was_renamed);
        else if (place && place->is_set)
            forget_name(base, (ObjectId)id);
        id |= object || place ? 0 : SPARSE_PAGE_ITEMS - 1;
    }
}

void handles_note_names(Handles *handles, const Record *sent)
{
    if (sent->op == OP_RENAME) {
        take_name(handles, sent->replaced, sent->other, sent->new_name);
        give_name(handles, sent->subject, sent->other, sent->new_name, true);
        if (sent->subject)
            ((TargetObject *)sparse_at(&handles->table, sent->subject))->serial = 0;
    } else if (sent->op == OP_REMOVE || sent->op == OP_RMDIR) {
        take_name(handles, sent->subject, sent->object, sent->name);
    } else if (handles->keeps_names) {
        const ObjectName *place = handles_name(handles, sent->subject);
        if (!place || sent->op != OP_LOOKUP || (sent->flags & RECORD_BINDS))
            give_name(handles, sent->subject, sent->object, sent->name,
                      place && place->was_renamed);
    }
}

ObjectId handles_outdated(const Handles *handles, ObjectId id)
{
    ObjectId highest = NO_OBJECT;
    const ObjectName *place;
    for (int up = 0; up < DEEPEST_PATH && (place = handles_name(handles, id)); up++) {
        uint32_t serial = handles_at(handles, id)->serial;
        highest = serial == 0 || serial < handles_at(handles, place->folder)->serial ? id : highest;
        id = place->folder;
    }
    return highest;
}

bool handles_lack(Handles *handles, const Record *record)
{
    bool needs_other = record->op == OP_RENAME || record->op == OP_COPY || record->op == OP_CLONE;
    bool makes_subject =
        (record_creates(record) && record->status == NFS_OK) || (record->flags & RECORD_BINDS);
    if ((record->object || (record->op < OP_V4_BASE && !op_pings(record->op))) &&
        !handles_at(handles, record->object)->size)
        return true;
    return (needs_other && !handles_at(handles, record->other)->size) ||
           ((record->op == OP_LINK || (record->subject && !makes_subject)) &&
            !handles_at(handles, record->subject)->size);
}
