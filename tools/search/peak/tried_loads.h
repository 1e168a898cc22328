/* The loads that a search has tried, and what they say about where the peak lies. */
#pragma once

#include "tools/search/peak/peak.h"

typedef enum Side {
    SIDE_UNDECIDED, /* the interval of its response time holds the threshold */
    SIDE_BELOW,
    SIDE_ABOVE,
    SIDE_HELD_BACK,
} Side;

/* One load, and the trials at it. */
typedef struct Rung {
    double rate;
    Side side;
    Sample response_ms; /* these four leave out the trials that were held back */
    Sample log_response;
    Sample achieved;
    Sample skipped;
    unsigned held_back;
    Verdict held_by;
} Rung;

typedef ARRAY(Rung) Ladder;

/* Any of these may be NULL. They point into the ladder, until it grows. */
typedef struct Bracket {
    Rung *low;              /* the highest load under `high` that is below the threshold */
    Rung *high;             /* the lowest that is above it, or was held back */
    Rung *lowest_undecided; /* between those two */
    Rung *highest_undecided;
} Bracket;

void rung_add(Rung *rung, const Trial *trial, const PeakGoal *goal);
/* Whether further trials at this load are worth their time. */
bool rung_wants_trial(const Rung *rung, const PeakGoal *goal);
/* The load without the calls that could not be sent. */
double rung_sent(const Rung *rung);
/* What the server carried: a load can be offered for a short while that it could not keep up. */
double rung_carried(const Rung *rung);

Bracket ladder_bracket(const Ladder *ladder);
Interval bracket_interval(Bracket bracket);
bool bracket_is_accurate(Bracket bracket, const PeakGoal *goal);
/* The load at which R = 1 / (a - b load), drawn through two rungs, meets the threshold; NAN if
 * they show no rise. */
double rungs_predict(const Rung *first, const Rung *second, const PeakGoal *goal);
