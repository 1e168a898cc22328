/* Trials at a wanted rate, judged and shown as they end. */
#pragma once

#include "tools/search/testbed.h"

typedef struct ServerTrials {
    TrialRunner runner;
    Testbed testbed;
    unsigned shown;
    double server_bound; /* from this rate up, more copies are known not to help; 0 if unknown */
} ServerTrials;

ServerTrials server_trials_new(SearchLoad *search_load);
/* As testbed_reset. */
bool server_trials_reset(ServerTrials *server_trials, Error *error);
