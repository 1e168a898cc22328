/* Whether a run's figures stand for the load that was asked for. */
#pragma once

#include "replay/result/result.h"

/* Of the calls, as in SFS. */
#define MOST_WRONG_SHARE 0.01
#define MOST_SKIPPED_SHARE 0.05

enum { DOUBT_LIMIT = 6 };

/* The figures are valid if there is none. Each is a sentence. */
typedef struct Doubts {
    size_t count;
    char reasons[DOUBT_LIMIT][160];
} Doubts;

Doubts validity_doubts(const Result *result);
/* The share of the calls that got an unexpected answer, or were skipped for one before. */
double validity_wrong_share(const Result *result);
/* The version that would have sent calls which the run's own could not; else VERSION_ANY. */
Version validity_version_needed(const Result *result);
