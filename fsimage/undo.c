#include "fsimage/undo.h"

#include <inttypes.h>
#include <stdio.h>

typedef enum Whereabouts { GONE, IN_PLACE, PARKED } Whereabouts;

/* Where an object that has changed is, as the undoing goes on. */
typedef struct Fate {
    bool is_initial;
    Whereabouts whereabouts;
    ObjectId folder; /* that holds it at the end, if that is not its first */
} Fate;

typedef struct UndoPlanner {
    Undo *undo;
    const TreeChanges *changes;
    Table fates;
} UndoPlanner;

typedef struct FinalName {
    Entry entry;
    uint32_t depth; /* among the folders that were made or moved */
} FinalName;

typedef ARRAY(Entry) Entries;
typedef ARRAY(FinalName) FinalNames;

void undo_free(Undo *undo)
{
    ARRAY_FREE(&undo->records);
    arena_free(&undo->names);
}

static Fate *fate_of(UndoPlanner *planner, ObjectId object)
{
    return table_get(&planner->fates, KEY_OF(object), NULL);
}

static void add(UndoPlanner *planner, Record record)
{
    record.flags = (record.flags & ~(uint32_t)RECORD_INITIAL) | RECORD_REPAIR | RECORD_UNDOES;
    ARRAY_PUSH(&planner->undo->records, record);
}

static void release_states(UndoPlanner *planner, bool locks)
{
    TABLE_EACH(const HeldState, held, &planner->changes->held) {
        HeldStateKey key;
        bytes_copy((uint8_t *)&key, table_key(held));
        const HeldStateKey open_key = {key.client, held->open};
        const HeldState *open = table_find(&planner->changes->held, KEY_OF(open_key));
        if (held->is_closed || op_unlocks(held->release) != locks ||
            (held->open && open && open->is_closed))
            continue;
        bool is_gone = fate_of(planner, held->object)->whereabouts == GONE;
        add(planner, (Record){.op = held->release,
                              .flags = is_gone ? RECORD_MAYBE_STALE : 0,
                              .client = key.client,
                              .object = held->object,
                              .lock_type = locks ? WRITE_LOCK : 0,
                              .length = locks ? TO_END_OF_FILE : 0,
                              .compound.state = key.state});
    }
}

static void remove_xattrs(UndoPlanner *planner)
{
    TABLE_EACH(const bool, is_set, &planner->changes->xattrs) {
        const Bytes key = table_key(is_set);
        Record record = {.op = OP_REMOVEXATTR};
        memcpy(&record.object, key.data, sizeof record.object);
        const Fate *fate = fate_of(planner, record.object);
        if (!*is_set || !fate->is_initial || fate->whereabouts == GONE)
            continue;
        record.xattr_key = arena_copy(&planner->undo->names, (Bytes){key.data + sizeof(ObjectId),
                                                                     key.size - sizeof(ObjectId)});
        add(planner, record);
    }
}

static Entry keep_entry(UndoPlanner *planner, Entry entry)
{
    entry.name = arena_copy(&planner->undo->names, entry.name);
    entry.target = arena_copy(&planner->undo->names, entry.target);
    entry.extents = arena_copy(&planner->undo->names, entry.extents);
    return entry;
}

/* Keeps the initial entries of all objects that have changed, and the names that are new. */
static bool read_map(UndoPlanner *planner, Load *load, Entries *initial, FinalNames *added,
                     Error *error)
{
    EntrySource *map = load->open_map(load, 0, error);
    Next next = NEXT_FAILED;
    for (Entry entry; map && (next = map->next(map, &entry, error)) == NEXT_ITEM;) {
        if (entry.born == FROM_THE_START && table_find(&planner->fates, KEY_OF(entry.object))) {
            Fate *fate = fate_of(planner, entry.object);
            fate->is_initial = true;
            fate->whereabouts = entry.died == TO_THE_END ? IN_PLACE : fate->whereabouts;
            ARRAY_PUSH(initial, keep_entry(planner, entry));
        } else if (entry.born != FROM_THE_START && entry.died == TO_THE_END) {
            fate_of(planner, entry.object)->folder = entry.folder;
            ARRAY_PUSH(added, (FinalName){keep_entry(planner, entry)});
        }
    }
    if (map)
        map->close(map);
    return next == NEXT_END;
}

/* An object that gained or lost a name has changed too, as has one that is held. */
static bool note_changed(UndoPlanner *planner, Load *load, Error *error)
{
    TABLE_EACH(const ObjectChange, change, &planner->changes->objects)
        table_get(&planner->fates, table_key(change), NULL);
    TABLE_EACH(const HeldState, held, &planner->changes->held)
        if (!held->is_closed)
            fate_of(planner, held->object);
    EntrySource *map = load->open_map(load, 0, error);
    Next next = NEXT_FAILED;
    for (Entry entry; map && (next = map->next(map, &entry, error)) == NEXT_ITEM;)
        if ((entry.born == FROM_THE_START) != (entry.died == TO_THE_END))
            fate_of(planner, entry.object);
    if (map)
        map->close(map);
    return next == NEXT_END;
}

/* Between the parking place in the top folder and the entry's own. */
static void move(UndoPlanner *planner, const Entry *entry, bool parks)
{
    char text[32];
    snprintf(text, sizeof text, PARKED_PREFIX "%" PRIx32, entry->object);
    const Bytes parked = arena_copy(&planner->undo->names, bytes_of(text));
    add(planner, (Record){.op = OP_RENAME,
                          .flags = entry->type == TYPE_FOLDER ? RECORD_MOVES_FOLDER : 0,
                          .object = parks ? entry->folder : TOP_OBJECT,
                          .name = parks ? entry->name : parked,
                          .subject = entry->object,
                          .other = parks ? TOP_OBJECT : entry->folder,
                          .new_name = parks ? parked : entry->name});
    fate_of(planner, entry->object)->whereabouts = parks ? PARKED : IN_PLACE;
}

static int deepest_first(const void *a, const void *b)
{
    const FinalName *first = a;
    const FinalName *second = b;
    if (first->depth != second->depth)
        return first->depth > second->depth ? -1 : 1;
    return (first->entry.born > second->entry.born) - (first->entry.born < second->entry.born);
}

/* An initial object that has only new names is parked, since two may have swapped their places. */
static void clear_names(UndoPlanner *planner, FinalNames *added)
{
    ARRAY_EACH(name, added)
        for (ObjectId above = name->entry.folder; above && name->depth <= added->count;
             name->depth++)
            above = fate_of(planner, above)->folder;
    if (added->count > 0)
        qsort(added->items, added->count, sizeof *added->items, deepest_first);
    ARRAY_EACH(name, added) {
        const Entry *entry = &name->entry;
        const Fate *fate = fate_of(planner, entry->object);
        if (fate->is_initial && fate->whereabouts == GONE)
            move(planner, entry, true);
        else
            add(planner, (Record){.op = entry->type == TYPE_FOLDER ? OP_RMDIR : OP_REMOVE,
                                  .flags = RECORD_LOOSE,
                                  .object = entry->folder,
                                  .name = entry->name,
                                  .subject = entry->object});
    }
}

static void reconcile(UndoPlanner *planner, const Entry *entry, TreeDifference difference)
{
    Reconciling reconciling = reconcile_begin(entry, difference);
    for (Record record; reconcile_step(&reconciling, &record);)
        add(planner, record);
}

/* What was overwritten is left so, since the next round overwrites it again. */
static void undo_entry(UndoPlanner *planner, Entry entry)
{
    Fate *fate = fate_of(planner, entry.object);
    bool survives = fate->whereabouts != GONE;
    TreeDifference difference = changes_difference(planner->changes, &entry);
    difference.written_to = 0;
    if (survives)
        reconcile(planner, &entry, difference);
    if (entry.died == TO_THE_END)
        return;
    entry.is_link = survives;
    if (fate->whereabouts == PARKED)
        move(planner, &entry, false);
    else
        reconcile(planner, &entry, (TreeDifference){.is_missing = true});
    fate->whereabouts = IN_PLACE;
}

bool undo_plan(Undo *undo, const TreeChanges *changes, Load *load, Error *error)
{
    UndoPlanner planner = {undo, changes, TABLE_OF(Fate)};
    Entries initial = {0};
    FinalNames added = {0};
    bool read =
        note_changed(&planner, load, error) && read_map(&planner, load, &initial, &added, error);
    if (read) {
        release_states(&planner, true);
        release_states(&planner, false);
        clear_names(&planner, &added);
        undo->clearing = undo->records.count;
        remove_xattrs(&planner);
        ARRAY_EACH(entry, &initial)
            undo_entry(&planner, *entry);
    }
    ARRAY_FREE(&initial);
    ARRAY_FREE(&added);
    table_free(&planner.fates);
    return read;
}
