/* A server with a known peak, for searches to be tried on without running anything. */
#pragma once

#include "base/random.h"
#include "tools/search/peak/peak.h"

typedef struct SimulatedServer {
    TrialRunner runner;
    Random random;
    double capacity;
    double idle_ms;        /* response time rises from this, as in an M/M/1 queue */
    double noise;          /* the standard deviation of the logarithm of a trial's response time */
    double capacity_noise; /* the same for the capacity that it has during a trial */
    double drift;          /* the correlation of that between one trial and the next */
    double luck;           /* of the last trial, in deviations */
    double held_above;     /* loads above this, unless it is 0, are held back */
    TrialVerdict held_by;
    double skipped; /* the share of what is offered that never reaches it */
    unsigned trials;
    unsigned budget; /* in trials; 0 for none */
} SimulatedServer;

SimulatedServer simulated_server(double capacity, double idle_ms, double noise, uint64_t seed);
/* The load at which the expected response time is the threshold of simulated_goal. */
double simulated_peak(const SimulatedServer *server);
/* The defaults of the peak command. */
PeakGoal simulated_goal(Policy policy);
/* A factor whose logarithm is normal with this deviation, and whose mean is 1. */
double simulated_noise(Random *random, double deviation);
