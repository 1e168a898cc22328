#include "replay/check/shadow.h"

#include "base/payload.h"

typedef struct NameKey {
    ObjectId folder;
    uint8_t name[LINK_TARGET_LIMIT];
} NameKey;

static Bytes name_key(NameKey *key, ObjectId folder, Bytes name)
{
    key->folder = folder;
    name.size = MIN(name.size, sizeof key->name);
    bytes_copy(key->name, name);
    return (Bytes){(const uint8_t *)key, sizeof folder + name.size};
}

void shadow_init(Shadow *shadow)
{
    *shadow = (Shadow){.nodes = SPARSE_OF(ShadowNode), .names = TABLE_OF(ShadowName)};
}

static void drop_contents(ShadowNode *node)
{
    ARRAY_FREE(&node->extents);
    free(node->target);
    node->target = NULL;
}

void shadow_free(Shadow *shadow)
{
    ARRAY_EACH(id, &shadow->used)
        drop_contents(shadow_node(shadow, *id));
    ARRAY_FREE(&shadow->used);
    sparse_free(&shadow->nodes);
    table_free(&shadow->names);
}

ShadowName *shadow_find(const Shadow *shadow, ObjectId folder, Bytes name)
{
    NameKey key;
    return table_find(&shadow->names, name_key(&key, folder, name));
}

Bytes shadow_name_text(const ShadowName *name)
{
    Bytes key = table_key(name);
    return (Bytes){key.data + sizeof name->folder, key.size - sizeof name->folder};
}

size_t shadow_extent_after(const ShadowNode *node, uint64_t offset)
{
    size_t low = 0;
    for (size_t high = node->extents.count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (node->extents.items[middle].end <= offset)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* Puts the pieces, which lie in order between `start` and `end`, in place of what was there. */
static void splice(ShadowNode *node, uint64_t start, uint64_t end, const Extent *pieces,
                   size_t count)
{
    size_t first = shadow_extent_after(node, start);
    size_t past = first;
    while (past < node->extents.count && node->extents.items[past].start < end)
        past++;
    Extent before = first < past ? node->extents.items[first] : (Extent){start};
    Extent after = first < past ? node->extents.items[past - 1] : (Extent){0};
    size_t at = first + (before.start < start);
    size_t rest_at = at + count + (after.end > end);
    size_t rest = node->extents.count - past;
    ARRAY_RESERVE(&node->extents, rest_at + rest + 1);
    Extent *extents = node->extents.items;
    memmove(extents + rest_at, extents + past, rest * sizeof(Extent));
    before.end = start;
    after.start = end;
    if (at > first)
        extents[first] = before;
    for (size_t i = 0; i < count; i++)
        extents[at + i] = pieces[i];
    if (rest_at > at + count)
        extents[at + count] = after;
    node->extents.count = rest_at + rest;
}

static void overwrite(ShadowNode *node, Extent written)
{
    size_t index = shadow_extent_after(node, written.start - (written.start > 0));
    const Extent *before = index < node->extents.count ? &node->extents.items[index] : NULL;
    if (before && before->version == written.version && before->shift == written.shift &&
        before->unstable == written.unstable)
        written.start = MIN(written.start, before->start);
    splice(node, written.start, written.end, &written, 1);
}

static void resize(ShadowNode *node, uint64_t size)
{
    splice(node, size, UINT64_MAX, NULL, 0);
    node->size = node->stable_size = size;
    node->may_be_larger = false;
}

static void set_access(ShadowNode *node, const Settings *set)
{
    if (node->type != TYPE_FILE && node->type != TYPE_FOLDER)
        return; /* servers differ on the others' */
    node->mode = set->which & SET_MODE ? set->mode : node->mode;
    node->uid = set->which & SET_UID ? set->uid : node->uid;
    node->gid = set->which & SET_GID ? set->gid : node->gid;
    node->known |= (set->which & SET_MODE ? HAS_MODE : 0) | (set->which & SET_UID ? HAS_UID : 0) |
                   (set->which & SET_GID ? HAS_GID : 0);
}

/* Servers differ on which group a new object gets, and on what an exclusive create sets. */
static void set_first_access(ShadowNode *node, const ShadowNode *folder, const Record *record)
{
    if (record->who)
        set_access(node, &(Settings){.which = SET_UID, .uid = record->who->uid});
    if (node->type == TYPE_FOLDER || record->create_mode != CREATE_EXCLUSIVE)
        set_access(node, &record->set);
    else if (record->set.which & SET_UID)
        node->known = 0;
    node->has_acl = folder->has_acl;
    node->known &= node->has_acl ? ~(uint32_t)HAS_MODE : UINT32_MAX;
}

static void remove_name(Shadow *shadow, ObjectId folder, Bytes text)
{
    ShadowName *name = shadow_find(shadow, folder, text);
    if (!name)
        return;
    ShadowNode *node = shadow_node(shadow, name->object);
    if (node->name == name)
        node->name = NULL;
    if (node->links > 0 && --node->links == 0)
        drop_contents(node);
    shadow_node(shadow, folder)->names--;
    shadow_node(shadow, folder)->listing.serial = 0;
    table_remove(&shadow->names, name);
}

static void add_name(Shadow *shadow, ObjectId folder, Bytes text, ObjectId id)
{
    remove_name(shadow, folder, text);
    NameKey key;
    ShadowName *name = table_get(&shadow->names, name_key(&key, folder, text), NULL);
    *name = (ShadowName){.folder = folder, .object = id};
    shadow_node(shadow, id)->links++;
    shadow_node(shadow, id)->name = name;
    shadow_node(shadow, folder)->names++;
    shadow_node(shadow, folder)->listing.serial = 0;
}

static void create(Shadow *shadow, const Record *record)
{
    const ShadowName *existing = shadow_find(shadow, record->object, record->name);
    ShadowNode *node = shadow_node(shadow, existing ? existing->object : record->subject);
    if (!existing) {
        if (!node->is_used)
            ARRAY_PUSH(&shadow->used, record->subject);
        drop_contents(node);
        memset(node, 0, sizeof *node);
        node->type = record->subject ? record_created_type(record) : TYPE_UNKNOWN;
        node->is_used = true;
        add_name(shadow, record->object, record->name, record->subject);
        set_first_access(node, shadow_node(shadow, record->object), record);
    } else if (record->set.which & (SET_MODE | SET_UID | SET_GID)) {
        node->known = 0; /* some servers apply them to a file that is there already */
    }
    if (node->type == TYPE_FILE && (record->set.which & SET_SIZE))
        resize(node, record->set.size);
    if (record->op == OP_SYMLINK && !existing) {
        node->target = memory_alloc(record->link_target.size + 1, 1);
        bytes_copy((uint8_t *)node->target, record->link_target);
        node->size = record->link_target.size;
    }
}

static void rename_name(Shadow *shadow, const Record *record)
{
    const ShadowName *from = shadow_find(shadow, record->object, record->name);
    const ShadowName *to = shadow_find(shadow, record->other, record->new_name);
    if (!from) {
        shadow_forget(shadow, record);
    } else if (!to || to->object != from->object) {
        add_name(shadow, record->other, record->new_name, from->object);
        remove_name(shadow, record->object, record->name);
    }
}

static void grow(Shadow *shadow, ShadowNode *node, uint64_t end, bool unstable)
{
    node->size = MAX(node->size, end);
    node->stable_size = unstable ? node->stable_size : MAX(node->stable_size, end);
    shadow->has_unstable |= unstable;
}

static void copy_data(Shadow *shadow, ShadowNode *node, const Record *record, uint64_t end)
{
    const ShadowNode *source = shadow_node(shadow, record->other);
    uint64_t from = record->offset2;
    bool unstable = record->op == OP_COPY && record->stability == WRITE_UNSTABLE;
    if (source->type != TYPE_FILE || source->links == 0 || source->may_be_larger) {
        overwrite(node, (Extent){record->offset, end, DATA_UNKNOWN});
        node->may_be_larger = true;
        return;
    }
    uint64_t length = MIN(end - record->offset, source->size - MIN(from, source->size));
    uint64_t moved = record->offset - from;
    ARRAY(Extent) pieces = {0};
    for (size_t i = shadow_extent_after(source, from);
         i < source->extents.count && source->extents.items[i].start < from + length; i++) {
        const Extent *piece = &source->extents.items[i];
        ARRAY_PUSH(&pieces,
                   (Extent){MAX(piece->start, from) + moved, MIN(piece->end, from + length) + moved,
                            piece->version, piece->shift - moved, unstable});
    }
    if (length > 0) {
        node->has_unstable_holes |= unstable;
        splice(node, record->offset, record->offset + length, pieces.items, pieces.count);
        grow(shadow, node, record->offset + length, unstable);
    }
    ARRAY_FREE(&pieces);
}

static void change_data(Shadow *shadow, const Record *record, uint64_t generation)
{
    ShadowNode *node = shadow_node(shadow, record->object);
    bool to_the_end = record->length == 0 && record->op == OP_CLONE;
    uint64_t end = to_the_end ? UINT64_MAX : add_saturating(record->offset, record->length);
    bool unstable = record->op == OP_WRITE && record->stability == WRITE_UNSTABLE;
    if (node->type != TYPE_FILE || node->links == 0 || end == record->offset)
        return;
    if (record->op == OP_WRITE)
        overwrite(node, (Extent){record->offset, end, payload_version(record->object, generation),
                                 0, unstable});
    if (record->op == OP_COPY || record->op == OP_CLONE)
        copy_data(shadow, node, record, end);
    else if (record->op == OP_DEALLOCATE)
        splice(node, record->offset, end, NULL, 0);
    else
        grow(shadow, node, end, unstable);
}

/* An extent that reaches beyond the range stays unstable. */
static void commit(ShadowNode *node, const Record *record)
{
    uint64_t end = record->length ? add_saturating(record->offset, record->length) : UINT64_MAX;
    node->has_unstable_holes &= record->offset > 0 || record->length > 0;
    ARRAY_EACH(extent, &node->extents) {
        if (extent->unstable && extent->start >= record->offset && extent->end <= end) {
            extent->unstable = false;
            node->stable_size = MAX(node->stable_size, extent->end);
        }
    }
}

static void set_attributes(ShadowNode *node, const Record *record)
{
    if ((record->set.which & SET_SIZE) && node->type == TYPE_FILE)
        resize(node, record->set.size);
    set_access(node, &record->set);
    if (record->op == OP_SETACL) { /* servers derive a mode from an ACL in their own ways */
        node->has_acl = true;
        node->known &= ~(uint32_t)HAS_MODE;
    }
}

void shadow_apply(Shadow *shadow, const Record *record, uint64_t generation)
{
    ShadowNode *node = shadow_node(shadow, record->object);
    if (record_creates(record))
        create(shadow, record);
    else if (record->op == OP_REMOVE || record->op == OP_RMDIR)
        remove_name(shadow, record->object, record->name);
    else if (record->op == OP_RENAME)
        rename_name(shadow, record);
    else if (record->op == OP_LINK)
        add_name(shadow, record->object, record->name, record->subject);
    else if (op_writes(record->op))
        change_data(shadow, record, generation);
    else if (record->op == OP_SETATTR || record->op == OP_SETACL)
        set_attributes(node, record);
    else if (record->op == OP_COMMIT)
        commit(node, record);
}

void shadow_forget(Shadow *shadow, const Record *record)
{
    const ObjectId ids[] = {record->object, record->subject, record->other, record->replaced};
    for (size_t i = 0; i < COUNT_OF(ids); i++)
        shadow_node(shadow, ids[i])->type = TYPE_UNKNOWN;
}

void shadow_forget_settings(Shadow *shadow, const Record *record)
{
    ShadowNode *node = shadow_node(shadow, record->object);
    uint32_t which = record->set.which;
    if ((which & SET_SIZE) && record->set.size != node->size)
        node->type = TYPE_UNKNOWN;
    node->known &= ~(uint32_t)((which & SET_MODE ? HAS_MODE : 0) | (which & SET_UID ? HAS_UID : 0) |
                               (which & SET_GID ? HAS_GID : 0));
}

void shadow_forget_data(Shadow *shadow)
{
    ARRAY_EACH(id, &shadow->used) {
        ShadowNode *node = shadow_node(shadow, *id);
        if (node->type == TYPE_FILE && node->size > 0)
            overwrite(node, (Extent){0, node->size, DATA_UNKNOWN});
    }
}

void shadow_forget_access(Shadow *shadow)
{
    ARRAY_EACH(id, &shadow->used)
        shadow_node(shadow, *id)->known = 0;
}

static void lose_unstable(ShadowNode *node)
{
    if (node->has_unstable_holes && node->size > 0)
        overwrite(node, (Extent){0, node->size, DATA_UNKNOWN});
    node->has_unstable_holes = false;
    ARRAY_EACH(extent, &node->extents)
        if (extent->unstable)
            *extent = (Extent){extent->start, extent->end, DATA_UNKNOWN};
    node->may_be_larger |= node->stable_size < node->size;
    node->size = node->stable_size;
}

void shadow_restart(Shadow *shadow)
{
    for (size_t i = 0; shadow->has_unstable && i < shadow->used.count; i++) {
        ShadowNode *node = shadow_node(shadow, shadow->used.items[i]);
        if (node->type == TYPE_FILE)
            lose_unstable(node);
    }
    shadow->has_unstable = false;
}
