#include "fsimage/undo.h"

#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>

#include "fsimage/builder.h"
#include "fsimage/tree.h"

typedef enum Whereabouts { GONE, IN_PLACE, PARKED } Whereabouts;

/* What became of an object. */
typedef struct ObjectChange {
    uint64_t least_size; /* that it was cut to */
    uint64_t most_size;
    bool access; /* its mode or owner was set */
    bool is_initial;
    Whereabouts whereabouts;
    ObjectId folder; /* that holds it at the end, if that is not its first */
} ObjectChange;

typedef struct HoldKey {
    uint32_t client;
    uint32_t state;
} HoldKey;

/* An open or a lock. */
typedef struct TracedHold {
    Op release;
    ObjectId object;
    uint32_t open; /* under which a lock was taken */
    bool is_closed;
} TracedHold;

typedef struct FinalName {
    Entry entry;
    uint32_t depth; /* among the folders that were made or moved */
} FinalName;

typedef ARRAY(Entry) Entries;
typedef ARRAY(FinalName) FinalNames;

void undo_init(Undo *undo)
{
    *undo = (Undo){
        .changes = TABLE_OF(ObjectChange), .holds = TABLE_OF(TracedHold), .xattrs = TABLE_OF(bool)};
}

static void forget_trace(Undo *undo)
{
    table_free(&undo->changes);
    table_free(&undo->holds);
    table_free(&undo->xattrs);
}

void undo_free(Undo *undo)
{
    forget_trace(undo);
    ARRAY_FREE(&undo->records);
    arena_free(&undo->names);
}

/* ---- What the trace did ---- */

static ObjectChange *change_of(Undo *undo, ObjectId object)
{
    bool added;
    ObjectChange *change = table_get(&undo->changes, KEY_OF(object), &added);
    if (added)
        change->least_size = UINT64_MAX;
    return change;
}

static TracedHold *hold_of(Undo *undo, uint32_t client, uint32_t state)
{
    const HoldKey key = {client, state};
    return table_get(&undo->holds, KEY_OF(key), NULL);
}

static void see_state(Undo *undo, const Record *record)
{
    const Compound *compound = &record->compound;
    if (record->op == OP_OPEN && compound->state2) {
        *hold_of(undo, record->client, compound->state2) =
            (TracedHold){OP_CLOSE, record_has_name(record) ? record->subject : record->object};
    } else if (record->op == OP_CLOSE) {
        hold_of(undo, record->client, compound->state)->is_closed = true;
    } else if (op_takes_lock(record->op)) {
        TracedHold *lock = hold_of(undo, record->client, record_lock_state(record));
        bool is_first = record->op == OP_LOCK && compound->owner;
        *lock = (TracedHold){record->op == OP_LOCK ? OP_LOCKU : OP_NLM_UNLOCK, record->object,
                             is_first ? compound->state : lock->open};
    }
}

static void see_xattr(Undo *undo, const Record *record)
{
    uint8_t key[sizeof(ObjectId) + LINK_TARGET_LIMIT];
    const Bytes name = {record->name2.data, MIN(record->name2.size, LINK_TARGET_LIMIT)};
    const uint8_t *end = bytes_copy(bytes_copy(key, KEY_OF(record->object)), name);
    *(bool *)table_get(&undo->xattrs, (Bytes){key, (size_t)(end - key)}, NULL) =
        record->op == OP_SETXATTR;
    change_of(undo, record->object);
}

void undo_see(Undo *undo, const Record *record)
{
    if (record->status != NFS_OK || (record->flags & RECORD_UNDECODED))
        return;
    see_state(undo, record);
    if (record->op == OP_SETXATTR || record->op == OP_REMOVEXATTR)
        see_xattr(undo, record);
    if (!op_writes(record->op) && !record->set.which)
        return;
    ObjectChange *change =
        change_of(undo, record_has_name(record) ? record->subject : record->object);
    change->access |= record->set.which & (SET_MODE | SET_UID | SET_GID);
    if (record->op == OP_DEALLOCATE) {
        change->least_size = 0;
    } else if (op_writes(record->op)) { /* a length of 0 may mean all that there is */
        uint64_t end = record->length ? add_saturating(record->offset, record->length) : UINT64_MAX;
        change->most_size = MAX(change->most_size, end);
    } else if (record->set.which & SET_SIZE) {
        change->least_size = MIN(change->least_size, record->set.size);
        change->most_size = MAX(change->most_size, record->set.size);
    }
}

/* ---- Undoing it ---- */

static void add(Undo *undo, Record record)
{
    record.flags = (record.flags & ~(uint32_t)RECORD_INITIAL) | RECORD_REPAIR | RECORD_UNDOES;
    ARRAY_PUSH(&undo->records, record);
}

static void release_holds(Undo *undo, bool locks)
{
    TABLE_EACH(const TracedHold, hold, &undo->holds) {
        HoldKey key;
        bytes_copy((uint8_t *)&key, table_key(hold));
        const HoldKey open_key = {key.client, hold->open};
        const TracedHold *open = table_find(&undo->holds, KEY_OF(open_key));
        if (hold->is_closed || op_unlocks(hold->release) != locks ||
            (hold->open && open && open->is_closed))
            continue;
        bool is_gone = change_of(undo, hold->object)->whereabouts == GONE;
        add(undo, (Record){.op = hold->release,
                           .flags = is_gone ? RECORD_MAYBE_STALE : 0,
                           .client = key.client,
                           .object = hold->object,
                           .how = locks ? WRITE_LOCK : 0,
                           .length = locks ? TO_END_OF_FILE : 0,
                           .compound.state = key.state});
    }
}

static void remove_xattrs(Undo *undo)
{
    TABLE_EACH(const bool, is_set, &undo->xattrs) {
        const Bytes key = table_key(is_set);
        Record record = {.op = OP_REMOVEXATTR};
        memcpy(&record.object, key.data, sizeof record.object);
        const ObjectChange *change = change_of(undo, record.object);
        if (!*is_set || !change->is_initial || change->whereabouts == GONE)
            continue;
        record.name2 = arena_copy(
            &undo->names, (Bytes){key.data + sizeof(ObjectId), key.size - sizeof(ObjectId)});
        add(undo, record);
    }
}

static Entry keep_entry(Undo *undo, Entry entry)
{
    entry.name = arena_copy(&undo->names, entry.name);
    entry.target = arena_copy(&undo->names, entry.target);
    entry.extents = arena_copy(&undo->names, entry.extents);
    return entry;
}

/* Keeps the initial entries of all objects that have changed, and the names that are new. */
static bool read_map(Undo *undo, Load *load, Entries *initial, FinalNames *added, Error *error)
{
    EntrySource *map = load->open_map(load, 0, error);
    Next next = NEXT_FAILED;
    for (Entry entry; map && (next = map->next(map, &entry, error)) == NEXT_ITEM;) {
        if (entry.born == FROM_THE_START && table_find(&undo->changes, KEY_OF(entry.object))) {
            ObjectChange *change = change_of(undo, entry.object);
            change->is_initial = true;
            change->whereabouts = entry.died == TO_THE_END ? IN_PLACE : change->whereabouts;
            ARRAY_PUSH(initial, keep_entry(undo, entry));
        } else if (entry.born != FROM_THE_START && entry.died == TO_THE_END) {
            change_of(undo, entry.object)->folder = entry.folder;
            ARRAY_PUSH(added, (FinalName){keep_entry(undo, entry)});
        }
    }
    if (map)
        map->close(map);
    return next == NEXT_END;
}

/* An object that gained or lost a name has changed too, as has one that is held. */
static bool note_renamed(Undo *undo, Load *load, Error *error)
{
    TABLE_EACH(const TracedHold, hold, &undo->holds)
        if (!hold->is_closed)
            change_of(undo, hold->object);
    EntrySource *map = load->open_map(load, 0, error);
    Next next = NEXT_FAILED;
    for (Entry entry; map && (next = map->next(map, &entry, error)) == NEXT_ITEM;)
        if ((entry.born == FROM_THE_START) != (entry.died == TO_THE_END))
            change_of(undo, entry.object);
    if (map)
        map->close(map);
    return next == NEXT_END;
}

/* Between the parking place in the top folder and the entry's own. */
static void move(Undo *undo, const Entry *entry, bool parks)
{
    char text[32];
    snprintf(text, sizeof text, INVENTED_PREFIX "parked-%" PRIx32, entry->object);
    const Bytes parked = arena_copy(&undo->names, bytes_of(text));
    add(undo, (Record){.op = OP_RENAME,
                       .flags = entry->type == TYPE_FOLDER ? RECORD_MOVES_FOLDER : 0,
                       .object = parks ? entry->folder : TOP_OBJECT,
                       .name = parks ? entry->name : parked,
                       .subject = entry->object,
                       .other = parks ? TOP_OBJECT : entry->folder,
                       .name2 = parks ? parked : entry->name});
    change_of(undo, entry->object)->whereabouts = parks ? PARKED : IN_PLACE;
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
static void clear_names(Undo *undo, FinalNames *added)
{
    ARRAY_EACH(name, added)
        for (ObjectId above = name->entry.folder; above && name->depth <= added->count;
             name->depth++)
            above = change_of(undo, above)->folder;
    if (added->count > 0)
        qsort(added->items, added->count, sizeof *added->items, deepest_first);
    ARRAY_EACH(name, added) {
        const Entry *entry = &name->entry;
        const ObjectChange *change = change_of(undo, entry->object);
        if (change->is_initial && change->whereabouts == GONE)
            move(undo, entry, true);
        else
            add(undo, (Record){.op = entry->type == TYPE_FOLDER ? OP_RMDIR : OP_REMOVE,
                               .flags = RECORD_LOOSE,
                               .object = entry->folder,
                               .name = entry->name,
                               .subject = entry->object});
    }
}

static void build(Undo *undo, Making making)
{
    for (Record record; builder_step(&making, 0, &record);)
        add(undo, record);
}

static void restore_contents(Undo *undo, const Entry *entry, const ObjectChange *change)
{
    bool is_file = entry->type == TYPE_FILE;
    bool was_cut = is_file && change->least_size < entry->size;
    Settings settings = {0};
    if (change->access)
        settings = (Settings){SET_UID | SET_GID, .uid = entry->uid, .gid = entry->gid};
    if (change->access && entry->type != TYPE_SYMLINK) {
        settings.which |= SET_MODE;
        settings.mode = entry->mode & ALLPERMS;
    }
    if (was_cut || (is_file && change->most_size > entry->size)) {
        settings.which |= SET_SIZE;
        settings.size = was_cut ? 0 : entry->size;
    }
    if (settings.which)
        add(undo, (Record){.op = OP_SETATTR, .object = entry->object, .set = settings});
    if (was_cut)
        build(undo, (Making){*entry, MAKE_DATA, entry_data(entry)});
}

static void restore_entry(Undo *undo, Entry entry)
{
    ObjectChange *change = change_of(undo, entry.object);
    bool survives = change->whereabouts != GONE;
    if (survives && !entry.is_link)
        restore_contents(undo, &entry, change);
    if (entry.died == TO_THE_END)
        return;
    entry.is_link = survives;
    if (change->whereabouts == PARKED)
        move(undo, &entry, false);
    else
        build(undo, (Making){entry});
    change->whereabouts = IN_PLACE;
}

bool undo_plan(Undo *undo, Load *load, Error *error)
{
    Entries initial = {0};
    FinalNames added = {0};
    bool read = note_renamed(undo, load, error) && read_map(undo, load, &initial, &added, error);
    if (read) {
        release_holds(undo, true);
        release_holds(undo, false);
        clear_names(undo, &added);
        undo->clearing = undo->records.count;
        remove_xattrs(undo);
        ARRAY_EACH(entry, &initial)
            restore_entry(undo, *entry);
    }
    ARRAY_FREE(&initial);
    ARRAY_FREE(&added);
    forget_trace(undo);
    return read;
}
