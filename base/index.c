#include "base/index.h"

#include "base/memory.h"

enum { SMALLEST = 64 };

static size_t after(const Index *index, size_t at)
{
    return at + 1 == index->capacity ? 0 : at + 1;
}

static void place(Index *index, IndexCell cell)
{
    size_t at = index_home(index, cell.hash);
    while (index->cells[at].item)
        at = after(index, at);
    index->cells[at] = cell;
    index->count++;
}

static void grow(Index *index)
{
    Index old = *index;
    *index = (Index){.capacity = MAX(old.capacity + old.capacity / 2, SMALLEST)};
    if (index->capacity > UINT32_MAX)
        memory_exhausted();
    index->cells = memory_alloc(index->capacity, sizeof *index->cells);
    for (size_t at = 0; at < old.capacity; at++)
        if (old.cells[at].item)
            place(index, old.cells[at]);
    free(old.cells);
}

void index_add(Index *index, uint32_t hash, uint32_t item)
{
    if (index->count >= index->capacity / 4 * 3)
        grow(index);
    place(index, (IndexCell){hash, item});
}

static IndexCell take_out(Index *index, size_t at)
{
    IndexCell cell = index->cells[at];
    index->cells[at].item = 0;
    index->count--;
    return cell;
}

/* A search ends at an empty cell, so those behind a new one are placed again. */
void index_remove(Index *index, IndexCell *cell)
{
    size_t at = (size_t)(cell - index->cells);
    take_out(index, at);
    for (at = after(index, at); index->cells[at].item; at = after(index, at))
        place(index, take_out(index, at));
}

/* From an empty cell on, whatever is placed again lands among the cells that have been passed. */
void index_sift(Index *index, bool (*keep)(void *context, uint32_t item), void *context)
{
    size_t at = 0;
    while (index->count > 0 && index->cells[at].item)
        at++;
    for (size_t left = index->count; left > 0; at = after(index, at)) {
        if (!index->cells[at].item)
            continue;
        left--;
        IndexCell cell = take_out(index, at);
        if (keep(context, cell.item))
            place(index, cell);
    }
}

void index_free(Index *index)
{
    free(index->cells);
    *index = (Index){0};
}
