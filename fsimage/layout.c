#include "fsimage/layout.h"

#include <ctype.h>
#include <stdio.h>

enum {
    /* One keeps an object alive when its known names go; more only set its link count right. */
    UNSEEN_NAME_LIMIT = 8,
    /* Where the mode was never seen, it must not stand in any user's way. */
    OPEN_FOLDER_MODE = 0777,
    OPEN_FILE_MODE = 0666,
};

static bool is_unplaced_folder(const Tree *tree, ObjectId id)
{
    const Node *node = tree_node(tree, id);
    return node->type == TYPE_FOLDER && node->unseen_names > 0 && !node->same_as;
}

/* The one mounted folder; without mounts, the one folder with no place; else a new one. */
static void choose_top(Layout *layout, const MountPoint *mounts, size_t mount_count)
{
    const Tree *tree = layout->tree;
    ObjectId only = NO_OBJECT;
    for (size_t i = 0; i < mount_count; i++) {
        if (!is_unplaced_folder(tree, mounts[i].folder) || mounts[i].folder == only)
            continue;
        if (only) {
            layout->export = (Bytes){0};
            return;
        }
        only = mounts[i].folder;
        layout->export = mounts[i].path;
    }
    for (ObjectId id = ORPHANAGE + 1; !layout->export.data && id <= tree->last_node; id++) {
        if (is_unplaced_folder(tree, id) && only)
            return;
        if (is_unplaced_folder(tree, id))
            only = id;
    }
    if (only)
        layout->top = only;
}

MountStem layout_mount_stem(Bytes path)
{
    MountStem stem = {"mount"};
    size_t length = strlen(stem.text);
    for (size_t i = 0; i < path.size && length + 1 < sizeof stem.text; i++)
        stem.text[length++] = isalnum(path.data[i]) ? (char)path.data[i] : '-';
    return stem;
}

static void place_mount(Tree *tree, ObjectId top, const MountPoint *mount)
{
    tree_discover(tree, tree_invent_slot(tree, top, layout_mount_stem(mount->path).text),
                  mount->folder);
}

static void place_orphan(Tree *tree, ObjectId id)
{
    char stem[16];
    snprintf(stem, sizeof stem, "%u", id);
    for (uint32_t left = MIN(tree_node(tree, id)->unseen_names, UNSEEN_NAME_LIMIT); left > 0;
         left--)
        tree_discover(tree, tree_invent_slot(tree, ORPHANAGE, stem), id);
}

static void place_the_rest(Tree *tree, Layout *layout)
{
    for (ObjectId id = ORPHANAGE + 1; id <= tree->last_node; id++) {
        if (tree_node(tree, id)->same_as)
            continue;
        if (tree_node(tree, id)->has_unseen_child)
            tree_discover(tree, tree_invent_slot(tree, id, "unseen"),
                          tree_add_node(tree, TYPE_FILE, true));
        if (id != layout->top)
            place_orphan(tree, id);
        layout->orphans += tree_node(tree, id)->initial_folder == ORPHANAGE &&
                           !tree_node(tree, id)->holds_attributes;
    }
    if (tree_node(tree, ORPHANAGE)->has_had_child)
        tree_discover(tree, tree_invent_slot(tree, layout->top, "orphans"), ORPHANAGE);
}

static void number_objects(Layout *layout)
{
    const Tree *tree = layout->tree;
    layout->numbers = memory_alloc((size_t)tree->last_node + 1, sizeof *layout->numbers);
    layout->numbers[layout->top] = layout->objects = TOP_OBJECT;
    for (ObjectId id = ORPHANAGE; id <= tree->last_node; id++) {
        const Node *node = tree_node(tree, id);
        if (id != layout->top && !node->same_as && (id != ORPHANAGE || node->names))
            layout->numbers[id] = ++layout->objects;
    }
    for (ObjectId id = ORPHANAGE; id <= tree->last_node; id++)
        layout->numbers[id] = layout->numbers[tree_resolve(tree, id)];
}

Layout layout_finish(Tree *tree, BlockUsage *usage, const MountPoint *mounts, size_t mount_count)
{
    Layout layout = {.tree = tree, .usage = usage, .top = TOP_OBJECT};
    choose_top(&layout, mounts, mount_count);
    for (size_t i = 0; i < mount_count; i++)
        if (mounts[i].folder != layout.top && is_unplaced_folder(tree, mounts[i].folder))
            place_mount(tree, layout.top, &mounts[i]);
    layout.paddings = folder_sizes_settle(tree);
    place_the_rest(tree, &layout);
    number_objects(&layout);
    layout.holds_folders = memory_alloc((size_t)layout.objects + 1, sizeof(bool));
    Lifetime lifetime;
    LIFETIMES_EACH(lifetime, &tree->lifetimes)
        if (tree_node(tree, tree_resolve(tree, lifetime.object))->type == TYPE_FOLDER)
            layout.holds_folders[layout.numbers[lifetime.folder]] = true;
    return layout;
}

Bytes layout_link_target(uint64_t size)
{
    static const char filler[] = ".nfsplay-unseen-target-----------------------------------------"
                                 "---------------------------------------------------------------";
    return (Bytes){(const uint8_t *)filler,
                   size ? (size_t)MIN(size, sizeof filler - 1) : sizeof ".nfsplay" - 1};
}

static void describe_initial(const Layout *layout, ObjectId id, Entry *entry)
{
    const Node *node = tree_node(layout->tree, id);
    const Padding *padding =
        node->type == TYPE_FOLDER ? table_find(&layout->paddings, KEY_OF(id)) : NULL;
    const Metadata *initial = &node->initial;
    uint32_t open_mode = node->type == TYPE_FOLDER ? OPEN_FOLDER_MODE : OPEN_FILE_MODE;
    entry->mode = initial->known & SET_MODE ? initial->mode : open_mode;
    entry->uid = initial->uid;
    entry->gid = initial->gid;
    if (node->type == TYPE_FILE) {
        entry->size = MIN(MAX(initial->size, node->size_seen ? 0 : node->asked_up_to), INT64_MAX);
        entry->size_unseen = !node->size_seen;
        usage_place_data(layout->usage, id, node, entry);
    } else if (node->type == TYPE_SYMLINK) {
        entry->target =
            node->target ? tree_target(layout->tree, id) : layout_link_target(initial->size);
    } else if (node->type == TYPE_BLOCK || node->type == TYPE_CHARACTER) {
        entry->device = node->device;
    } else if (padding) {
        entry->padding_files = padding->files;
        entry->padding_folders = padding->folders;
        entry->padding_name_size = padding->name_size;
    }
}

static Entry entry_of(const Layout *layout, const Lifetime *lifetime)
{
    ObjectId id = tree_resolve(layout->tree, lifetime->object);
    Entry entry = {
        .object = layout->numbers[lifetime->object],
        .folder = layout->numbers[lifetime->folder],
        .name = {lifetime->name, lifetime->name_size},
        .born = lifetime->born,
        .died = lifetime->died,
        .type = tree_node(layout->tree, id)->type,
    };
    if (lifetime->born == FROM_THE_START)
        describe_initial(layout, id, &entry);
    return entry;
}

typedef struct InitialName {
    uint64_t place; /* of its lifetime */
    uint32_t next;  /* in its folder: 1 + an index, or 0 */
    ObjectId folder;
} InitialName;

typedef ARRAY(InitialName) InitialNames;

/* Returns the first name in each folder, by number. */
static uint32_t *group_initial_names(const Layout *layout, InitialNames *names)
{
    Lifetime lifetime;
    for (uint64_t place = 0, next = 0; lifetimes_read(&layout->tree->lifetimes, &next, &lifetime);
         place = next)
        if (lifetime.born == FROM_THE_START)
            ARRAY_PUSH(names, (InitialName){place, .folder = layout->numbers[lifetime.folder]});
    uint32_t *first_in = memory_alloc((size_t)layout->objects + 1, sizeof *first_in);
    for (uint32_t i = (uint32_t)names->count; i-- > 0;) {
        names->items[i].next = first_in[names->items[i].folder];
        first_in[names->items[i].folder] = i + 1;
    }
    return first_in;
}

/* Breadth first, so that the builder finds many entries that do not wait for each other. */
static void list_initial(const Layout *layout, void (*take)(void *, const Entry *), void *context)
{
    InitialNames names = {0};
    ARRAY_RESERVE(&names, 1);
    uint32_t *first_in = group_initial_names(layout, &names);
    bool *listed = memory_alloc((size_t)layout->objects + 1, sizeof *listed);
    ARRAY(ObjectId) queue = {0};
    ARRAY_PUSH(&queue, TOP_OBJECT);
    for (size_t at = 0; at < queue.count; at++) {
        for (uint32_t i = first_in[queue.items[at]]; i > 0; i = names.items[i - 1].next) {
            Lifetime lifetime;
            if (!lifetimes_read(&layout->tree->lifetimes, &names.items[i - 1].place, &lifetime))
                break;
            Entry entry = entry_of(layout, &lifetime);
            entry.is_link = listed[entry.object];
            listed[entry.object] = true;
            if (!entry.is_link && first_in[entry.object])
                ARRAY_PUSH(&queue, entry.object);
            take(context, &entry);
        }
    }
    free(first_in);
    free(listed);
    ARRAY_FREE(&names);
    ARRAY_FREE(&queue);
}

void layout_list(const Layout *layout, void (*take)(void *context, const Entry *entry),
                 void *context)
{
    Entry top = {.object = TOP_OBJECT, .type = TYPE_FOLDER};
    describe_initial(layout, layout->top, &top);
    take(context, &top);
    list_initial(layout, take, context);
    Lifetime lifetime;
    LIFETIMES_EACH(lifetime, &layout->tree->lifetimes) {
        if (lifetime.born != FROM_THE_START) {
            Entry entry = entry_of(layout, &lifetime);
            take(context, &entry);
        }
    }
}

void layout_free(Layout *layout)
{
    table_free(&layout->paddings);
    free(layout->numbers);
    free(layout->holds_folders);
}
