/* The highest rate that a load's dependencies allow: the engine's own queue, run against a server
 * that never slows down. */
#pragma once

#include "replay/load/plan.h"

typedef struct Simulation {
    Order order;
    uint32_t window;
    Nanos latency;       /* of every call; 0 for each one's traced latency */
    Nanos usual_latency; /* for those that have none */

    double ops_per_s;
    double mean_in_flight;
    uint64_t most_in_flight;
} Simulation;

/* Fills in the second half. */
bool simulate(Load *load, Simulation *simulation, Error *error);
