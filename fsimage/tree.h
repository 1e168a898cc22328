/* A file tree as far as a trace reveals it: what is there now, what was there at the start, and
 * for how long each name stood for each object. Changes can be tried out and taken back. */
#pragma once

#include "base/disk_hash.h"
#include "base/index.h"
#include "base/slab.h"
#include "base/sparse.h"
#include "fsimage/lifetimes.h"

#define INVENTED_PREFIX ".nfsplay-" /* of the names that no capture showed */

enum {
    ORPHANAGE = TOP_OBJECT + 1, /* the folder for objects whose place is not known */
    TREE_DEPTH_LIMIT = 4096,
};

/* A name with its hash, since it is looked for many times. */
typedef struct Word {
    Bytes text;
    uint64_t hash;
} Word;

typedef struct SlotLinks {
    SlabRef next;
    SlabRef previous;
} SlotLinks;

/* A name in a folder. It stands for an object, is known to be free, or is not known at all. */
typedef struct Slot {
    SlabRef self;
    ObjectId folder;
    ObjectId object;
    ObjectId initial; /* what it stood for at the start */
    SlotLinks names;  /* of the same object */
    SlotLinks children;
    uint64_t lifetime;
    Nanos stamp; /* the folder's ctime after the last change to this name */
    bool known;
    bool shelved;
    uint16_t name_size;
    uint8_t name[];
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
    uint8_t ruled_out; /* a bit for each type that it cannot turn out to have */
    bool type_is_guess : 1;
    bool is_initial : 1;       /* it existed at the start; else all its children are known */
    bool is_retired : 1;       /* it came and went, and only its type is remembered */
    bool has_unseen_child : 1; /* it was found not to be empty */
    bool has_had_child : 1;
    bool has_shelved_child : 1;
    bool is_distinct : 1; /* it replaced an object that lives on, and so cannot be that */
    bool links_seen : 1;
    bool truncated : 1;
    bool used_seen : 1;
    bool size_seen : 1;         /* before a change made the initial size unknowable */
    bool size_counts_names : 1; /* of a folder: see HAS_NAME_COUNT */
    bool looks_like_folder : 1; /* its type is a guess, and a client treated it as one */
    bool listed_start : 1;      /* a listing's first page was seen; `listed_end`: a last page */
    bool listed_end : 1;
    bool holds_attributes : 1; /* the named ones of a file, so it lies in the orphanage by design */
    bool has_real_handle : 1;  /* this and the next five are the tree's user's */
    bool moved : 1;            /* it was renamed, and its handle has not been seen to work since */
    bool size_lags : 1;        /* a pNFS data server has written more than replies have shown */
    uint64_t inode;
    uint32_t handle; /* 0 while it is known only by name */
    uint32_t locks;
    uint32_t name_count;
    uint32_t unseen_names; /* that it has had from the start, in places not known */
    SlabRef names;
    SlabRef children;
    ObjectId initial_folder; /* of its first known name at the start */
    ObjectId same_as;        /* set when it turned out to be another node */

    Metadata now;
    Metadata initial;
    uint64_t initial_used;
    union {
        uint64_t first_read; /* of a file: 1 + the lowest offset read */
        uint64_t counted_at; /* of a folder: the record before which it had `subfolders` */
    };
    uint32_t subfolders;
    SlabRef target;
    union {
        uint64_t device;
        uint64_t asked_up_to; /* of a file whose size is not known: by reads without a reply */
    };
    uint64_t grown;       /* bytes that the trace added to it */
    Nanos stamp;          /* its ctime after its last change */
    Nanos changing_until; /* when the reply to its last change was captured */
} Node;

typedef struct Tree {
    uint64_t record; /* the number of the record that makes the next change */
    ObjectId last_node;
    Sparse places; /* of SlabRef, by object */
    Slab nodes;
    SlabRef retired[TYPE_COUNT]; /* one node for all such objects of a type */
    ARRAY(ObjectId) dead;        /* to be retired */
    Slab names;                  /* slots and link targets */
    Index slots;
    DiskHash
        free_names; /* free names that are out of memory, with what they stood for at the start */
    Lifetimes lifetimes;
    unsigned trials; /* how many are under way, one inside the other */
    ARRAY(uint8_t) journal;
} Tree;

/* Call tree_free whatever the outcome. */
bool tree_init(Tree *tree, Error *error);
void tree_free(Tree *tree);
/* Fails if its temporary files have. */
bool tree_check(const Tree *tree, Error *error);
/* Gives back the memory of free names and of objects that have come and gone. Not in a trial;
 * pointers to those slots and nodes end here. */
void tree_sweep(Tree *tree);

static inline Word word_of(Bytes text)
{
    return (Word){text, hash_bytes(text, 0)};
}

Slot *tree_slot(Tree *tree, ObjectId folder, const Word *name);
/* What the name stands for now, and what it stood for at the start, as far as that is known. */
ObjectId tree_occupant(const Tree *tree, ObjectId folder, const Word *name);
ObjectId tree_first_occupant(const Tree *tree, ObjectId folder, const Word *name);
/* A free slot whose name starts with ".nfsplay-" and `stem`. */
Slot *tree_invent_slot(Tree *tree, ObjectId folder, const char *stem);
ObjectId tree_add_node(Tree *tree, FileType type, bool is_initial);
ObjectId tree_resolve(const Tree *tree, ObjectId id);
/* Of an initial link. Empty if it was never seen. */
Bytes tree_target(const Tree *tree, ObjectId id);
void tree_learn_target(Tree *tree, ObjectId id, Bytes text);

static inline Bytes slot_name(const Slot *slot)
{
    return (Bytes){slot->name, slot->name_size};
}

static inline SlabRef *tree_place(const Tree *tree, ObjectId id)
{
    return (SlabRef *)(void *)tree->places.pages[id >> SPARSE_PAGE_BITS] + id % SPARSE_PAGE_ITEMS;
}

static inline const Node *tree_node(const Tree *tree, ObjectId id)
{
    return slab_at(&tree->nodes, *tree_place(tree, id));
}

static inline Slot *tree_slot_at(const Tree *tree, SlabRef ref)
{
    return ref ? slab_at(&tree->names, ref) : NULL;
}

/* The latest, or NULL. */
static inline Slot *tree_name_of(const Tree *tree, ObjectId id)
{
    return tree_slot_at(tree, tree_node(tree, id)->names);
}

static inline Slot *tree_child_of(const Tree *tree, ObjectId id)
{
    return tree_slot_at(tree, tree_node(tree, id)->children);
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

Node *tree_edit_node(Tree *tree, ObjectId id);
