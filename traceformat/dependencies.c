#include "traceformat/dependencies.h"

#include "base/hash.h"
#include "base/index.h"
#include "base/slab.h"
#include "traceformat/conflict.h"

enum { GROUP_SIZE = 12, RANGE_LIMIT = 256 };

/* The low bits of a record's number, which tell apart far more than lie within the horizon. */
typedef uint32_t Mark;

/* Records that use a thing in the same way do not wait for each other, unless that way is
 * USE_ALONE. Each run of them waits for the run before. */
typedef enum Use { USE_LOOK, USE_CHANGE, USE_ALONE } Use;

/* The latest records, as a ring. In a full one, the oldest stands for all that have left. */
typedef struct Group {
    Mark records[GROUP_SIZE + 1];
    uint8_t count;
    uint8_t next;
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

/* The start of whatever is tracked. Two names that share a key only wait for each other. */
typedef struct Tracked {
    uint64_t key;
    uint64_t last_use;
} Tracked;

typedef struct TrackedName {
    Tracked tracked;
    Thing thing;
} TrackedName;

typedef struct TrackedObject {
    Tracked tracked;
    Thing whole;    /* its existence and its permissions */
    Thing contents; /* its size and times, or its list of names */
    ARRAY(Range) ranges;
    uint64_t forgotten_read;
    uint64_t forgotten_write;
} TrackedObject;

struct Dependencies {
    uint32_t horizon;
    uint64_t next_sweep;
    Slab slab;
    Index objects;
    Index names;
    Thing folder_moves;
    uint64_t number; /* of the record in hand, from 1 */
    uint64_t barrier;
    uint64_t needed[DEPENDENCY_LIMIT];
    uint32_t count;
    uint32_t distances[DEPENDENCY_LIMIT];
};

Dependencies *dependencies_open(uint32_t horizon)
{
    Dependencies *all = NEW(Dependencies);
    all->next_sweep = all->horizon = horizon;
    return all;
}

static bool is_within_horizon(const Dependencies *all, uint64_t record)
{
    return all->number - record < all->horizon;
}

static bool keep_name(void *context, SlabRef ref)
{
    Dependencies *all = context;
    bool kept = is_within_horizon(all, ((const Tracked *)slab_at(&all->slab, ref))->last_use);
    if (!kept)
        slab_give_back(&all->slab, ref, sizeof(TrackedName));
    return kept;
}

static bool keep_object(void *context, SlabRef ref)
{
    Dependencies *all = context;
    TrackedObject *object = slab_at(&all->slab, ref);
    if (is_within_horizon(all, object->tracked.last_use))
        return true;
    ARRAY_FREE(&object->ranges);
    slab_give_back(&all->slab, ref, sizeof *object);
    return false;
}

void dependencies_close(Dependencies *all)
{
    all->number += all->horizon;
    index_sift(&all->objects, keep_object, all);
    index_free(&all->objects);
    index_free(&all->names);
    slab_free(&all->slab);
    free(all);
}

static void *track(Dependencies *all, Index *index, uint64_t key, size_t size)
{
    uint32_t hash = (uint32_t)(key * GOLDEN_RATIO_64 >> 32);
    Tracked *tracked = NULL;
    INDEX_EACH(cell, index, hash) {
        if (((const Tracked *)slab_at(&all->slab, cell->item))->key == key) {
            tracked = slab_at(&all->slab, cell->item);
            break;
        }
    }
    if (!tracked) {
        SlabRef ref = slab_take(&all->slab, size);
        index_add(index, hash, ref);
        tracked = slab_at(&all->slab, ref);
    }
    *tracked = (Tracked){key, all->number};
    return tracked;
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
    if (record == all->number || !is_within_horizon(all, record))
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
        thing->groups[thing->flipped].count = thing->groups[thing->flipped].next = 0;
        thing->use = how;
    }
    const Group *before = &thing->groups[!thing->flipped];
    for (size_t i = 0; i < before->count; i++) {
        uint64_t record = all->number - (Mark)((Mark)all->number - before->records[i]);
        if (before->count > GROUP_SIZE && i == before->next)
            all->barrier = MAX(all->barrier, record);
        else
            need(all, record);
    }
    Group *group = &thing->groups[thing->flipped];
    group->records[group->next] = (Mark)all->number;
    group->next = group->next == GROUP_SIZE ? 0 : (uint8_t)(group->next + 1);
    group->count = (uint8_t)MIN(group->count + 1, GROUP_SIZE + 1);
}

static TrackedObject *object_of(Dependencies *all, ObjectId id)
{
    return track(all, &all->objects, id, sizeof(TrackedObject));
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
    TrackedName *tracked = track(all, &all->names, hash_bytes(name, folder), sizeof *tracked);
    use(all, &tracked->thing, changes ? USE_ALONE : USE_LOOK);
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
        use_name(all, record->other, record->new_name, true);
    }
    use_whole(all, record->subject, alone);
    use_whole(all, record->replaced, alone);
    if (record->flags & RECORD_MOVES_FOLDER)
        use(all, &all->folder_moves, USE_ALONE);
}

static void use_by_handle(Dependencies *all, const Record *record)
{
    Op op = record->op;
    bool alone = record_changes_anything(record) && !op_writes(op);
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

void dependencies_add(Dependencies *all, Record *record)
{
    if (++all->number == all->next_sweep) {
        all->next_sweep += (all->horizon + 3) / 4;
        index_sift(&all->names, keep_name, all);
        index_sift(&all->objects, keep_object, all);
    }
    all->barrier = all->count = 0;
    if (record->object && record_has_name(record))
        use_by_name(all, record);
    else if (record->object)
        use_by_handle(all, record);

    all->barrier = MIN(all->barrier, all->number - 1);
    record->barrier = all->barrier && is_within_horizon(all, all->barrier)
                          ? (uint32_t)(all->number - all->barrier)
                          : 0;
    record->dependencies = all->distances;
    record->dependency_count = 0;
    for (uint32_t i = 0; i < all->count; i++) {
        if (all->needed[i] <= all->barrier)
            continue;
        uint32_t distance = (uint32_t)(all->number - all->needed[i]);
        uint32_t at = record->dependency_count++;
        for (; at > 0 && all->distances[at - 1] > distance; at--)
            all->distances[at] = all->distances[at - 1];
        all->distances[at] = distance;
    }
}

typedef struct DependencyFilter {
    Filter filter;
    Dependencies *all;
} DependencyFilter;

static Next next_with_dependencies(Source *source, Record *record, Error *error)
{
    DependencyFilter *self = CONTAINER_OF(source, DependencyFilter, filter.source);
    Next next = self->filter.inner->next(self->filter.inner, record, error);
    if (next == NEXT_ITEM)
        dependencies_add(self->all, record);
    return next;
}

static void close_filter(Source *source)
{
    dependencies_close(CONTAINER_OF(source, DependencyFilter, filter.source)->all);
    filter_close(source);
}

Source *dependencies_filter(Source *inner, uint32_t horizon)
{
    DependencyFilter *self = NEW(DependencyFilter);
    *self = (DependencyFilter){{{next_with_dependencies, close_filter}, inner},
                               dependencies_open(horizon)};
    return &self->filter.source;
}
