#include "fsimage/changes.h"

TreeChanges changes_new(void)
{
    return (TreeChanges){TABLE_OF(ObjectChange), TABLE_OF(HeldState), TABLE_OF(bool)};
}

void changes_free(TreeChanges *changes)
{
    table_free(&changes->objects);
    table_free(&changes->held);
    table_free(&changes->xattrs);
}

static ObjectChange *change_of(TreeChanges *changes, ObjectId object)
{
    bool added;
    ObjectChange *change = table_get(&changes->objects, KEY_OF(object), &added);
    if (added)
        change->least_size = change->written_from = UINT64_MAX;
    return change;
}

static HeldState *state_of(TreeChanges *changes, uint32_t client, uint32_t state)
{
    const HeldStateKey key = {client, state};
    return table_get(&changes->held, KEY_OF(key), NULL);
}

static void see_state(TreeChanges *changes, const Record *record)
{
    const Compound *compound = &record->compound;
    if (record->op == OP_OPEN && compound->state2) {
        *state_of(changes, record->client, compound->state2) =
            (HeldState){OP_CLOSE, record_has_name(record) ? record->subject : record->object};
    } else if (record->op == OP_CLOSE) {
        state_of(changes, record->client, compound->state)->is_closed = true;
    } else if (op_takes_lock(record->op)) {
        HeldState *lock = state_of(changes, record->client, record_lock_state(record));
        bool is_first = record->op == OP_LOCK && compound->owner;
        *lock = (HeldState){record->op == OP_LOCK ? OP_LOCKU : OP_NLM_UNLOCK, record->object,
                            is_first ? compound->state : lock->open};
    }
}

static void see_xattr(TreeChanges *changes, const Record *record)
{
    uint8_t key[sizeof(ObjectId) + LINK_TARGET_LIMIT];
    const Bytes name = {record->xattr_key.data, MIN(record->xattr_key.size, LINK_TARGET_LIMIT)};
    const uint8_t *end = bytes_copy(bytes_copy(key, KEY_OF(record->object)), name);
    *(bool *)table_get(&changes->xattrs, (Bytes){key, (size_t)(end - key)}, NULL) =
        record->op == OP_SETXATTR;
    change_of(changes, record->object);
}

void changes_see(TreeChanges *changes, const Record *record)
{
    if (record->status != NFS_OK || (record->flags & RECORD_UNDECODED))
        return;
    see_state(changes, record);
    if (record->op == OP_SETXATTR || record->op == OP_REMOVEXATTR)
        see_xattr(changes, record);
    if (!op_writes(record->op) && !record->set.which)
        return;
    ObjectChange *change =
        change_of(changes, record_has_name(record) ? record->subject : record->object);
    change->access |= record->set.which & (SET_MODE | SET_UID | SET_GID);
    if (record->op == OP_DEALLOCATE) {
        change->least_size = 0;
    } else if (op_writes(record->op)) { /* a length of 0 may mean all that there is */
        uint64_t end = record->length ? add_saturating(record->offset, record->length) : UINT64_MAX;
        change->most_size = MAX(change->most_size, end);
        change->written_from = MIN(change->written_from, record->offset);
        change->written_to = MAX(change->written_to, end);
    } else if (record->set.which & SET_SIZE) {
        change->least_size = MIN(change->least_size, record->set.size);
        change->most_size = MAX(change->most_size, record->set.size);
    }
}

TreeDifference changes_difference(const TreeChanges *changes, const Entry *entry)
{
    const ObjectChange *change = table_find(&changes->objects, KEY_OF(entry->object));
    if (!change)
        return (TreeDifference){0};
    return (TreeDifference){
        .has_other_access = change->access,
        .was_cut = change->least_size<entry->size, .has_grown = change->most_size> entry->size,
        .written_from = change->written_from,
        .written_to = change->written_to};
}
