/* Blocks that never move and are known by 32-bit numbers, for what there are millions of. A block
 * has no header, so whoever gives it back says its size. All zeros is an empty slab. */
#pragma once

#include "base/memory.h"

typedef uint32_t SlabRef; /* 0 is none */

enum { SLAB_UNIT = 8, SLAB_PAGE_BITS = 15, SLAB_PAGE_UNITS = 1 << SLAB_PAGE_BITS };

typedef struct Slab {
    ARRAY(uint8_t *) pages;
    uint64_t end;
    ARRAY(SlabRef) spare; /* by size in units: the first of a chain */
} Slab;

/* Zeroed, and at most a page long. */
SlabRef slab_take(Slab *slab, size_t size);
void slab_give_back(Slab *slab, SlabRef ref, size_t size);
void slab_free(Slab *slab);

static inline void *slab_at(const Slab *slab, SlabRef ref)
{
    return slab->pages.items[ref >> SLAB_PAGE_BITS] + (size_t)(ref % SLAB_PAGE_UNITS) * SLAB_UNIT;
}
