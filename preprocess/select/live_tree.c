#include "preprocess/select/live_tree.h"

#include <sys/stat.h>
#include <utlist.h>

#include "fsimage/tree.h"

typedef struct Place {
    ObjectId folder;
    uint8_t text[NAME_LIMIT];
} Place;

static Bytes place_key(Place *place, ObjectId folder, Bytes text)
{
    text.size = MIN(text.size, sizeof place->text);
    place->folder = folder;
    bytes_copy(place->text, text);
    return (Bytes){(const uint8_t *)place, offsetof(Place, text) + text.size};
}

static SceneName **find_place(const Scene *scene, ObjectId folder, Bytes text)
{
    Place place;
    return table_find(&scene->places, place_key(&place, folder, text));
}

SceneName *scene_find(const Scene *scene, ObjectId folder, Bytes text)
{
    SceneName **found = find_place(scene, folder, text);
    return found ? *found : NULL;
}

static void add_name(Scene *scene, SceneName *name)
{
    Place place;
    *(SceneName **)table_get(&scene->places, place_key(&place, name->folder, name->text), NULL) =
        name;
    SceneObject *object = scene_object(scene, name->object);
    SceneObject *folder = scene_object(scene, name->folder);
    object->folder = name->folder;
    object->attributes.links++;
    name->hidden = true;
    DL_APPEND2(object->names, name, previous, next);
    DL_APPEND2(folder->hidden_children, name, previous_child, next_child);
}

static void unhide(Scene *scene, SceneName *name)
{
    SceneObject *folder = scene_object(scene, name->folder);
    if (name->hidden)
        DL_DELETE2(folder->hidden_children, name, previous_child, next_child);
    name->hidden = false;
}

static void drop_name(Scene *scene, SceneName *name)
{
    SceneName **place = find_place(scene, name->folder, name->text);
    if (place && *place == name)
        table_remove(&scene->places, place);
    SceneObject *object = scene_object(scene, name->object);
    object->attributes.links--;
    DL_DELETE2(object->names, name, previous, next);
    unhide(scene, name);
}

void scene_reveal(Scene *scene, SceneName *name)
{
    unhide(scene, name);
    scene_object(scene, name->object)->revealed = true;
}

static void describe_initial(Scene *scene, SceneObject *object, const Entry *entry)
{
    object->target = arena_copy(&scene->arena, entry->target);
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

static void take_entry(Scene *scene, const Entry *entry)
{
    SceneObject *object = scene_object(scene, entry->object);
    if (entry->born == FROM_THE_START && !entry->is_link)
        describe_initial(scene, object, entry);
    object->attributes.type = entry->type;
    if (entry->folder == NO_OBJECT || (entry->died != TO_THE_END && entry->died <= entry->born))
        return;
    SceneName *name = arena_alloc(&scene->arena, sizeof *name);
    *name = (SceneName){entry->object, entry->folder, arena_copy(&scene->arena, entry->name),
                        entry->born, entry->died};
    if (name->born == FROM_THE_START)
        add_name(scene, name);
    else
        ARRAY_PUSH(&scene->births, name);
    if (name->died != TO_THE_END)
        ARRAY_PUSH(&scene->deaths, name);
}

static int by_birth(const void *a, const void *b)
{
    uint64_t first = (*(SceneName *const *)a)->born;
    uint64_t second = (*(SceneName *const *)b)->born;
    return (first > second) - (first < second);
}

static int by_death(const void *a, const void *b)
{
    uint64_t first = (*(SceneName *const *)a)->died;
    uint64_t second = (*(SceneName *const *)b)->died;
    return (first > second) - (first < second);
}

static void sort(SceneNameList *names, int (*compare)(const void *, const void *))
{
    if (names->count > 0)
        qsort(names->items, names->count, sizeof(SceneName *), compare);
}

bool scene_load(Scene *scene, Trace *trace, Error *error)
{
    *scene = (Scene){.objects = SPARSE_OF(SceneObject), .places = TABLE_OF(SceneName *)};
    EntrySource *map = trace->load.open_map(&trace->load, 0, error);
    if (!map)
        return false;
    Next next;
    for (Entry entry; (next = map->next(map, &entry, error)) == NEXT_ITEM;)
        take_entry(scene, &entry);
    map->close(map);
    sort(&scene->births, by_birth);
    sort(&scene->deaths, by_death);
    return next == NEXT_END;
}

void scene_free(Scene *scene)
{
    sparse_free(&scene->objects);
    table_free(&scene->places);
    arena_free(&scene->arena);
    ARRAY_FREE(&scene->births);
    ARRAY_FREE(&scene->deaths);
}

static void apply_settings(Attributes *attributes, const Settings *set)
{
    attributes->known |= set->which & SET_MODE ? HAS_MODE : 0;
    attributes->mode = set->which & SET_MODE ? set->mode : attributes->mode;
    attributes->uid = set->which & SET_UID ? set->uid : attributes->uid;
    attributes->gid = set->which & SET_GID ? set->gid : attributes->gid;
    attributes->size = set->which & SET_SIZE ? set->size : attributes->size;
    attributes->used = MIN(attributes->used, attributes->size);
}

/* An unchecked create of a file that is there only truncates it. */
static void apply_create(Scene *scene, const Record *record)
{
    SceneObject *made = scene_object(scene, record->subject);
    Attributes *attributes = &made->attributes;
    if (attributes->known) {
        apply_settings(attributes, &(Settings){.which = record->set.which & SET_SIZE,
                                               .size = record->set.size});
        return;
    }
    const Attributes *folder = &scene_object(scene, record->object)->attributes;
    attributes->known = HAS_TYPE | HAS_LINKS | HAS_UID | HAS_GID | HAS_SIZE | HAS_USED | HAS_DEVICE;
    attributes->uid = record->who ? record->who->uid : 0;
    attributes->gid = folder->mode & S_ISGID ? folder->gid : record->who ? record->who->gid : 0;
    attributes->device = record->offset2;
    made->target = arena_copy(&scene->arena, record->name2);
    attributes->size = made->target.size;
    /* Until a SETATTR, only its owner can count on using a file that was created exclusively. */
    if (attributes->type == TYPE_FILE && record->how == CREATE_EXCLUSIVE)
        apply_settings(attributes, &(Settings){.which = SET_MODE, .mode = S_IRUSR | S_IWUSR});
    apply_settings(attributes, &record->set);
}

static void apply_write(Scene *scene, const Record *record)
{
    Attributes *file = &scene_object(scene, record->object)->attributes;
    uint64_t length = record->done > 0 ? record->done : record->length;
    if (length == 0 && record->other) { /* a copy to the end of its source */
        uint64_t source_size = scene_object(scene, record->other)->attributes.size;
        length = source_size - MIN(record->offset2, source_size);
    }
    if (length == 0 || record->op == OP_DEALLOCATE)
        return;
    file->size = MAX(file->size, add_saturating(record->offset, length));
    file->used = MIN(add_saturating(file->used, length), file->size);
}

static void move_names(Scene *scene)
{
    while (scene->next_death < scene->deaths.count &&
           scene->deaths.items[scene->next_death]->died <= scene->record)
        drop_name(scene, scene->deaths.items[scene->next_death++]);
    while (scene->next_birth < scene->births.count &&
           scene->births.items[scene->next_birth]->born <= scene->record)
        add_name(scene, scene->births.items[scene->next_birth++]);
}

void scene_play(Scene *scene, const Record *record)
{
    scene->record++;
    move_names(scene);
    if (record->status != NFS_OK || (record->flags & RECORD_UNDECODED))
        return;
    if (record_creates(record) && record->subject)
        apply_create(scene, record);
    else if (op_writes(record->op))
        apply_write(scene, record);
    else if (!record_has_name(record))
        apply_settings(&scene_object(scene, record->object)->attributes, &record->set);
}

static bool is_or_is_below(Scene *scene, ObjectId id, ObjectId folder)
{
    for (int depth = 0; id != NO_OBJECT && id != folder && depth < TREE_DEPTH_LIMIT; depth++)
        id = scene_object(scene, id)->folder;
    return id != NO_OBJECT && id == folder;
}

bool scene_is_below(Scene *scene, ObjectId id, ObjectId folder)
{
    const SceneObject *object = scene_object(scene, id);
    for (const SceneName *name = object->names; name; name = name->next)
        if (is_or_is_below(scene, name->folder, folder))
            return true;
    return !object->names && is_or_is_below(scene, object->folder, folder);
}
