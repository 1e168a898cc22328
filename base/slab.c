#include "base/slab.h"

static size_t units_of(size_t size)
{
    return (size + SLAB_UNIT - 1) / SLAB_UNIT;
}

SlabRef slab_take(Slab *slab, size_t size)
{
    size_t units = units_of(size);
    SlabRef ref = units < slab->spare.count ? slab->spare.items[units] : 0;
    if (ref) {
        slab->spare.items[units] = *(SlabRef *)slab_at(slab, ref);
        memset(slab_at(slab, ref), 0, units * SLAB_UNIT);
        return ref;
    }
    uint64_t room = (uint64_t)slab->pages.count * SLAB_PAGE_UNITS;
    if (slab->end + units > room) {
        if (room > UINT32_MAX)
            memory_exhausted();
        ARRAY_PUSH(&slab->pages, memory_alloc(SLAB_PAGE_UNITS, SLAB_UNIT));
        slab->end = MAX(room, 1);
    }
    slab->end += units;
    return (SlabRef)(slab->end - units);
}

void slab_give_back(Slab *slab, SlabRef ref, size_t size)
{
    size_t units = units_of(size);
    while (slab->spare.count <= units)
        ARRAY_PUSH(&slab->spare, 0);
    *(SlabRef *)slab_at(slab, ref) = slab->spare.items[units];
    slab->spare.items[units] = ref;
}

void slab_free(Slab *slab)
{
    ARRAY_EACH(page, &slab->pages)
        free(*page);
    ARRAY_FREE(&slab->pages);
    ARRAY_FREE(&slab->spare);
    slab->end = 0;
}
