#include "fsimage/tree.h"

#include <stdio.h>

typedef struct SlotKey {
    uint64_t folder;
    const Word *name;
} SlotKey;

/* In the journal, follows the bytes that were saved. */
typedef struct Saved {
    void *address;
    size_t size;
} Saved;

void tree_init(Tree *tree)
{
    *tree = (Tree){
        .record = 1, .nodes = SPARSE_OF(Node), .words = TABLE_OF(Word), .slots = TABLE_OF(Slot)};
    while (tree->last_node < ORPHANAGE)
        tree_add_node(tree, TYPE_FOLDER, true);
}

void tree_free(Tree *tree)
{
    sparse_free(&tree->nodes);
    table_free(&tree->words);
    table_free(&tree->slots);
    ARRAY_FREE(&tree->lifetimes);
    ARRAY_FREE(&tree->journal);
}

const Word *tree_word(Tree *tree, Bytes text)
{
    bool added;
    Word *word = table_get(&tree->words, text, &added);
    if (added)
        *word = (Word){table_key(word), (uint32_t)table_count(&tree->words)};
    return word;
}

Slot *tree_slot(Tree *tree, ObjectId folder, const Word *name)
{
    const SlotKey key = {folder, name};
    Slot *slot = table_get(&tree->slots, KEY_OF(key), NULL);
    slot->folder = folder;
    slot->name = name;
    return slot;
}

const Slot *tree_find_slot(const Tree *tree, ObjectId folder, const Word *name)
{
    const SlotKey key = {folder, name};
    return table_find(&tree->slots, KEY_OF(key));
}

Slot *tree_invent_slot(Tree *tree, ObjectId folder, const char *stem)
{
    for (unsigned attempt = 1;; attempt++) {
        char name[96];
        int length = snprintf(name, sizeof name, INVENTED_PREFIX "%.64s", stem);
        if (attempt > 1)
            snprintf(name + length, sizeof name - (size_t)length, "-%u", attempt);
        Slot *slot = tree_slot(tree, folder, tree_word(tree, bytes_of(name)));
        if (!slot->known)
            return slot;
    }
}

ObjectId tree_add_node(Tree *tree, FileType type, bool is_initial)
{
    ObjectId id = ++*TREE_EDIT(tree, &tree->last_node);
    *(Node *)sparse_at(&tree->nodes, id) = (Node){
        .type = type ? type : TYPE_FILE,
        .type_is_guess = type == TYPE_UNKNOWN,
        .is_initial = is_initial,
        .unseen_names = is_initial ? 1 : 0,
    };
    return id;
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
        folder = at_start ? node->initial_folder : node->names ? node->names->folder : NO_OBJECT;
    }
    return true;
}

static void add_name(Tree *tree, Slot *slot, ObjectId id)
{
    Node *node = tree_edit_node(tree, id);
    TREE_EDIT(tree, slot)->object = id;
    slot->next_name = node->names;
    node->names = slot;
    node->name_count++;
}

static void fill_slot(Tree *tree, Slot *slot, ObjectId id, uint64_t born)
{
    add_name(tree, slot, id);
    Node *folder = tree_edit_node(tree, slot->folder);
    slot->known = true;
    slot->previous_child = NULL;
    slot->next_child = folder->children;
    if (folder->children)
        TREE_EDIT(tree, folder->children)->previous_child = slot;
    folder->children = slot;
    if (tree->trials == 0) {
        slot->lifetime = tree->lifetimes.count;
        ARRAY_PUSH(&tree->lifetimes, (Lifetime){.slot = slot, .object = id, .born = born});
    }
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
    Node *node = tree_edit_node(tree, slot->object);
    Slot **link = &node->names;
    while (*link != slot)
        link = &(*link)->next_name;
    *TREE_EDIT(tree, link) = slot->next_name;
    node->name_count--;

    if (slot->previous_child)
        TREE_EDIT(tree, slot->previous_child)->next_child = slot->next_child;
    else
        tree_edit_node(tree, slot->folder)->children = slot->next_child;
    if (slot->next_child)
        TREE_EDIT(tree, slot->next_child)->previous_child = slot->previous_child;

    TREE_EDIT(tree, slot)->object = NO_OBJECT;
    if (tree->trials == 0)
        tree->lifetimes.items[slot->lifetime].died = tree->record;
}

static bool has_initial_child(const Node *folder)
{
    const Slot *child = folder->children;
    while (child && child->object != child->initial)
        child = child->next_child;
    return child != NULL;
}

void tree_merge(Tree *tree, ObjectId stand_in, ObjectId id)
{
    Node *gone = tree_edit_node(tree, stand_in);
    while (gone->names) {
        Slot *slot = gone->names;
        gone->names = slot->next_name;
        add_name(tree, slot, id);
    }
    gone->name_count = 0;
    gone->same_as = id;
    Node *node = tree_edit_node(tree, id);
    node->has_unseen_child |= gone->has_unseen_child && !has_initial_child(node);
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
