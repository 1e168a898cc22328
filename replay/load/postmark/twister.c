#include "replay/load/postmark/twister.h"

enum { MIDDLE_WORD = 397, SEED_MULTIPLIER = 69069 };

Twister twister_seeded(uint32_t seed)
{
    Twister twister = {.used = TWISTER_WORDS};
    for (size_t half = 0; half < 2 * (size_t)TWISTER_WORDS; half++) {
        twister.words[half / 2] = twister.words[half / 2] << 16 | seed >> 16;
        seed = SEED_MULTIPLIER * seed + 1;
    }
    return twister;
}

static void twist(Twister *twister)
{
    uint32_t *words = twister->words;
    for (size_t i = 0; i < TWISTER_WORDS; i++) {
        uint32_t joined = (words[i] & 0x80000000) | (words[(i + 1) % TWISTER_WORDS] & 0x7fffffff);
        words[i] =
            words[(i + MIDDLE_WORD) % TWISTER_WORDS] ^ joined >> 1 ^ (joined & 1) * 0x9908b0df;
    }
    twister->used = 0;
}

uint32_t twister_below(Twister *twister, uint32_t limit)
{
    if (limit == 0)
        return 0;
    if (twister->used == TWISTER_WORDS)
        twist(twister);
    uint32_t value = twister->words[twister->used++];
    value ^= value >> 11;
    value ^= value << 7 & 0x9d2c5680;
    value ^= value << 15 & 0xefc60000;
    return (value ^ value >> 18) % limit;
}

void twister_skip(Twister *twister, uint64_t draws)
{
    while (draws > TWISTER_WORDS - twister->used) {
        draws -= TWISTER_WORDS - twister->used;
        twist(twister);
    }
    twister->used += draws;
}
