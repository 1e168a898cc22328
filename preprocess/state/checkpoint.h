/* Saves what the readers hold between two inputs, or loads it again. Each reader has one function
 * for both, so that the two cannot disagree. Values are kept as they lie in memory. */
#pragma once

#include "base/table.h"
#include "nfs/excerpt.h"
#include "traceformat/pack.h"

typedef struct Keeper {
    bool loading;
    Packer saved;
    Unpacker in; /* fails at a value of another size than was saved */
} Keeper;

/* The memory must hold no pointers. */
void keep_memory(Keeper *keeper, void *memory, size_t size);
/* Gives the count that was saved; 0 once loading has failed. */
size_t keep_count(Keeper *keeper, size_t count);
/* Its values must hold no pointers. */
void keep_table(Keeper *keeper, Table *table);
/* Loaded bytes last as long as the keeper. */
void keep_bytes(Keeper *keeper, Bytes *bytes);
void keep_excerpt(Keeper *keeper, Excerpt *excerpt);

#define KEEP(keeper, variable) keep_memory(keeper, &(variable), sizeof(variable))
/* The members from `first` to `last`. */
#define KEEP_MEMBERS(keeper, first, last) \
    keep_memory(keeper, &(first), (size_t)((char *)(&(last) + 1) - (char *)&(first)))
#define KEEP_ARRAY(keeper, array)                                     \
    ((array)->count = keep_count(keeper, (array)->count),             \
     (array)->count ? ARRAY_RESERVE(array, (array)->count) : (void)0, \
     keep_memory(keeper, (array)->items, (array)->count * sizeof *(array)->items))
