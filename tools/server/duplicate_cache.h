/* The duplicate request cache: a change that is sent again over UDP gets its first reply again. */
#pragma once

#include "base/clock.h"
#include "base/common.h"

/* All zeros is empty. */
typedef struct DuplicateCache {
    struct CachedReply *slots;
} DuplicateCache;

typedef struct DuplicateKey {
    size_t slot;
    uint64_t digest;
} DuplicateKey;

DuplicateKey duplicate_cache_key(Bytes sender, uint32_t xid, Bytes call);
/* Empty if the call is new. */
Bytes duplicate_cache_find(const DuplicateCache *cache, DuplicateKey key, Nanos now);
void duplicate_cache_keep(DuplicateCache *cache, DuplicateKey key, Bytes reply, Nanos now);
void duplicate_cache_free(DuplicateCache *cache);
