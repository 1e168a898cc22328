#include "fsimage/tree.h"

#include <stdio.h>

/* In the journal, follows the bytes that were saved. */
typedef struct Saved {
    void *address;
    size_t size;
} Saved;

typedef struct LinkTarget {
    uint32_t size;
    uint8_t text[];
} LinkTarget;

static SlabRef new_node(Tree *tree, Node node)
{
    SlabRef ref = slab_take(&tree->nodes, sizeof node);
    *(Node *)slab_at(&tree->nodes, ref) = node;
    return ref;
}

bool tree_init(Tree *tree, Error *error)
{
    *tree = (Tree){.record = 1, .places = SPARSE_OF(SlabRef)};
    for (FileType type = TYPE_UNKNOWN; type < TYPE_COUNT; type++)
        tree->retired[type] = new_node(tree, (Node){.type = type, .is_retired = true});
    *(SlabRef *)sparse_at(&tree->places, NO_OBJECT) = new_node(tree, (Node){0});
    while (tree->last_node < ORPHANAGE)
        tree_add_node(tree, TYPE_FOLDER, true);
    return (tree->lifetimes.file = scratch_open(error)) &&
           (tree->free_names.file = scratch_open(error));
}

void tree_free(Tree *tree)
{
    sparse_free(&tree->places);
    slab_free(&tree->nodes);
    slab_free(&tree->names);
    index_free(&tree->slots);
    scratch_close(tree->lifetimes.file);
    scratch_close(tree->free_names.file);
    ARRAY_FREE(&tree->dead);
    ARRAY_FREE(&tree->journal);
    *tree = (Tree){0};
}

bool tree_check(const Tree *tree, Error *error)
{
    return scratch_check(tree->lifetimes.file, error) &&
           scratch_check(tree->free_names.file, error);
}

static uint32_t slot_hash(ObjectId folder, const Word *name)
{
    return (uint32_t)hash_mix(name->hash + folder);
}

static size_t slot_size(size_t name_size)
{
    return MAX(offsetof(Slot, name) + name_size, sizeof(Slot));
}

static Slot *find_slot(const Tree *tree, ObjectId folder, const Word *name)
{
    uint32_t hash = slot_hash(folder, name);
    INDEX_EACH(cell, &tree->slots, hash) {
        Slot *slot = slab_at(&tree->names, cell->item);
        if (slot->folder == folder && bytes_equal(slot_name(slot), name->text))
            return slot;
    }
    return NULL;
}

static bool find_shelved(const Tree *tree, ObjectId folder, const Word *name, ObjectId *initial)
{
    return tree_node(tree, folder)->has_shelved_child &&
           disk_hash_find(&tree->free_names, hash_fingerprint(name->text, folder), initial);
}

Slot *tree_slot(Tree *tree, ObjectId folder, const Word *name)
{
    Slot *slot = find_slot(tree, folder, name);
    if (slot)
        return slot;
    SlabRef ref = slab_take(&tree->names, slot_size(name->text.size));
    index_add(&tree->slots, slot_hash(folder, name), ref);
    slot = slab_at(&tree->names, ref);
    slot->self = ref;
    slot->folder = folder;
    slot->known = slot->shelved = find_shelved(tree, folder, name, &slot->initial);
    slot->name_size = (uint16_t)name->text.size;
    bytes_copy(slot->name, name->text);
    return slot;
}

ObjectId tree_occupant(const Tree *tree, ObjectId folder, const Word *name)
{
    const Slot *slot = find_slot(tree, folder, name);
    return slot ? slot->object : NO_OBJECT;
}

ObjectId tree_first_occupant(const Tree *tree, ObjectId folder, const Word *name)
{
    const Slot *slot = find_slot(tree, folder, name);
    ObjectId initial = slot ? slot->initial : NO_OBJECT;
    if (!slot)
        find_shelved(tree, folder, name, &initial);
    return initial;
}

Slot *tree_invent_slot(Tree *tree, ObjectId folder, const char *stem)
{
    for (unsigned attempt = 1;; attempt++) {
        char name[96];
        int length = snprintf(name, sizeof name, INVENTED_PREFIX "%.64s", stem);
        if (attempt > 1)
            snprintf(name + length, sizeof name - (size_t)length, "-%u", attempt);
        const Word word = word_of(bytes_of(name));
        Slot *slot = tree_slot(tree, folder, &word);
        if (!slot->known)
            return slot;
    }
}

/* A name that was free must not be taken, when it turns up later, for one that was always there. */
static bool keep_slot(void *context, SlabRef ref)
{
    Tree *tree = context;
    const Slot *slot = slab_at(&tree->names, ref);
    if (slot->object)
        return true;
    if (slot->known && !slot->shelved && tree_node(tree, slot->folder)->is_initial) {
        disk_hash_put(&tree->free_names, hash_fingerprint(slot_name(slot), slot->folder),
                      slot->initial);
        tree_edit_node(tree, slot->folder)->has_shelved_child = true;
    }
    slab_give_back(&tree->names, ref, slot_size(slot->name_size));
    return false;
}

void tree_sweep(Tree *tree)
{
    index_sift(&tree->slots, keep_slot, tree);
    ARRAY_EACH(id, &tree->dead) {
        const Node *node = tree_node(tree, *id);
        if (node->is_retired || node->children || tree_is_alive(tree, *id))
            continue;
        SlabRef own = *tree_place(tree, *id);
        *tree_place(tree, *id) = tree->retired[node->type];
        slab_give_back(&tree->nodes, own, sizeof *node);
    }
    tree->dead.count = 0;
}

/* A trial that is taken back leaves its places, and the next nodes use them. */
ObjectId tree_add_node(Tree *tree, FileType type, bool is_initial)
{
    ObjectId id = ++*TREE_EDIT(tree, &tree->last_node);
    SlabRef *place = sparse_at(&tree->places, id);
    *place = *place ? *place : slab_take(&tree->nodes, sizeof(Node));
    *(Node *)slab_at(&tree->nodes, *place) = (Node){
        .type = type && type < TYPE_COUNT ? type : TYPE_FILE,
        .type_is_guess = type == TYPE_UNKNOWN,
        .is_initial = is_initial,
        .unseen_names = is_initial ? 1 : 0,
    };
    return id;
}

Node *tree_edit_node(Tree *tree, ObjectId id)
{
    if (tree_node(tree, id)->is_retired) {
        *tree_place(tree, id) = new_node(tree, (Node){.type = tree_node(tree, id)->type});
        ARRAY_PUSH(&tree->dead, id);
    }
    return tree_save(tree, slab_at(&tree->nodes, *tree_place(tree, id)), sizeof(Node));
}

Bytes tree_target(const Tree *tree, ObjectId id)
{
    if (!tree_node(tree, id)->target)
        return (Bytes){0};
    const LinkTarget *target = slab_at(&tree->names, tree_node(tree, id)->target);
    return (Bytes){target->text, target->size};
}

void tree_learn_target(Tree *tree, ObjectId id, Bytes text)
{
    if (tree->trials > 0 || !tree_node(tree, id)->is_initial || tree_node(tree, id)->target)
        return;
    SlabRef ref = slab_take(&tree->names, sizeof(LinkTarget) + text.size);
    LinkTarget *target = slab_at(&tree->names, ref);
    target->size = (uint32_t)text.size;
    bytes_copy(target->text, text);
    tree_edit_node(tree, id)->target = ref;
}

ObjectId tree_resolve(const Tree *tree, ObjectId id)
{
    while (id != NO_OBJECT && tree_node(tree, id)->same_as)
        id = tree_node(tree, id)->same_as;
    return id;
}

bool tree_is_within(const Tree *tree, ObjectId folder, ObjectId ancestor, bool at_start)
{
    for (unsigned depth = 0; depth < TREE_DEPTH_LIMIT; depth++) {
        if (folder == ancestor || folder == NO_OBJECT)
            return folder == ancestor;
        const Node *node = tree_node(tree, folder);
        folder = at_start      ? node->initial_folder
                 : node->names ? tree_name_of(tree, folder)->folder
                               : NO_OBJECT;
    }
    return true;
}

/* `list` is where in a slot the links of this kind lie. */
static SlotLinks *edit_links(Tree *tree, SlabRef slot, size_t list)
{
    return TREE_EDIT(tree, (SlotLinks *)(void *)((char *)slab_at(&tree->names, slot) + list));
}

static void list_add(Tree *tree, SlabRef *first, SlabRef slot, size_t list)
{
    *edit_links(tree, slot, list) = (SlotLinks){.next = *first};
    if (*first)
        edit_links(tree, *first, list)->previous = slot;
    *first = slot;
}

static void list_remove(Tree *tree, SlabRef *first, SlotLinks links, size_t list)
{
    *(links.previous ? &edit_links(tree, links.previous, list)->next : first) = links.next;
    if (links.next)
        edit_links(tree, links.next, list)->previous = links.previous;
}

static void add_name(Tree *tree, Slot *slot, ObjectId id)
{
    Node *node = tree_edit_node(tree, id);
    TREE_EDIT(tree, slot)->object = id;
    list_add(tree, &node->names, slot->self, offsetof(Slot, names));
    node->name_count++;
}

static void fill_slot(Tree *tree, Slot *slot, ObjectId id, uint64_t born)
{
    add_name(tree, slot, id);
    Node *folder = tree_edit_node(tree, slot->folder);
    slot->known = folder->has_had_child = true;
    list_add(tree, &folder->children, slot->self, offsetof(Slot, children));
    if (tree->trials == 0)
        slot->lifetime = lifetimes_add(&tree->lifetimes, slot->folder, slot_name(slot), id, born);
}

static void see_name(Node *node, ObjectId folder)
{
    if (node->unseen_names > 0)
        node->unseen_names--;
    if (node->initial_folder == NO_OBJECT)
        node->initial_folder = folder;
}

void tree_discover(Tree *tree, Slot *slot, ObjectId id)
{
    TREE_EDIT(tree, slot)->known = true;
    if (id == NO_OBJECT)
        return;
    slot->initial = id;
    fill_slot(tree, slot, id, FROM_THE_START);
    see_name(tree_edit_node(tree, id), slot->folder);
    tree_edit_node(tree, slot->folder)->has_unseen_child = false;
}

void tree_link(Tree *tree, Slot *slot, ObjectId id)
{
    fill_slot(tree, slot, id, tree->record);
}

void tree_unlink(Tree *tree, Slot *slot)
{
    ObjectId id = slot->object;
    Node *node = tree_edit_node(tree, id);
    list_remove(tree, &node->names, slot->names, offsetof(Slot, names));
    node->name_count--;
    list_remove(tree, &tree_edit_node(tree, slot->folder)->children, slot->children,
                offsetof(Slot, children));
    TREE_EDIT(tree, slot)->object = NO_OBJECT;
    if (tree->trials > 0)
        return;
    lifetimes_end(&tree->lifetimes, slot->lifetime, tree->record);
    if (!node->is_initial && !tree_is_alive(tree, id))
        ARRAY_PUSH(&tree->dead, id);
}

static bool has_initial_child(const Tree *tree, ObjectId folder)
{
    const Slot *child = tree_child_of(tree, folder);
    while (child && child->object != child->initial)
        child = tree_slot_at(tree, child->children.next);
    return child != NULL;
}

void tree_merge(Tree *tree, ObjectId stand_in, ObjectId id)
{
    Node *gone = tree_edit_node(tree, stand_in);
    for (Slot *slot; (slot = tree_name_of(tree, stand_in));) {
        gone->names = slot->names.next;
        add_name(tree, slot, id);
    }
    gone->name_count = 0;
    gone->same_as = id;
    Node *node = tree_edit_node(tree, id);
    node->has_unseen_child |= gone->has_unseen_child && !has_initial_child(tree, id);
    see_name(node, gone->initial_folder);
}

size_t tree_begin_trial(Tree *tree)
{
    tree->trials++;
    return tree->journal.count;
}

void tree_journal(Tree *tree, void *address, size_t size)
{
    const Saved saved = {address, size};
    ARRAY_RESERVE(&tree->journal, tree->journal.count + size + sizeof saved);
    uint8_t *end = tree->journal.items + tree->journal.count;
    memcpy(mempcpy(end, address, size), &saved, sizeof saved);
    tree->journal.count += size + sizeof saved;
}

void tree_undo_trial(Tree *tree, size_t mark)
{
    while (tree->journal.count > mark) {
        Saved saved;
        memcpy(&saved, tree->journal.items + tree->journal.count - sizeof saved, sizeof saved);
        tree->journal.count -= sizeof saved + saved.size;
        memcpy(saved.address, tree->journal.items + tree->journal.count, saved.size);
    }
    tree->trials--;
}
