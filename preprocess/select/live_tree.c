#include "preprocess/select/live_tree.h"

#include <ctype.h>
#include <locale.h>
#include <sys/stat.h>
#include <utlist.h>
#include <wctype.h>

#include "fsimage/tree.h"

typedef struct Place {
    ObjectId folder;
    uint8_t text[NAME_LIMIT];
} Place;

/* Letters of one or two bytes in UTF-8, which take in the Latin, Greek and Cyrillic alphabets. */
static void raise_case(uint8_t *text, size_t size)
{
    static _Thread_local locale_t unicode;
    for (size_t i = 0; i < size; i++) {
        if (text[i] < 0x80)
            text[i] = (uint8_t)toupper(text[i]);
        if (text[i] >> 5 != 6 || i + 1 == size || text[i + 1] >> 6 != 2)
            continue;
        unicode = unicode ? unicode : newlocale(LC_CTYPE_MASK, "C.UTF-8", NULL);
        wint_t upper =
            unicode ? towupper_l((text[i] & 0x1fu) << 6 | (text[i + 1] & 0x3f), unicode) : 0;
        if (upper >= 0x80 && upper < 0x800) {
            text[i] = (uint8_t)(0xc0 | upper >> 6);
            text[i + 1] = (uint8_t)(0x80 | (upper & 0x3f));
        }
    }
}

static Bytes place_key(const LiveTree *live_tree, Place *place, ObjectId folder, Bytes text)
{
    text.size = MIN(text.size, sizeof place->text);
    place->folder = folder;
    bytes_copy(place->text, text);
    if (live_tree->ignores_case)
        raise_case(place->text, text.size);
    return (Bytes){(const uint8_t *)place, offsetof(Place, text) + text.size};
}

static LiveName **find_place(const LiveTree *live_tree, ObjectId folder, Bytes text)
{
    Place place;
    return table_find(&live_tree->places, place_key(live_tree, &place, folder, text));
}

LiveName *live_tree_find(const LiveTree *live_tree, ObjectId folder, Bytes text)
{
    LiveName **found = find_place(live_tree, folder, text);
    return found ? *found : NULL;
}

static void add_name(LiveTree *live_tree, LiveName *name)
{
    Place place;
    *(LiveName **)table_get(&live_tree->places,
                            place_key(live_tree, &place, name->folder, name->text), NULL) = name;
    LiveObject *object = live_tree_object(live_tree, name->object);
    LiveObject *folder = live_tree_object(live_tree, name->folder);
    object->latest = name;
    object->attributes.links++;
    folder->children++;
    folder->subfolders += object->attributes.type == TYPE_FOLDER;
    name->hidden = true;
    DL_APPEND2(object->names, name, previous, next);
    DL_APPEND2(folder->hidden_children, name, previous_child, next_child);
}

static void unhide(LiveTree *live_tree, LiveName *name)
{
    LiveObject *folder = live_tree_object(live_tree, name->folder);
    if (name->hidden)
        DL_DELETE2(folder->hidden_children, name, previous_child, next_child);
    name->hidden = false;
}

void live_tree_drop(LiveTree *live_tree, LiveName *name)
{
    LiveName **place = find_place(live_tree, name->folder, name->text);
    if (place && *place == name)
        table_remove(&live_tree->places, place);
    LiveObject *object = live_tree_object(live_tree, name->object);
    LiveObject *folder = live_tree_object(live_tree, name->folder);
    object->attributes.links--;
    folder->children--;
    folder->subfolders -= object->attributes.type == TYPE_FOLDER;
    DL_DELETE2(object->names, name, previous, next);
    unhide(live_tree, name);
}

void live_tree_reveal(LiveTree *live_tree, LiveName *name)
{
    unhide(live_tree, name);
    live_tree_object(live_tree, name->object)->revealed = true;
}

static void describe_initial(LiveTree *live_tree, LiveObject *object, const Entry *entry)
{
    object->is_initial = true;
    if (entry->type == TYPE_UNKNOWN)
        return;
    object->target = arena_copy(&live_tree->arena, entry->target);
    object->size_unseen = entry->size_unseen;
    object->children += (uint64_t)entry->padding_files + entry->padding_folders;
    object->subfolders += entry->padding_folders;
    object->attributes = (Attributes){
        .known =
            HAS_TYPE | HAS_LINKS | HAS_MODE | HAS_UID | HAS_GID | HAS_SIZE | HAS_USED | HAS_DEVICE,
        .links = object->attributes.links,
        .mode = entry->mode,
        .uid = entry->uid,
        .gid = entry->gid,
        .size = entry->type == TYPE_SYMLINK ? entry->target.size : entry->size,
        .used = entry->data_size,
        .device = entry->device,
    };
}

LiveName *live_tree_add(LiveTree *live_tree, const Entry *entry)
{
    LiveObject *object = live_tree_object(live_tree, entry->object);
    if (entry->born == FROM_THE_START && !entry->is_link)
        describe_initial(live_tree, object, entry);
    object->attributes.type = entry->type;
    if (entry->folder == NO_OBJECT || (entry->died != TO_THE_END && entry->died <= entry->born))
        return NULL;
    LiveName *name = arena_alloc(&live_tree->arena, sizeof *name);
    *name = (LiveName){entry->object, entry->folder, arena_copy(&live_tree->arena, entry->name),
                       entry->born, entry->died};
    if (name->born == FROM_THE_START)
        add_name(live_tree, name);
    else
        ARRAY_PUSH(&live_tree->births, name);
    if (name->died != TO_THE_END)
        ARRAY_PUSH(&live_tree->deaths, name);
    return name;
}

static int by_birth(const void *a, const void *b)
{
    uint64_t first = (*(LiveName *const *)a)->born;
    uint64_t second = (*(LiveName *const *)b)->born;
    return (first > second) - (first < second);
}

static int by_death(const void *a, const void *b)
{
    uint64_t first = (*(LiveName *const *)a)->died;
    uint64_t second = (*(LiveName *const *)b)->died;
    return (first > second) - (first < second);
}

static void sort(LiveNameList *names, int (*compare)(const void *, const void *))
{
    if (names->count > 0)
        qsort(names->items, names->count, sizeof(LiveName *), compare);
}

void live_tree_init(LiveTree *live_tree)
{
    *live_tree = (LiveTree){.objects = SPARSE_OF(LiveObject), .places = TABLE_OF(LiveName *)};
}

bool live_tree_load(LiveTree *live_tree, Load *load, Error *error)
{
    live_tree_init(live_tree);
    live_tree->has_map = load->kind == LOAD_TRACE;
    EntrySource *map = load->open_map(load, 0, error);
    if (!map)
        return false;
    Next next;
    for (Entry entry; (next = map->next(map, &entry, error)) == NEXT_ITEM;)
        live_tree_add(live_tree, &entry);
    map->close(map);
    sort(&live_tree->births, by_birth);
    sort(&live_tree->deaths, by_death);
    return next == NEXT_END;
}

void live_tree_free(LiveTree *live_tree)
{
    sparse_free(&live_tree->objects);
    table_free(&live_tree->places);
    arena_free(&live_tree->arena);
    ARRAY_FREE(&live_tree->births);
    ARRAY_FREE(&live_tree->deaths);
}

static void apply_settings(Attributes *attributes, const Settings *set)
{
    attributes->known |= set->which & SET_MODE ? HAS_MODE : 0;
    attributes->known |= set->which & SET_SIZE ? HAS_SIZE : 0;
    attributes->mode = set->which & SET_MODE ? set->mode : attributes->mode;
    attributes->uid = set->which & SET_UID ? set->uid : attributes->uid;
    attributes->gid = set->which & SET_GID ? set->gid : attributes->gid;
    attributes->size = set->which & SET_SIZE ? set->size : attributes->size;
    attributes->used = MIN(attributes->used, attributes->size);
}

/* An unchecked create of a file that is there only truncates it. */
static void apply_create(LiveTree *live_tree, const Record *record)
{
    LiveObject *made = live_tree_object(live_tree, record->subject);
    Attributes *attributes = &made->attributes;
    if (attributes->known || made->is_initial) {
        apply_settings(attributes, &(Settings){.which = record->set.which & SET_SIZE,
                                               .size = record->set.size});
        return;
    }
    const Attributes *folder = &live_tree_object(live_tree, record->object)->attributes;
    attributes->known = HAS_TYPE | HAS_LINKS | HAS_UID | HAS_GID | HAS_SIZE | HAS_USED | HAS_DEVICE;
    attributes->uid = record->who ? record->who->uid : 0;
    attributes->gid = folder->mode & S_ISGID ? folder->gid : record->who ? record->who->gid : 0;
    attributes->device = record->device;
    made->target = arena_copy(&live_tree->arena, record->link_target);
    attributes->size = made->target.size;
    /* Until a SETATTR, only its owner can count on using a file that was created exclusively. */
    if (attributes->type == TYPE_FILE && record->create_mode == CREATE_EXCLUSIVE)
        apply_settings(attributes, &(Settings){.which = SET_MODE, .mode = S_IRUSR | S_IWUSR});
    apply_settings(attributes, &record->set);
    if (attributes->type == TYPE_FOLDER) /* it takes this bit from its parent */
        attributes->mode = (attributes->mode & ~(uint32_t)S_ISGID) | (folder->mode & S_ISGID);
}

static void apply_write(LiveTree *live_tree, const Record *record)
{
    Attributes *file = &live_tree_object(live_tree, record->object)->attributes;
    uint64_t length = record->done > 0 ? record->done : record->length;
    if (length == 0 && record->other) { /* a copy to the end of its source */
        uint64_t source_size = live_tree_object(live_tree, record->other)->attributes.size;
        length = source_size - MIN(record->offset2, source_size);
    }
    if (length == 0 || record->op == OP_DEALLOCATE)
        return;
    file->size = MAX(file->size, add_saturating(record->offset, length));
    file->used = MIN(add_saturating(file->used, length), file->size);
}

static void move_names(LiveTree *live_tree)
{
    while (live_tree->next_death < live_tree->deaths.count &&
           live_tree->deaths.items[live_tree->next_death]->died <= live_tree->record)
        live_tree_drop(live_tree, live_tree->deaths.items[live_tree->next_death++]);
    while (live_tree->next_birth < live_tree->births.count &&
           live_tree->births.items[live_tree->next_birth]->born <= live_tree->record)
        add_name(live_tree, live_tree->births.items[live_tree->next_birth++]);
}

static void give_name(LiveTree *live_tree, ObjectId id, ObjectId folder, Bytes text)
{
    LiveName *old = live_tree_find(live_tree, folder, text);
    if (old)
        live_tree_drop(live_tree, old);
    LiveName *name = arena_alloc(&live_tree->arena, sizeof *name);
    *name = (LiveName){id, folder, arena_copy(&live_tree->arena, text), live_tree->record};
    add_name(live_tree, name);
}

/* A workload gives the number of a removed object to a new one. */
static void follow_names(LiveTree *live_tree, const Record *record)
{
    LiveName *name = live_tree_find(live_tree, record->object, record->name);
    LiveObject *subject = live_tree_object(live_tree, record->subject);
    bool is_new = record_creates(record) && !subject->names;
    bool moves = record->op == OP_RENAME && record->replaced != record->subject;
    if (is_new)
        *subject = (LiveObject){.attributes.type = record_created_type(record),
                                .generation = subject->generation};
    if (is_new || record->op == OP_LINK)
        give_name(live_tree, record->subject, record->object, record->name);
    if (name && (moves || record->op == OP_REMOVE || record->op == OP_RMDIR))
        live_tree_drop(live_tree, name);
    if (moves)
        give_name(live_tree, record->subject, record->other, record->new_name);
}

static void checkpoint_names(LiveTree *live_tree, ObjectId id, ObjectId last,
                             Checkpoint *checkpoint)
{
    const LiveName *next = live_tree_object(live_tree, id)->names;
    size_t count = 0;
    for (const LiveName *name = next; name; name = name->next)
        count++;
    for (count = checkpoint_count(checkpoint, count); count > 0; count--) {
        LiveName name = next ? *next : (LiveName){0};
        next = name.next;
        CHECKPOINT_UPTO(checkpoint, 4, name.folder, last);
        checkpoint_bytes(checkpoint, &name.text);
        if (checkpoint->loading)
            give_name(live_tree, id, name.folder, name.text);
    }
}

void live_tree_checkpoint(LiveTree *live_tree, ObjectId last, Checkpoint *checkpoint)
{
    for (ObjectId id = TOP_OBJECT; id <= last; id++) {
        LiveObject *object = live_tree_object(live_tree, id);
        checkpoint_begin(checkpoint);
        CHECKPOINT_UPTO(checkpoint, 4, object->attributes.type, TYPE_COUNT - 1);
        CHECKPOINT(checkpoint, 4, object->holds);
        CHECKPOINT(checkpoint, 4, object->generation);
        checkpoint_end(checkpoint);
        checkpoint_names(live_tree, id, last, checkpoint);
    }
}

/* Of an object that was made without a mode, only the traced replies showed the one that it got. If
 * that explained a refusal, it is taken to be the usual one. */
static void assume_mode(LiveTree *live_tree, const Record *record)
{
    LiveObject *object = live_tree_object(live_tree, record->object);
    Attributes *attributes = &object->attributes;
    if (object->is_initial || !attributes->known || (attributes->known & HAS_MODE) ||
        (record->flags & RECORD_UNEXPLAINED))
        return;
    attributes->known |= HAS_MODE;
    attributes->mode |= attributes->type == TYPE_FOLDER ? 0755 : 0644;
}

void live_tree_play(LiveTree *live_tree, const Record *record)
{
    live_tree->record++;
    move_names(live_tree);
    if (status_is_refusal(record->status))
        assume_mode(live_tree, record);
    if (record->status != NFS_OK || (record->flags & RECORD_UNDECODED))
        return;
    if (!live_tree->has_map && record->subject && record_has_name(record))
        follow_names(live_tree, record);
    if (record_creates(record) && record->subject)
        apply_create(live_tree, record);
    else if (op_writes(record->op))
        apply_write(live_tree, record);
    else if (!record_has_name(record))
        apply_settings(&live_tree_object(live_tree, record->object)->attributes, &record->set);
}

void live_tree_expect_transfer(LiveTree *live_tree, Record *record)
{
    const LiveObject *file = live_tree_object(live_tree, record->object);
    bool is_known = (file->attributes.known & HAS_SIZE) && !file->size_unseen;
    uint64_t left = file->attributes.size - MIN(record->offset, file->attributes.size);
    if (record->status != NFS_OK)
        return;
    if (op_reads(record->op) || record->op == OP_WRITE || record->op == OP_COPY)
        record->done = record->length;
    if (op_reads(record->op) && is_known) {
        record->done = MIN(record->length, left);
        record->flags &= ~(uint32_t)RECORD_EOF;
        record->flags |= record->done == left ? RECORD_EOF : 0;
    }
}

static ObjectId last_folder(LiveTree *live_tree, ObjectId id)
{
    const LiveName *latest = live_tree_object(live_tree, id)->latest;
    return latest ? latest->folder : NO_OBJECT;
}

static bool is_or_is_below(LiveTree *live_tree, ObjectId id, ObjectId folder)
{
    for (int depth = 0; id != NO_OBJECT && id != folder && depth < TREE_DEPTH_LIMIT; depth++)
        id = last_folder(live_tree, id);
    return id != NO_OBJECT && id == folder;
}

bool live_tree_is_below(LiveTree *live_tree, ObjectId id, ObjectId folder)
{
    const LiveObject *object = live_tree_object(live_tree, id);
    for (const LiveName *name = object->names; name; name = name->next)
        if (is_or_is_below(live_tree, name->folder, folder))
            return true;
    return !object->names && is_or_is_below(live_tree, last_folder(live_tree, id), folder);
}
