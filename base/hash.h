/* Fast hashes for tables and for deriving one seed from another. Not for secrets. */
#pragma once

#include "base/common.h"

#define GOLDEN_RATIO_64 UINT64_C(0x9e3779b97f4a7c15)

/* SplitMix64's finaliser: a bijection in which every input bit reaches every output bit. */
static inline uint64_t hash_mix(uint64_t value)
{
    value = (value ^ (value >> 30)) * UINT64_C(0xbf58476d1ce4e5b9);
    value = (value ^ (value >> 27)) * UINT64_C(0x94d049bb133111eb);
    return value ^ (value >> 31);
}

static inline uint64_t hash_pair(uint64_t a, uint64_t b)
{
    return hash_mix(hash_mix(a + GOLDEN_RATIO_64) ^ b);
}

static inline uint64_t hash_bytes(Bytes bytes, uint64_t seed)
{
    uint64_t hash = hash_mix(seed) ^ (bytes.size * GOLDEN_RATIO_64);
    uint64_t word;
    size_t at = 0;
    for (; at + sizeof word <= bytes.size; at += sizeof word) {
        memcpy(&word, bytes.data + at, sizeof word);
        hash = (hash ^ word) * GOLDEN_RATIO_64;
        hash ^= hash >> 32;
    }
    for (word = 0; at < bytes.size; at++)
        word = word << 8 | bytes.data[at];
    return hash_mix(hash ^ word);
}

/* Long enough to stand for the bytes themselves: no two of billions are alike by chance. */
typedef struct Fingerprint {
    uint64_t high;
    uint64_t low;
} Fingerprint;

static inline Fingerprint hash_fingerprint(Bytes bytes, uint64_t seed)
{
    Fingerprint print = {hash_pair(seed, bytes.size), hash_pair(~seed, bytes.size)};
    for (size_t at = 0; at < bytes.size; at += sizeof(uint64_t)) {
        uint64_t word = 0;
        if (at + sizeof word <= bytes.size)
            memcpy(&word, bytes.data + at, sizeof word);
        else
            memcpy(&word, bytes.data + at, bytes.size - at);
        print = (Fingerprint){hash_mix(print.high ^ word), hash_mix(print.low + word)};
    }
    return print;
}
