/* Counts whole numbers, and writes them down as a short distribution. */
#pragma once

#include <stdio.h>

#include "base/table.h"
#include "replay/synthetic/workload/distribution.h"

/* Values fall in ranges that end at powers of two, and half way between them. */
enum { CENSUS_RANGES = 130 };

typedef struct CensusRange {
    uint64_t least;
    uint64_t most;
    uint64_t count;
    double sum;
} CensusRange;

/* All zeros is empty. */
typedef struct Census {
    uint64_t count;
    uint64_t largest;
    Table exact; /* a count for each of the first few thousand distinct values */
    CensusRange ranges[CENSUS_RANGES];
} Census;

void census_add(Census *census, uint64_t value);
/* The parameter's line of a workload file, folded; nothing if the census is empty. A frequent
 * value stands by itself, and the others are grouped in ranges that keep their mean. */
void census_write(const Census *census, const char *parameter, Quantity quantity, FILE *out);
void census_free(Census *census);
