/* A file tree as far as a trace reveals it: what is there now, what was there at the start, and
 * for how long each name stood for each object. Changes can be tried out and taken back. */
#pragma once

#include "base/memory.h"
#include "base/sparse.h"
#include "base/table.h"
#include "traceformat/entry.h"

#define INVENTED_PREFIX ".nfsplay-" /* of the names that no capture showed */

enum {
    ORPHANAGE = TOP_OBJECT + 1, /* the folder for objects whose place is not known */
    TREE_DEPTH_LIMIT = 4096,
};

/* A string that the tree holds one copy of, so that equal strings are equal pointers. */
typedef struct Word {
    Bytes text;
    uint32_t serial; /* from 1 */
} Word;

/* A name in a folder. It stands for an object, is known to be free, or is not known at all. */
typedef struct Slot {
    ObjectId folder;
    ObjectId object;
    ObjectId initial; /* what it stood for at the start */
    bool known;
    const Word *name;
    size_t lifetime;
    Nanos stamp;            /* the folder's ctime after the last change to this name */
    struct Slot *next_name; /* of the same object */
    struct Slot *next_child;
    struct Slot *previous_child;
} Slot;

typedef struct Metadata {
    uint32_t known; /* SET_MODE, SET_UID, SET_GID, SET_SIZE; an unknown size is a lower bound */
    uint32_t mode;
    uint32_t uid;
    uint32_t gid;
    uint64_t size;
} Metadata;

typedef struct Node {
    FileType type;
    bool type_is_guess;
    uint8_t ruled_out;     /* a bit for each type that it cannot turn out to have */
    bool is_initial;       /* it existed at the start; else all its children are known */
    bool has_unseen_child; /* it was found not to be empty */
    bool is_distinct; /* it replaced an object that lives on, and so cannot turn out to be that */
    bool links_seen;
    bool truncated;
    bool used_seen;
    bool size_seen;         /* before a change made the initial size unknowable */
    bool size_counts_names; /* of a folder: see HAS_NAME_COUNT */
    bool looks_like_folder; /* its type is a guess, and a client treated it as one */
    bool listed_start;      /* a listing's first page was seen; `listed_end`: a last page */
    bool listed_end;
    uint32_t locks; /* the tree's user's */
    uint32_t name_count;
    uint32_t unseen_names; /* that it has had from the start, in places not known */
    Slot *names;
    Slot *children;
    ObjectId initial_folder; /* of its first known name at the start */
    ObjectId same_as;        /* set when it turned out to be another node */
    const void *handle;      /* the tree's user's; NULL while it is known only by name */

    Metadata now;
    Metadata initial;
    uint64_t initial_used;
    union {
        uint64_t first_read; /* of a file: 1 + the lowest offset read */
        uint64_t counted_at; /* of a folder: the record before which it had `subfolders` */
    };
    uint32_t subfolders;
    uint64_t device;
    const Word *target;
    uint64_t grown;       /* bytes that the trace added to it */
    Nanos stamp;          /* its ctime after its last change */
    Nanos changing_until; /* when the reply to its last change was captured */
} Node;

typedef struct Lifetime {
    const Slot *slot;
    ObjectId object;
    uint64_t born;
    uint64_t died;
} Lifetime;

typedef struct Tree {
    uint64_t record; /* the number of the record that makes the next change */
    ObjectId last_node;
    Sparse nodes;
    Table words;
    Table slots;
    ARRAY(Lifetime) lifetimes;
    unsigned trials; /* how many are under way, one inside the other */
    ARRAY(uint8_t) journal;
} Tree;

void tree_init(Tree *tree);
void tree_free(Tree *tree);

const Word *tree_word(Tree *tree, Bytes text);
Slot *tree_slot(Tree *tree, ObjectId folder, const Word *name);
/* NULL if nothing was ever asked about it. */
const Slot *tree_find_slot(const Tree *tree, ObjectId folder, const Word *name);
/* A free slot whose name starts with ".nfsplay-" and `stem`. */
Slot *tree_invent_slot(Tree *tree, ObjectId folder, const char *stem);
ObjectId tree_add_node(Tree *tree, FileType type, bool is_initial);
ObjectId tree_resolve(const Tree *tree, ObjectId id);

static inline const Node *tree_node(const Tree *tree, ObjectId id)
{
    return (const Node *)(const void *)tree->nodes.pages[id >> SPARSE_PAGE_BITS] +
           id % SPARSE_PAGE_ITEMS;
}

static inline bool tree_is_alive(const Tree *tree, ObjectId id)
{
    return tree_node(tree, id)->name_count > 0 || tree_node(tree, id)->unseen_names > 0;
}

static inline bool tree_slot_is_known(const Tree *tree, const Slot *slot)
{
    return slot->known || !tree_node(tree, slot->folder)->is_initial;
}

/* Whether `folder` is `ancestor` or lies below it, now or at the start. Also true where the answer
 * lies deeper than TREE_DEPTH_LIMIT. */
bool tree_is_within(const Tree *tree, ObjectId folder, ObjectId ancestor, bool at_start);

/* The unknown slot turns out to have stood for the object, or for nothing, all along. */
void tree_discover(Tree *tree, Slot *slot, ObjectId id);
void tree_link(Tree *tree, Slot *slot, ObjectId id);
void tree_unlink(Tree *tree, Slot *slot);
/* `stand_in`, known only by name, turns out to be one of the unseen names of `id`. */
void tree_merge(Tree *tree, ObjectId stand_in, ObjectId id);

/* Trials. Anything at a lasting address can take part, if it is saved before each change. */
size_t tree_begin_trial(Tree *tree);
void tree_undo_trial(Tree *tree, size_t mark);
void tree_journal(Tree *tree, void *address, size_t size);

static inline void *tree_save(Tree *tree, void *address, size_t size)
{
    if (tree->trials > 0)
        tree_journal(tree, address, size);
    return address;
}

#define TREE_EDIT(tree, pointer) \
    ((__typeof__(pointer))tree_save(tree, pointer, sizeof(__typeof__(*(pointer)))))

static inline Node *tree_edit_node(Tree *tree, ObjectId id)
{
    return tree_save(tree, sparse_at(&tree->nodes, id), sizeof(Node));
}
