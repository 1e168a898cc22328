/* The built-in server's files behind the simulated back end, so that whole runs go in virtual time.
 * There is one at a time. */
#pragma once

#include "replay/backend/simulated.h"
#include "replay/run/options.h"

typedef struct VirtualSettings {
    Nanos service_time;
    Nanos jitter; /* a call takes up to this much longer, by the seed */
    uint64_t seed;
    unsigned workers; /* that take a call each, up to 64; 0 for as many as there are calls */
    bool (*loses)(const Request *request); /* may be NULL, like the next */
    void (*tamper)(Request *request);      /* changes the reply */
} VirtualSettings;

void virtual_server_start(VirtualSettings settings);
/* Returns how many names the top of its export held. */
size_t virtual_server_stop(void);
/* Of a quiet run on it. */
RunOptions virtual_server_options(void);
