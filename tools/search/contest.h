/* A comparison of live servers: its trials, and how they share the budget. */
#pragma once

#include "tools/search/comparison.h"
#include "tools/search/headroom.h"
#include "tools/search/saturation.h"

typedef struct CompareSettings {
    SearchOptions search;
    TextList targets;
    uint64_t rounds;
    double confidence;
    double slowdown; /* for the headroom; 0 for none */
    TrialRequest request;
    Nanos longest_paced;
} CompareSettings;

typedef struct Contender {
    Testbed testbed;
    Headroom headroom;
    double calls;
    double wrong;           /* of those: not answered, or not as expected */
    uint64_t wrong_answers; /* by --verify */
    unsigned held_back;     /* trials at a pace or a rate that nfsplay limited */
    json_t *last_run;       /* the keys of its last trial in a round */
    Sample added_latency;   /* of its paced trials, against the capture */
} Contender;

typedef struct Contest {
    const CompareSettings *settings;
    SearchLoad *search_load;
    Contender contenders[SERVER_LIMIT];
    Saturation saturations[SERVER_LIMIT];
    TrialRequest paced;
    bool cuts_pauses;   /* of its own accord */
    Nanos paced_length; /* of a trial, as it is expected */
    Comparison comparison;
    json_t *document; /* gathers the `trials` */
} Contest;

/* Plays the trials, and reports. */
Exit contest_run(const CompareSettings *settings, SearchLoad *search_load, Error *error);
/* In contest_report.c. */
Exit contest_report(Contest *contest, bool completed, Error *error);
