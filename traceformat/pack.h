/* The trace file's own encoding: variable-length numbers (LEB128) and counted bytes. */
#pragma once

#include "base/memory.h"

enum { PACKED_NUMBER_LIMIT = 10 };

typedef ARRAY(uint8_t) Packer;

/* Failure is sticky: after an overrun every read gives zero. */
typedef struct Unpacker {
    const uint8_t *at;
    const uint8_t *end;
    bool failed;
} Unpacker;

/* For many values in a row: make room once, put them, and end at the last one's end. */
static inline uint8_t *pack_room(Packer *packer, size_t size)
{
    ARRAY_RESERVE(packer, packer->count + size);
    return packer->items + packer->count;
}

static inline uint8_t *pack_put(uint8_t *at, uint64_t number)
{
    for (; number >= 0x80; number >>= 7)
        *at++ = (uint8_t)(number | 0x80);
    *at++ = (uint8_t)number;
    return at;
}

static inline void pack_end(Packer *packer, const uint8_t *end)
{
    packer->count = (size_t)(end - packer->items);
}

static inline void pack_number(Packer *packer, uint64_t number)
{
    pack_end(packer, pack_put(pack_room(packer, PACKED_NUMBER_LIMIT), number));
}

static inline void pack_exactly(Packer *packer, Bytes bytes)
{
    ARRAY_RESERVE(packer, packer->count + bytes.size);
    bytes_copy(packer->items + packer->count, bytes);
    packer->count += bytes.size;
}

static inline void pack_bytes(Packer *packer, Bytes bytes)
{
    pack_number(packer, bytes.size);
    pack_exactly(packer, bytes);
}

static inline uint64_t unpack_fail(Unpacker *in)
{
    in->at = in->end;
    in->failed = true;
    return 0;
}

static inline uint64_t unpack_number(Unpacker *in)
{
    if (in->at < in->end && *in->at < 0x80)
        return *in->at++;
    uint64_t number = 0;
    for (unsigned shift = 0; shift < 64 && in->at < in->end; shift += 7) {
        uint8_t byte = *in->at++;
        number |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80)
            return number;
    }
    return unpack_fail(in);
}

static inline uint64_t unpack_upto(Unpacker *in, uint64_t most)
{
    uint64_t number = unpack_number(in);
    return number <= most ? number : unpack_fail(in);
}

static inline Bytes unpack_exactly(Unpacker *in, size_t size)
{
    if (size > (size_t)(in->end - in->at))
        size = (size_t)unpack_fail(in);
    in->at += size;
    return (Bytes){in->at - size, size};
}

static inline Bytes unpack_bytes(Unpacker *in, size_t most)
{
    return unpack_exactly(in, (size_t)unpack_upto(in, most));
}

/* Small numbers of either sign stay short. */
static inline uint64_t zigzag(int64_t number)
{
    return (uint64_t)number << 1 ^ (number < 0 ? UINT64_MAX : 0);
}

static inline int64_t unzigzag(uint64_t number)
{
    return (int64_t)(number >> 1 ^ (number & 1 ? UINT64_MAX : 0));
}
