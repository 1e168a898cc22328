#include "replay/check/shadow.h"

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

static void overwrite(ShadowNode *node, Extent written)
{
    size_t first = shadow_extent_after(node, written.start - (written.start > 0));
    size_t past = first;
    while (past < node->extents.count && node->extents.items[past].start < written.end)
        past++;
    Extent pieces[3];
    size_t count = 0;
    const Extent *before = first < past ? &node->extents.items[first] : NULL;
    if (before && before->start < written.start && before->generation == written.generation)
        written.start = before->start;
    else if (before && before->start < written.start)
        pieces[count++] = (Extent){before->start, written.start, before->generation};
    pieces[count++] = written;
    const Extent *after = first < past ? &node->extents.items[past - 1] : NULL;
    if (after && after->end > written.end)
        pieces[count++] = (Extent){written.end, after->end, after->generation};

    size_t rest = node->extents.count - past;
    ARRAY_RESERVE(&node->extents, first + count + rest);
    memmove(node->extents.items + first + count, node->extents.items + past, rest * sizeof(Extent));
    memcpy(node->extents.items + first, pieces, count * sizeof(Extent));
    node->extents.count = first + count + rest;
}

static void resize(ShadowNode *node, uint64_t size)
{
    size_t cut = shadow_extent_after(node, size);
    if (cut < node->extents.count && node->extents.items[cut].start < size)
        node->extents.items[cut++].end = size;
    node->extents.count = cut;
    node->size = size;
    node->size_unknown = false;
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
    }
    if (node->type == TYPE_FILE && (record->set.which & SET_SIZE))
        resize(node, record->set.size);
    if (record->op == OP_SYMLINK && !existing) {
        node->target = memory_alloc(record->name2.size + 1, 1);
        bytes_copy((uint8_t *)node->target, record->name2);
        node->size = record->name2.size;
    }
}

static void rename_name(Shadow *shadow, const Record *record)
{
    const ShadowName *from = shadow_find(shadow, record->object, record->name);
    const ShadowName *to = shadow_find(shadow, record->other, record->name2);
    if (!from) {
        shadow_forget(shadow, record);
    } else if (!to || to->object != from->object) {
        add_name(shadow, record->other, record->name2, from->object);
        remove_name(shadow, record->object, record->name);
    }
}

static void change_data(Shadow *shadow, const Record *record, uint64_t generation)
{
    ShadowNode *node = shadow_node(shadow, record->object);
    bool to_the_end = record->length == 0 && record->op != OP_WRITE;
    uint64_t end = to_the_end ? UINT64_MAX : add_saturating(record->offset, record->length);
    if (node->type != TYPE_FILE || node->links == 0 || end == record->offset)
        return;
    if (record->op != OP_ALLOCATE)
        overwrite(node, (Extent){record->offset, end,
                                 record->op == OP_WRITE ? generation : GENERATION_UNKNOWN});
    if (record->op == OP_COPY || record->op == OP_CLONE)
        node->size_unknown = true;
    else if (record->op != OP_DEALLOCATE)
        node->size = MAX(node->size, end);
    if (record->op == OP_WRITE && record->how == WRITE_UNSTABLE)
        node->unstable = true;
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
    else if (record->op == OP_SETATTR && (record->set.which & SET_SIZE) && node->type == TYPE_FILE)
        resize(node, record->set.size);
    else if (record->op == OP_COMMIT && record->offset == 0 && record->length == 0)
        node->unstable = false;
}

void shadow_forget(Shadow *shadow, const Record *record)
{
    const ObjectId ids[] = {record->object, record->subject, record->other, record->replaced};
    for (size_t i = 0; i < COUNT_OF(ids); i++)
        shadow_node(shadow, ids[i])->type = TYPE_UNKNOWN;
}

void shadow_forget_data(Shadow *shadow)
{
    ARRAY_EACH(id, &shadow->used) {
        ShadowNode *node = shadow_node(shadow, *id);
        if (node->type == TYPE_FILE && node->size > 0)
            overwrite(node, (Extent){0, node->size, GENERATION_UNKNOWN});
    }
}

void shadow_restart(Shadow *shadow)
{
    ARRAY_EACH(id, &shadow->used) {
        ShadowNode *node = shadow_node(shadow, *id);
        if (node->unstable && node->links > 0) {
            overwrite(node, (Extent){0, UINT64_MAX, GENERATION_UNKNOWN});
            node->size_unknown = true;
        }
        node->unstable = false;
    }
}
