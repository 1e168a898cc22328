/* A back end in virtual time. The engine plays on it as on any other, but nothing waits, and no
 * figure depends on the speed of the host. */
#pragma once

#include <pthread.h>

#include "replay/backend/backend.h"

/* In place of a latency. */
#define SIMULATED_UNSUPPORTED INT64_C(-1)
#define SIMULATED_LOST NO_DEADLINE

/* The caller fills in the first part, and leaves the rest zero. All back ends on one target share
 * its clock, which moves only when each of those that play is waiting. */
typedef struct SimulatedTarget {
    /* How long the request takes. Both hooks run under the target's lock. */
    Nanos (*latency)(struct SimulatedTarget *target, const Request *request);
    /* Carries it out when its time is up, and fills in the reply. If NULL, the target holds no
     * files, and each record gets the status that it expects. */
    void (*answer)(struct SimulatedTarget *target, Request *request);
    Bytes root;

    uint64_t in_flight;
    uint64_t most_in_flight;
    Nanos now;
    struct Simulated *playing;
    pthread_mutex_t mutex;
    pthread_cond_t changed;
} SimulatedTarget;

/* The target must outlive it. */
Backend *simulated_open(SimulatedTarget *target);
