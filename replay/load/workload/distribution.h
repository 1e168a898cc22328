/* A probability distribution over numbers: weighted bins, each uniform between its ends. */
#pragma once

#include "base/error.h"
#include "base/memory.h"
#include "base/random.h"

/* What the values are, which decides how they may be written. */
typedef enum Quantity {
    QUANTITY_COUNT,
    QUANTITY_SCALED_COUNT, /* a count, or a multiple of the load: "2x" */
    QUANTITY_SIZE,
    QUANTITY_POPULARITY,
} Quantity;

#define SIZE_LIMIT (4096 * GIB) /* of a file, or of a transfer */

typedef struct Bin {
    double low;
    double high;
    double below; /* the probability of all earlier bins */
    double share;
    bool scaled; /* the value is to be multiplied by the load */
} Bin;

typedef struct Distribution {
    ARRAY(Bin) bins;
    bool whole;      /* values are whole numbers, and a bin includes both its ends */
    double exponent; /* above 0: instead, the object of rank r has the weight r^-exponent */
    char *text;      /* as it was written, on one line */
} Distribution;

/* Takes "VALUE:WEIGHT ...", "VALUE WEIGHT" lines or a named form; see docs/reference/workloads.md.
 * On failure `distribution` is as it was, and `*line` is the line at fault, counted from 0. */
bool distribution_parse(Distribution *distribution, const char *text, Quantity quantity,
                        size_t *line, Error *error);
void distribution_free(Distribution *distribution);

/* `position` is in [0, 1): a uniform one gives a draw from the distribution. */
const Bin *distribution_bin(const Distribution *distribution, double position);
double distribution_value(const Distribution *distribution, double position);
double distribution_mean(const Distribution *distribution);
/* The mean number of calls that it takes to move a drawn size, `piece` bytes at a time. */
double distribution_mean_pieces(const Distribution *distribution, double piece);
double distribution_largest(const Distribution *distribution);
bool distribution_is_scaled(const Distribution *distribution);

/* Of a popularity: whether all objects have the same. So do those of an empty one. */
bool distribution_is_even(const Distribution *popularity);
/* Picks one of `count` objects by their weights, which it needs no table of. */
uint64_t distribution_pick(const Distribution *popularity, uint64_t count, Random *random);
