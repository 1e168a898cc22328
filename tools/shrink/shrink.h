/* The search for the smallest trace that still shows a fault. */
#pragma once

#include "tools/shrink/symptom.h"

/* A trace that has shown the fault. */
typedef struct Reproducer {
    Trace *trace;
    Symptom symptom; /* as its last showing had it */
    uint64_t replays;
    uint64_t showings;
} Reproducer;

typedef struct Shrinking {
    Replayer replayer;
    bool quiet;

    Reproducer best;  /* its trace may be the original; any other is the caller's to close */
    uint64_t replays; /* of all candidates */
    bool came_back;   /* the fault showed more than once */
} Shrinking;

/* Fails when it is interrupted too. `best` is valid all the same, once the fault `came_back`. */
bool shrink_trace(Shrinking *shrinking, Trace *original, Error *error);
