/* What an input states of the initial image that no reply can: where a file's data lies, and how a
 * folder is padded. */
#pragma once

#include "base/arena.h"
#include "base/sparse.h"
#include "base/table.h"
#include "traceformat/entry.h"

typedef struct Declared {
    Table entries; /* by folder and name, as the input numbers its objects */
    Arena extents;
    Sparse folders; /* from the trace's numbers to the input's */
} Declared;

void declared_init(Declared *declared);
void declared_free(Declared *declared);
void declared_add(Declared *declared, const Entry *entry);
/* Takes the inferred entries in the order of the map, and completes those that were declared. */
void declared_complete(Declared *declared, Entry *entry);
