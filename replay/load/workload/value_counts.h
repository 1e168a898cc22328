/* Counts whole numbers, and writes them down as a short distribution. */
#pragma once

#include <stdio.h>

#include "base/table.h"
#include "replay/load/workload/distribution.h"

/* Values fall in ranges that end at powers of two, and half way between them. */
enum { VALUE_RANGES = 130 };

typedef struct ValueRange {
    uint64_t least;
    uint64_t most;
    uint64_t count;
    double sum;
} ValueRange;

/* All zeros is empty. */
typedef struct ValueCounts {
    uint64_t count;
    uint64_t largest;
    Table exact; /* a count for each of the first few thousand distinct values */
    ValueRange ranges[VALUE_RANGES];
} ValueCounts;

void value_counts_add(ValueCounts *counts, uint64_t value);
/* The parameter's line of a workload file, folded; nothing if nothing was counted. A frequent
 * value stands by itself, and the others are grouped in ranges that keep their mean. */
void value_counts_write(const ValueCounts *counts, const char *parameter, Quantity quantity,
                        FILE *out);
void value_counts_free(ValueCounts *counts);
