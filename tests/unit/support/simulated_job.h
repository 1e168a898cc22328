/* A job of several processes on one client, run against a server of a given latency, and captured.
 * The same seed gives the same work and think times at any latency, so the truth is known. */
#pragma once

#include "traceformat/source.h"

typedef struct JobShape {
    unsigned processes; /* in each stage */
    unsigned stages;    /* each starts when all processes of the one before have ended */
    bool shares_folder;
    bool is_mixed;    /* some processes think, and others only wait for the server */
    bool reads_ahead; /* files are read several blocks at a time */
    bool gathers;     /* one process alone reads some results at the end of each stage */
} JobShape;

typedef struct SimulatedCall {
    Record record;
    char name[16];
    uint32_t process;
    size_t made; /* its place in the order in which calls were simulated */
} SimulatedCall;

typedef struct SimulatedJob {
    Load load;                  /* close it to free the job */
    ARRAY(SimulatedCall) calls; /* by time */
    ARRAY(SimulatedCall) files; /* as the calls that would look them up */
    Nanos elapsed;
} SimulatedJob;

SimulatedJob *simulated_job_run(JobShape shape, uint64_t seed, Nanos latency);
