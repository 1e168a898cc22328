#include "tools/server/duplicate_cache.h"

#include "base/hash.h"
#include "base/memory.h"

#define LIFETIME (2 * MINUTE)

enum {
    SLOTS = 1 << 16,
    DIGESTED_SIZE = 512,
    REPLY_LIMIT = 300, /* the longest, to a CREATE, has 256 bytes */
};

typedef struct Repeat {
    uint64_t digest;
    Nanos time;
    uint32_t size;
    uint8_t reply[REPLY_LIMIT];
} Repeat;

/* Clients count their xids up, so each sender goes round the slots as if they were a ring. */
RepeatKey repeats_key(Bytes sender, uint32_t xid, Bytes call)
{
    uint64_t origin = hash_bytes(sender, 0);
    Bytes start = {call.data, MIN(call.size, DIGESTED_SIZE)};
    return (RepeatKey){(size_t)((origin + xid) % SLOTS), hash_bytes(start, origin + call.size)};
}

Bytes repeats_find(const Repeats *repeats, RepeatKey key, Nanos now)
{
    const Repeat *repeat = repeats->slots ? &repeats->slots[key.slot] : NULL;
    if (!repeat || repeat->digest != key.digest || now - repeat->time > LIFETIME)
        return (Bytes){0};
    return (Bytes){repeat->reply, repeat->size};
}

void repeats_keep(Repeats *repeats, RepeatKey key, Bytes reply, Nanos now)
{
    if (reply.size > REPLY_LIMIT)
        return;
    if (!repeats->slots)
        repeats->slots = memory_alloc(SLOTS, sizeof(Repeat));
    Repeat *repeat = &repeats->slots[key.slot];
    repeat->digest = key.digest;
    repeat->time = now;
    repeat->size = (uint32_t)reply.size;
    bytes_copy(repeat->reply, reply);
}

void repeats_free(Repeats *repeats)
{
    free(repeats->slots);
}
