/* A source that reads the whole tree back. The verifier checks the
 * replies as it does any others. Since no record changes anything, the shadow stands still. */
#include "replay/check/verify.h"

enum {
    READ_SIZE = 1024 * 1024,
    LISTING_SIZE = 32 * 1024,
    SPARE_ENTRIES = 1024, /* that a listing is followed for, beyond those that its folder has */
};

typedef struct ReadBack {
    Source source;
    const Shadow *shadow;
    uint64_t whole_up_to;
    const ShadowName *name; /* the next to look up */
    size_t used;            /* the next object to look into */
    uint64_t offset;
} ReadBack;

static const ShadowNode *node_of(const ReadBack *read_back, ObjectId id)
{
    return sparse_find(&read_back->shadow->nodes, id);
}

static bool is_there(const ShadowNode *node)
{
    return node && node->type != TYPE_UNKNOWN && node->links > 0;
}

static bool next_lookup(ReadBack *read_back, Record *record)
{
    for (; read_back->name; read_back->name = table_next(read_back->name)) {
        const ShadowName *name = read_back->name;
        if (is_there(node_of(read_back, name->folder)) &&
            is_there(node_of(read_back, name->object))) {
            *record = (Record){.op = OP_LOOKUP,
                               .object = name->folder,
                               .name = shadow_name_text(name),
                               .subject = name->object};
            read_back->name = table_next(name);
            return true;
        }
    }
    return false;
}

/* A hole can be terabytes long, so only its ends are read: the less, the more holes there are. */
static uint64_t hole_reach(const ShadowNode *node, uint64_t whole_up_to)
{
    return node->size <= whole_up_to
               ? whole_up_to
               : MAX(MIN(32 * MIB / (node->extents.count + 1), 4 * MIB), PAYLOAD_BLOCK);
}

static uint64_t unread_holes(const ShadowNode *node)
{
    uint64_t unread = 0;
    uint64_t start = 0;
    for (size_t i = 0; i <= node->extents.count && start < node->size; i++) {
        const Extent next =
            i < node->extents.count ? node->extents.items[i] : (Extent){node->size, node->size};
        unread += next.start - start - MIN(next.start - start, 2 * hole_reach(node, 0));
        start = next.end;
    }
    return unread;
}

/* The first place from `offset` on whose bytes are known and worth reading. */
static uint64_t next_place(const ShadowNode *node, uint64_t offset, uint64_t reach)
{
    const Extent *extents = node->extents.items;
    size_t index = shadow_extent_after(node, offset);
    for (; index < node->extents.count && extents[index].start <= offset; index++) {
        if (extents[index].version != DATA_UNKNOWN)
            return offset;
        offset = extents[index].end;
    }
    uint64_t hole_start = index > 0 ? extents[index - 1].end : 0;
    uint64_t hole_end = index < node->extents.count ? extents[index].start : node->size;
    return offset - hole_start < reach ? offset : MAX(offset, hole_end - MIN(hole_end, reach));
}

static bool next_read(ReadBack *read_back, const ShadowNode *node, Record *record)
{
    uint64_t reach = hole_reach(node, read_back->whole_up_to);
    uint64_t start = next_place(node, read_back->offset, reach);
    if (start >= node->size)
        return false;
    uint64_t end = start;
    while (end < node->size && end - start < READ_SIZE && next_place(node, end, reach) == end)
        end += MIN(node->size - end, PAYLOAD_BLOCK);
    record->op = OP_READ;
    record->offset = start;
    record->length = end - start;
    read_back->offset = end;
    return true;
}

static Next next(Source *source, Record *record, Error *error)
{
    (void)error;
    ReadBack *read_back = CONTAINER_OF(source, ReadBack, source);
    if (next_lookup(read_back, record))
        return NEXT_ITEM;
    while (read_back->used < read_back->shadow->used.count) {
        *record = (Record){.object = read_back->shadow->used.items[read_back->used]};
        const ShadowNode *node = node_of(read_back, record->object);
        if (is_there(node) && node->type == TYPE_FILE && next_read(read_back, node, record))
            return NEXT_ITEM;
        read_back->used++;
        read_back->offset = 0;
        if (!is_there(node) || (node->type != TYPE_FOLDER && node->type != TYPE_SYMLINK))
            continue;
        record->op = node->type == TYPE_FOLDER ? OP_READDIR : OP_READLINK;
        record->flags = RECORD_WHOLE;
        record->length = LISTING_SIZE;
        record->entry_limit = node->names + SPARE_ENTRIES;
        return NEXT_ITEM;
    }
    return NEXT_END;
}

Source *read_back_open(Verifier *verifier, uint64_t whole_up_to)
{
    for (size_t i = 0; whole_up_to > 0 && i < verifier->shadow.used.count; i++) {
        const ShadowNode *node = shadow_node(&verifier->shadow, verifier->shadow.used.items[i]);
        if (is_there(node) && node->type == TYPE_FILE && node->size > whole_up_to)
            verifier->unread_holes = add_saturating(verifier->unread_holes, unread_holes(node));
    }
    ReadBack *read_back = NEW(ReadBack);
    *read_back = (ReadBack){.source = {next, source_free},
                            .shadow = &verifier->shadow,
                            .whole_up_to = whole_up_to,
                            .name = table_first(&verifier->shadow.names)};
    return &read_back->source;
}
