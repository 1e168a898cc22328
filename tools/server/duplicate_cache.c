#include "tools/server/duplicate_cache.h"

#include "base/hash.h"
#include "base/memory.h"

#define LIFETIME (2 * MINUTE)

enum {
    SLOTS = 1 << 16,
    DIGESTED_SIZE = 512,
    REPLY_LIMIT = 300, /* the longest, to a CREATE, has 256 bytes */
};

typedef struct CachedReply {
    uint64_t digest;
    Nanos time;
    uint32_t size;
    uint8_t reply[REPLY_LIMIT];
} CachedReply;

/* Clients count their xids up, so each sender goes round the slots as if they were a ring. */
DuplicateKey duplicate_cache_key(Bytes sender, uint32_t xid, Bytes call)
{
    uint64_t origin = hash_bytes(sender, 0);
    Bytes start = {call.data, MIN(call.size, DIGESTED_SIZE)};
    return (DuplicateKey){(size_t)((origin + xid) % SLOTS), hash_bytes(start, origin + call.size)};
}

Bytes duplicate_cache_find(const DuplicateCache *cache, DuplicateKey key, Nanos now)
{
    const CachedReply *repeat = cache->slots ? &cache->slots[key.slot] : NULL;
    if (!repeat || repeat->digest != key.digest || now - repeat->time > LIFETIME)
        return (Bytes){0};
    return (Bytes){repeat->reply, repeat->size};
}

void duplicate_cache_keep(DuplicateCache *cache, DuplicateKey key, Bytes reply, Nanos now)
{
    if (reply.size > REPLY_LIMIT)
        return;
    if (!cache->slots)
        cache->slots = memory_alloc(SLOTS, sizeof(CachedReply));
    CachedReply *repeat = &cache->slots[key.slot];
    repeat->digest = key.digest;
    repeat->time = now;
    repeat->size = (uint32_t)reply.size;
    bytes_copy(repeat->reply, reply);
}

void duplicate_cache_free(DuplicateCache *cache)
{
    free(cache->slots);
}
