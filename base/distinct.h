/* Counts distinct values in constant memory (HyperLogLog). All zeros is empty. */
#pragma once

#include "base/common.h"

/* The standard error is 1.04 / sqrt(2^14): 0.8%. */
enum { DISTINCT_BITS = 14, DISTINCT_REGISTERS = 1 << DISTINCT_BITS };

typedef struct Distinct {
    uint8_t ranks[DISTINCT_REGISTERS];
} Distinct;

static inline void distinct_add(Distinct *distinct, uint64_t hash)
{
    uint8_t *rank = &distinct->ranks[hash % DISTINCT_REGISTERS];
    uint8_t seen = (uint8_t)(__builtin_clzll(hash | (DISTINCT_REGISTERS - 1)) + 1);
    *rank = MAX(*rank, seen);
}

static inline void distinct_merge(Distinct *into, const Distinct *from)
{
    for (size_t i = 0; i < DISTINCT_REGISTERS; i++)
        into->ranks[i] = MAX(into->ranks[i], from->ranks[i]);
}

uint64_t distinct_count(const Distinct *distinct);
