#include "replay/engine/handles.h"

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
