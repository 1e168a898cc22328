/* The search for the most copies of some traces, paced by their clients, at which the work takes at
 * most a share longer than one copy does. */
#pragma once

#include "tools/search/testbed.h"

#define USUAL_SLOWDOWN 0.2

typedef struct HeadroomTrial {
    uint32_t copies;
    double elapsed_s;
    bool was_cut_off;
    double ops_per_s;
    double latency_ms;
    TrialVerdict verdict;
} HeadroomTrial;

/* Why there are no trials with more copies. */
typedef enum HeadroomLimit {
    HEADROOM_OPEN,
    HEADROOM_SERVER,
    HEADROOM_GENERATOR,
    HEADROOM_INVALID,
    HEADROOM_SPACE,
    HEADROOM_BUDGET,
    HEADROOM_MAX_COPIES,
    HEADROOM_LIMIT_COUNT,
} HeadroomLimit;

/* The caller fills in the first part. Release with headroom_free. */
typedef struct Headroom {
    double slowdown;
    double accuracy; /* 0.9 ends the search when its two ends are within 10% */
    uint32_t least_copies;
    uint32_t most_copies;
    Nanos max_gap;
    double alone_s;           /* the time of `least_copies`; 0 until it is known */
    double most_copies_per_s; /* that the server can serve, if that is known; else 0 */

    uint32_t holds;   /* the most copies that were within the slowdown */
    uint32_t ceiling; /* the fewest that were not, or could not be tried; 0 for none */
    HeadroomLimit limit;
    bool is_in_doubt; /* only one trial speaks for the ceiling */
    ARRAY(HeadroomTrial) trials;
} Headroom;

/* Its `copies` are 0 when the search is over. */
TrialRequest headroom_next(const Headroom *headroom);
/* Takes in the outcome of that request. `result` counts only with TRIAL_DONE. */
void headroom_add(Headroom *headroom, uint32_t copies, TrialStatus status, const Result *result);
/* Shows the latest trial on standard error. `server` may be empty. */
void headroom_show(const Headroom *headroom, const char *server);
/* {copies, lower_bound, interval, slowdown, outcome, trials}. */
json_t *headroom_json(const Headroom *headroom);
/* Says in a note why it is only a lower bound, and advises how to get further. */
void headroom_explain(json_t *document, const Headroom *headroom, const char *server);
void headroom_free(Headroom *headroom);
