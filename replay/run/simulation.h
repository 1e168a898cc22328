/* What `info` learns by playing a trace on the simulated back end. */
#pragma once

#include "replay/load/plan.h"
#include "replay/result/result.h"

/* The highest rate that a load's dependencies allow, on a server that never slows down. */
typedef struct Simulation {
    Order order;
    uint32_t window;
    Nanos latency;       /* of every call; 0 for each one's traced latency */
    Nanos usual_latency; /* for those that have none */

    double ops_per_s;
    double mean_in_flight;
    uint64_t most_in_flight;
} Simulation;

/* Fills in the second half. Of `traces`, these functions take only the loads. */
bool simulation_max_rate(const Plan *traces, Simulation *simulation, Error *error);

/* What --pace clients would measure if every call took as long as in the capture, and some more.
 * `added_latency` may be negative, and `too_quick` counts the calls that took less than it takes
 * away, and so take no time. `result` starts zeroed. */
bool simulation_run_time(const Plan *traces, Nanos added_latency, Result *result,
                         uint64_t *too_quick, Error *error);
