/* The tree of a trace as it stands at each moment, rebuilt from the map and the records. Without a
 * trace's map, the names change as the records say. */
#pragma once

#include "base/arena.h"
#include "base/sparse.h"
#include "base/table.h"
#include "preprocess/state/checkpoint.h"
#include "traceformat/reply.h"
#include "traceformat/source.h"

/* An entry of the map. */
typedef struct LiveName {
    ObjectId object;
    ObjectId folder;
    Bytes text;
    uint64_t born;
    uint64_t died;
    bool hidden;                                  /* until live_tree_reveal */
    struct LiveName *next, *previous;             /* among the object's names */
    struct LiveName *next_child, *previous_child; /* among the folder's hidden ones */
} LiveName;

typedef struct LiveObject {
    Attributes attributes;
    Bytes target;           /* of a symbolic link */
    const LiveName *latest; /* the last name that it got, even if that has gone since */
    LiveName *names;
    LiveName *hidden_children;
    uint64_t children; /* of a folder, with its padding, like `subfolders` */
    uint32_t subfolders;
    uint32_t holds;      /* by a reader that keeps its number, as for an open file */
    uint32_t generation; /* tells apart the objects that have had its number */
    bool is_initial;
    bool size_unseen;
    bool revealed; /* under some name */
} LiveObject;

typedef ARRAY(LiveName *) LiveNameList;

typedef struct LiveTree {
    Sparse objects;
    Table places; /* folder and name to LiveName * */
    Arena arena;
    LiveNameList births; /* each in the order of time */
    LiveNameList deaths;
    size_t next_birth;
    size_t next_death;
    bool has_map;
    bool ignores_case;
    uint64_t record; /* the number of the last one played */
} LiveTree;

void live_tree_init(LiveTree *live_tree);
/* In place of that: the initial image. Call live_tree_free whatever the outcome. */
bool live_tree_load(LiveTree *live_tree, Load *load, Error *error);
/* Gives the name, or NULL for the top. Nothing is known of an object of TYPE_UNKNOWN. */
LiveName *live_tree_add(LiveTree *live_tree, const Entry *entry);
void live_tree_drop(LiveTree *live_tree, LiveName *name);
void live_tree_free(LiveTree *live_tree);
/* The names, types, holds and generations of the objects up to `last`. Load into an empty tree. */
void live_tree_checkpoint(LiveTree *live_tree, ObjectId last, Checkpoint *checkpoint);
/* Takes every record of the trace, in order. */
void live_tree_play(LiveTree *live_tree, const Record *record);

static inline LiveObject *live_tree_object(LiveTree *live_tree, ObjectId id)
{
    return sparse_at(&live_tree->objects, id);
}

static inline bool live_tree_is_alive(LiveTree *live_tree, ObjectId id)
{
    return id == TOP_OBJECT || live_tree_object(live_tree, id)->names;
}

/* NULL if the name is free. */
LiveName *live_tree_find(const LiveTree *live_tree, ObjectId folder, Bytes text);
/* Whether a name of the object is, or last was, somewhere below the folder. */
bool live_tree_is_below(LiveTree *live_tree, ObjectId id, ObjectId folder);
/* Sets how much a successful read or write moves, as the tree now stands. */
void live_tree_expect_transfer(LiveTree *live_tree, Record *record);
/* Marks the name, and its object, as made known to whoever watches the live tree. */
void live_tree_reveal(LiveTree *live_tree, LiveName *name);
