/* Numbers by fingerprint, in a temporary file: for what is seldom asked for again, and must not
 * take memory until then. */
#pragma once

#include "base/hash.h"
#include "base/scratch.h"

typedef struct DiskHash {
    Scratch *file;  /* the caller's; nothing else may use it */
    uint64_t start; /* the table moves on when it grows */
    unsigned bits;
    uint64_t count;
} DiskHash;

/* The key must be new. */
void disk_hash_put(DiskHash *hash, Fingerprint key, uint32_t value);
bool disk_hash_find(const DiskHash *hash, Fingerprint key, uint32_t *value);
