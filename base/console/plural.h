/* A count with its noun: "1 object", "1,200 objects". */
#pragma once

#include <stdio.h>

#include "base/units.h"

typedef struct Plural {
    char text[64];
} Plural;

static inline Plural plural(uint64_t count, const char *noun)
{
    Plural result;
    snprintf(result.text, sizeof result.text, "%s %s%s", units_count(count).text, noun,
             count == 1 ? "" : "s");
    return result;
}
