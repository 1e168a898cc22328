#include "replay/engine/handles.h"

void handles_init(Handles *handles)
{
    handles->table = SPARSE_OF(TargetObject);
    handles->places = SPARSE_OF(ObjectPlace);
}

void handles_free(Handles *handles)
{
    sparse_free(&handles->table);
    sparse_free(&handles->places);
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

const ObjectPlace *handles_place(const Handles *handles, ObjectId id)
{
    const ObjectPlace *place = sparse_find(&handles->places, id);
    return place && place->folder ? place : NULL;
}

static void give_name(Handles *handles, ObjectId id, ObjectId folder, Bytes name)
{
    if (id == NO_OBJECT || name.size > UINT8_MAX || !name_is_plain(name))
        return;
    ObjectPlace *place = sparse_at(&handles->places, id);
    if (name.size > place->room) {
        place->name = arena_alloc(&handles->handles, name.size);
        place->room = (uint8_t)name.size;
    }
    bytes_copy(place->name, name);
    place->size = (uint8_t)name.size;
    place->folder = folder;
}

static void take_name(Handles *handles, ObjectId id, ObjectId folder, Bytes name)
{
    ObjectPlace *place = sparse_find(&handles->places, id);
    if (place && place->folder == folder && bytes_equal(name, (Bytes){place->name, place->size}))
        place->folder = NO_OBJECT;
}

void handles_note_names(Handles *handles, const Record *sent)
{
    if (sent->op == OP_RENAME) {
        take_name(handles, sent->replaced, sent->other, sent->name2);
        give_name(handles, sent->subject, sent->other, sent->name2);
    } else if (sent->op == OP_REMOVE || sent->op == OP_RMDIR) {
        take_name(handles, sent->subject, sent->object, sent->name);
    } else if (handles->keeps_names &&
               (sent->op != OP_LOOKUP || !handles_place(handles, sent->subject))) {
        give_name(handles, sent->subject, sent->object, sent->name);
    }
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
