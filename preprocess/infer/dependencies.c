#include "preprocess/infer/dependencies.h"

#include "base/memory.h"
#include "base/sparse.h"
#include "base/table.h"

enum { GROUP_SIZE = 12, RANGE_LIMIT = 256 };

/* Records that use a thing in the same way do not wait for each other, unless that way is
 * USE_ALONE. Each run of them waits for the run before. */
typedef enum Use { USE_LOOK, USE_CHANGE, USE_ALONE } Use;

typedef struct Group {
    uint64_t records[GROUP_SIZE]; /* the latest, as a ring */
    uint64_t count;
    uint64_t forgotten; /* the last record to leave the ring */
} Group;

typedef struct Thing {
    Use use;
    bool flipped;
    Group groups[2]; /* the current run, and the one before */
} Thing;

typedef struct Range {
    uint64_t start;
    uint64_t end;
    uint64_t record;
    bool written;
} Range;

typedef struct TrackedObject {
    Thing whole;    /* its existence and its permissions */
    Thing contents; /* its size and times, or its list of names */
    ARRAY(Range) ranges;
    uint64_t forgotten_read;
    uint64_t forgotten_write;
} TrackedObject;

struct Dependencies {
    Sparse objects; /* of TrackedObject * */
    ObjectId last_object;
    Thing folder_moves;
    Table names;     /* of Thing, by folder and name */
    uint64_t number; /* of the record in hand, from 1 */
    uint64_t barrier;
    uint64_t needed[DEPENDENCY_LIMIT];
    uint32_t count;
    uint32_t distances[DEPENDENCY_LIMIT];
};

Dependencies *dependencies_open(void)
{
    Dependencies *all = NEW(Dependencies);
    all->objects = SPARSE_OF(TrackedObject *);
    all->names = TABLE_OF(Thing);
    return all;
}

void dependencies_close(Dependencies *all)
{
    for (ObjectId id = TOP_OBJECT; id <= all->last_object; id++) {
        TrackedObject **object = sparse_find(&all->objects, id);
        if (object && *object) {
            ARRAY_FREE(&(*object)->ranges);
            free(*object);
        }
    }
    sparse_free(&all->objects);
    table_free(&all->names);
    free(all);
}

/* When the list is full, the oldest gives way to the barrier. */
static void need(Dependencies *all, uint64_t record)
{
    uint32_t oldest = 0;
    for (uint32_t i = 0; i < all->count; i++) {
        if (all->needed[i] == record)
            return;
        oldest = all->needed[i] < all->needed[oldest] ? i : oldest;
    }
    if (record == all->number)
        return;
    if (all->count < DEPENDENCY_LIMIT) {
        all->needed[all->count++] = record;
        return;
    }
    all->barrier = MAX(all->barrier, MIN(record, all->needed[oldest]));
    all->needed[oldest] = MAX(record, all->needed[oldest]);
}

static void use(Dependencies *all, Thing *thing, Use how)
{
    if (how != thing->use || how == USE_ALONE) {
        thing->flipped = !thing->flipped;
        thing->groups[thing->flipped].count = thing->groups[thing->flipped].forgotten = 0;
        thing->use = how;
    }
    const Group *before = &thing->groups[!thing->flipped];
    for (size_t i = 0; i < MIN(before->count, GROUP_SIZE); i++)
        need(all, before->records[i]);
    all->barrier = MAX(all->barrier, before->forgotten);

    Group *group = &thing->groups[thing->flipped];
    uint64_t *place = &group->records[group->count % GROUP_SIZE];
    if (group->count++ >= GROUP_SIZE)
        group->forgotten = *place;
    *place = all->number;
}

static TrackedObject *object_of(Dependencies *all, ObjectId id)
{
    TrackedObject **object = sparse_at(&all->objects, id);
    if (!*object)
        *object = NEW(TrackedObject);
    all->last_object = MAX(all->last_object, id);
    return *object;
}

static void use_whole(Dependencies *all, ObjectId id, bool alone)
{
    if (id == NO_OBJECT)
        return;
    TrackedObject *object = object_of(all, id);
    use(all, &object->whole, alone ? USE_ALONE : USE_LOOK);
    if (alone) { /* all that came before is now behind this one record */
        object->contents = (Thing){0};
        ARRAY_FREE(&object->ranges);
        object->forgotten_read = object->forgotten_write = 0;
    }
}

static void use_name(Dependencies *all, ObjectId folder, Bytes name, bool changes)
{
    uint8_t key[sizeof folder + LINK_TARGET_LIMIT];
    uint8_t *end = bytes_copy(mempcpy(key, &folder, sizeof folder), name);
    use(all, table_get(&all->names, (Bytes){key, (size_t)(end - key)}, NULL),
        changes ? USE_ALONE : USE_LOOK);
    if (changes)
        use(all, &object_of(all, folder)->contents, USE_CHANGE);
}

static void forget_oldest_ranges(TrackedObject *object)
{
    const size_t dropped = RANGE_LIMIT / 4;
    Range *ranges = object->ranges.items;
    for (size_t i = 0; i < dropped; i++)
        *(ranges[i].written ? &object->forgotten_write : &object->forgotten_read) =
            ranges[i].record;
    object->ranges.count -= dropped;
    memmove(ranges, ranges + dropped, object->ranges.count * sizeof *ranges);
}

/* A length of 0 reaches to the end of the file. */
static void use_range(Dependencies *all, ObjectId id, uint64_t offset, uint64_t length, bool writes)
{
    TrackedObject *object = object_of(all, id);
    Range range = {offset, length ? add_saturating(offset, length) : UINT64_MAX, all->number,
                   writes};
    all->barrier =
        MAX(all->barrier, MAX(object->forgotten_write, writes ? object->forgotten_read : 0));
    size_t kept = 0;
    ARRAY_EACH(old, &object->ranges) {
        if (old->start < range.end && range.start < old->end && (writes || old->written))
            need(all, old->record);
        if (!writes || old->start < range.start || old->end > range.end)
            object->ranges.items[kept++] = *old;
    }
    object->ranges.count = kept;
    if (kept == RANGE_LIMIT)
        forget_oldest_ranges(object);
    ARRAY_PUSH(&object->ranges, range);
}

static void use_by_name(Dependencies *all, const Record *record)
{
    bool changes = record_modifies(record);
    bool alone = changes || record->op == OP_OPEN;
    use_whole(all, record->object, false);
    use_name(all, record->object, record->name, changes);
    if (record->op == OP_RENAME && record->other) {
        use_whole(all, record->other, false);
        use_name(all, record->other, record->name2, true);
    }
    use_whole(all, record->subject, alone);
    use_whole(all, record->replaced, alone);
    if (record->flags & RECORD_MOVES_FOLDER)
        use(all, &all->folder_moves, USE_ALONE);
}

static void use_by_handle(Dependencies *all, const Record *record)
{
    Op op = record->op;
    /* A listing's next page needs the cookie from the page before. */
    bool alone = (record_modifies(record) && !op_writes(op)) || op_changes_state(op) ||
                 (record->flags & RECORD_CONTINUES);
    use_whole(all, record->object, alone);
    if (record->other) {
        use_whole(all, record->other, false);
        use_range(all, record->other, record->offset2, record->length, false);
    }
    if (op_reads(op) || op_writes(op))
        use_range(all, record->object, record->offset,
                  record->flags & RECORD_EOF ? 0 : record->length, op_writes(op));
    if (op_writes(op))
        use(all, &object_of(all, record->object)->contents, USE_CHANGE);
    else if (op == OP_GETATTR || op == OP_COMMIT || op == OP_SEEK || op_lists(op))
        use(all, &object_of(all, record->object)->contents, USE_LOOK);
}

static uint32_t distance_to(const Dependencies *all, uint64_t record)
{
    return (uint32_t)MIN(all->number - record, UINT32_MAX);
}

void dependencies_add(Dependencies *all, Record *record)
{
    all->number++;
    all->barrier = all->count = 0;
    if (record->object && record_has_name(record))
        use_by_name(all, record);
    else if (record->object)
        use_by_handle(all, record);

    all->barrier = MIN(all->barrier, all->number - 1);
    record->barrier = all->barrier ? distance_to(all, all->barrier) : 0;
    record->dependencies = all->distances;
    record->dependency_count = 0;
    for (uint32_t i = 0; i < all->count; i++)
        if (all->needed[i] > all->barrier)
            all->distances[record->dependency_count++] = distance_to(all, all->needed[i]);
}
