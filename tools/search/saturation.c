#include "tools/search/saturation.h"

#include <math.h>

#define FLAT_GAIN 1.1
#define SIMILAR_RATES 1.5
/* In a shorter trial, the start and the last chain of calls count for too much. */
#define SHORTEST_TRIAL (500 * MILLISECOND)

void saturation_add(Saturation *saturation, const Result *result, Nanos took)
{
    double rate = result_rate(result);
    bool is_flat = rate < FLAT_GAIN * saturation->rate && result->elapsed >= SHORTEST_TRIAL;
    bool is_saturated = result->likely_limit == LIMIT_SERVER;
    bool is_over = is_flat && (is_saturated || result->likely_limit == LIMIT_GENERATOR ||
                               saturation->was_flat);
    /* Until the server is the limit, more copies mostly run side by side and add little time. */
    Nanos longest = MAX(saturation->longest_trial, saturation->copies == 0 ? 2 * took : 0);
    double affordable = pow((double)longest / (double)MAX(took, 1), is_saturated ? 1 : 2);
    double factor = fmin(is_saturated && 4 * result->elapsed > SHORTEST_TRIAL ? 2 : 4, affordable);
    uint32_t copies = saturation->next;
    uint32_t next = (uint32_t)fmin(copies * floor(factor), saturation->most_copies);
    *saturation = (Saturation){is_over || next <= copies ? 0 : next,
                               saturation->most_copies,
                               longest,
                               copies,
                               rate,
                               took,
                               is_flat};
}

void saturation_match(Saturation *all, size_t count)
{
    for (Saturation *one = all; one < all + count; one++) {
        for (const Saturation *other = all; other < all + count; other++) {
            if (other->copies > one->copies && other->rate < SIMILAR_RATES * one->rate &&
                one->rate < SIMILAR_RATES * other->rate) {
                one->copies = other->copies;
                one->took = other->took;
            }
        }
    }
}
