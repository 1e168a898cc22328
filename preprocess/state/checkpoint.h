/* Saves what the readers hold between two inputs, or loads it again. Each reader has one function
 * for both, so that the two cannot disagree. Values are kept as they lie in memory. */
#pragma once

#include "base/table.h"
#include "nfs/excerpt.h"
#include "traceformat/pack.h"

typedef struct Checkpoint {
    bool loading;
    Packer saved;
    Unpacker in; /* fails at a value of another size than was saved */
} Checkpoint;

/* The memory must hold no pointers. */
void checkpoint_memory(Checkpoint *checkpoint, void *memory, size_t size);
/* Gives the count that was saved; 0 once loading has failed. */
size_t checkpoint_count(Checkpoint *checkpoint, size_t count);
/* Its values must hold no pointers. */
void checkpoint_table(Checkpoint *checkpoint, Table *table);
/* Loaded bytes last as long as the checkpoint. */
void checkpoint_bytes(Checkpoint *checkpoint, Bytes *bytes);
void checkpoint_excerpt(Checkpoint *checkpoint, Excerpt *excerpt);

#define CHECKPOINT(checkpoint, variable) \
    checkpoint_memory(checkpoint, &(variable), sizeof(variable))
/* The members from `first` to `last`. */
#define CHECKPOINT_MEMBERS(checkpoint, first, last) \
    checkpoint_memory(checkpoint, &(first), (size_t)((char *)(&(last) + 1) - (char *)&(first)))
#define CHECKPOINT_ARRAY(checkpoint, array)                           \
    ((array)->count = checkpoint_count(checkpoint, (array)->count),   \
     (array)->count ? ARRAY_RESERVE(array, (array)->count) : (void)0, \
     checkpoint_memory(checkpoint, (array)->items, (array)->count * sizeof *(array)->items))
