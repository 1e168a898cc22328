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
static uint64_t seek(const DiskHash *hash, const Place *wanted, Place *found)
{
    for (uint64_t at = wanted->high >> (64 - hash->bits);; at++) {
        uint64_t offset = hash->start + at % (UINT64_C(1) << hash->bits) * sizeof *found;
        scratch_read(hash->file, offset, found, sizeof *found);
        if (found->high == 0 || (found->high == wanted->high && found->low == wanted->low))
            return offset;
    }
}

static void put(DiskHash *hash, const Place *place)
{
    scratch_write(hash->file, seek(hash, place, &(Place){0}), place, sizeof *place);
}

/* Places are in the order of their keys, so this reads and writes straight through. */
static void grow(DiskHash *hash)
{
    uint64_t offset = hash->start;
    hash->start += hash->bits ? sizeof(Place) << hash->bits : 0;
    hash->bits = MAX(hash->bits + 1, FIRST_BITS);
    for (Place place; offset < hash->start; offset += sizeof place) {
        scratch_read(hash->file, offset, &place, sizeof place);
        if (place.high)
            put(hash, &place);
    }
}

void disk_hash_put(DiskHash *hash, Fingerprint key, uint32_t value)
{
    if (hash->count++ >= (UINT64_C(3) << hash->bits) / 4)
        grow(hash);
    const Place place = place_of(key, value);
    put(hash, &place);
}

bool disk_hash_find(const DiskHash *hash, Fingerprint key, uint32_t *value)
{
    const Place wanted = place_of(key, 0);
    Place found = {0};
    if (hash->count > 0)
        seek(hash, &wanted, &found);
    *value = found.value;
    return found.high != 0;
}
