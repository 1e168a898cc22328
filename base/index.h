/* Finds numbers by a hash of what they stand for, in 11 to 16 bytes each. The keys stay with the
 * caller, who tells apart those that share a hash. All zeros is an empty index. */
#pragma once

#include "base/common.h"

typedef struct IndexCell {
    uint32_t hash;
    uint32_t item; /* never 0 */
} IndexCell;

typedef struct Index {
    IndexCell *cells;
    size_t capacity;
    size_t count;
} Index;

/* Goes through the cells with this hash. Adding or removing ends the walk. */
#define INDEX_EACH(cell, index, wanted)                                                \
    for (IndexCell *cell = index_seek(index, index_home(index, wanted), wanted); cell; \
         cell = index_seek(index, (size_t)(cell - (index)->cells) + 1, wanted))

static inline size_t index_home(const Index *index, uint32_t hash)
{
    return (size_t)((uint64_t)hash * index->capacity >> 32);
}

static inline IndexCell *index_seek(const Index *index, size_t at, uint32_t hash)
{
    for (; index->count > 0; at++) {
        at = at == index->capacity ? 0 : at;
        if (index->cells[at].item == 0)
            break;
        if (index->cells[at].hash == hash)
            return &index->cells[at];
    }
    return NULL;
}

void index_add(Index *index, uint32_t hash, uint32_t item);
void index_remove(Index *index, IndexCell *cell);
/* Asks once about each item, and removes those that are not to be kept. */
void index_sift(Index *index, bool (*keep)(void *context, uint32_t item), void *context);
void index_free(Index *index);
