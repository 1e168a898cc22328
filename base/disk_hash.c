#include "base/disk_hash.h"

enum { FIRST_BITS = 16 };

typedef struct Place {
    uint64_t high; /* 0 in an empty place */
    uint32_t low;
    uint32_t value;
} Place;

static Place place_of(Fingerprint key, uint32_t value)
{
    return (Place){key.high | 1, (uint32_t)key.low, value};
}

/* Reads the place with the same key, or else the empty one where that belongs. Gives its offset. */
static uint64_t seek(const Shelf *shelf, const Place *wanted, Place *found)
{
    for (uint64_t at = wanted->high >> (64 - shelf->bits);; at++) {
        uint64_t offset = shelf->start + at % (UINT64_C(1) << shelf->bits) * sizeof *found;
        scratch_read(shelf->file, offset, found, sizeof *found);
        if (found->high == 0 || (found->high == wanted->high && found->low == wanted->low))
            return offset;
    }
}

static void put(Shelf *shelf, const Place *place)
{
    scratch_write(shelf->file, seek(shelf, place, &(Place){0}), place, sizeof *place);
}

/* Places are in the order of their keys, so this reads and writes straight through. */
static void grow(Shelf *shelf)
{
    uint64_t offset = shelf->start;
    shelf->start += shelf->bits ? sizeof(Place) << shelf->bits : 0;
    shelf->bits = MAX(shelf->bits + 1, FIRST_BITS);
    for (Place place; offset < shelf->start; offset += sizeof place) {
        scratch_read(shelf->file, offset, &place, sizeof place);
        if (place.high)
            put(shelf, &place);
    }
}

void shelf_put(Shelf *shelf, Fingerprint key, uint32_t value)
{
    if (shelf->count++ >= (UINT64_C(3) << shelf->bits) / 4)
        grow(shelf);
    const Place place = place_of(key, value);
    put(shelf, &place);
}

bool shelf_find(const Shelf *shelf, Fingerprint key, uint32_t *value)
{
    const Place wanted = place_of(key, 0);
    Place found = {0};
    if (shelf->count > 0)
        seek(shelf, &wanted, &found);
    *value = found.value;
    return found.high != 0;
}
