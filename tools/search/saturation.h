/* A rate at full speed is a server's capacity only if the server limited it. This adds copies of a
 * trace until it does. */
#pragma once

#include "replay/result/result.h"

/* The caller sets the first three. */
typedef struct Saturation {
    uint32_t next; /* the copies of the next trial; 0 when the search is over */
    uint32_t most_copies;
    Nanos longest_trial; /* with building and removing its files; at least twice the first */

    uint32_t copies; /* of the last trial, like the rest */
    double rate;
    Nanos took;
    bool was_flat; /* it gained little over the one before */
} Saturation;

void saturation_add(Saturation *saturation, const Result *result, Nanos took);
/* More copies fill more of a server's idle moments, so servers of about one capacity get as many.
 */
void saturation_match(Saturation *all, size_t count);
