/* The calls that turn the tree which a whole trace leaves back into its initial image, and give up
 * the opens and locks that it leaves. They are known without a look at the server. */
#pragma once

#include "base/arena.h"
#include "fsimage/changes.h"

#define PARKED_PREFIX ".nfsplay-parked-" /* of what waits in the top folder for its old name */

typedef struct Undo {
    ARRAY(Record) records;
    size_t clearing; /* so many take away what is in the way; the others must wait for them */
    Arena names;
} Undo;

/* `undo` starts as zeros. Free it either way. */
bool undo_plan(Undo *undo, const TreeChanges *changes, Load *load, Error *error);
void undo_free(Undo *undo);
