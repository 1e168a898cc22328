/* MT19937 with the seeding of 1999, which PostMark uses and later libraries have dropped. */
#pragma once

#include "base/common.h"

enum { TWISTER_WORDS = 624 };

typedef struct Twister {
    uint32_t words[TWISTER_WORDS];
    size_t used;
} Twister;

Twister twister_seeded(uint32_t seed);
/* The next output modulo `limit`. For a limit of 0 it is 0, and nothing is drawn. */
uint32_t twister_below(Twister *twister, uint32_t limit);
void twister_skip(Twister *twister, uint64_t draws);
