/* Trials at a wanted rate, judged and shown as they end. */
#pragma once

#include "tools/search/testbed.h"

typedef struct Probe {
    Prober prober;
    Bench bench;
    unsigned shown;
    double server_bound; /* from this rate up, more copies are known not to help; 0 if unknown */
} Probe;

Probe probe_new(Subject *subject);
/* As bench_reset. */
bool probe_reset(Probe *probe, Error *error);
