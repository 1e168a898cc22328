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
typedef struct TriedLoad {
    double rate;
    Side side;
    Sample response_ms; /* no sample has the trials that were held back */
    Sample log_response;
    Sample achieved;
    Sample skipped;
    unsigned held_back;
    TrialVerdict held_by;
} TriedLoad;

typedef ARRAY(TriedLoad) TriedLoads;

/* Any of these may be NULL. They point into the list, until it grows. */
typedef struct Bracket {
    TriedLoad *low;              /* the highest load under `high` that is below the threshold */
    TriedLoad *high;             /* the lowest load that is above the threshold, or was held back */
    TriedLoad *lowest_undecided; /* between `low` and `high` */
    TriedLoad *highest_undecided;
} Bracket;

void tried_load_add(TriedLoad *load, const Trial *trial, const PeakGoal *goal);
/* Whether further trials at this load are worth their time. */
bool tried_load_wants_trial(const TriedLoad *load, const PeakGoal *goal);
/* The load without the calls that could not be sent. */
double tried_load_sent(const TriedLoad *load);
/* What the server carried: a load can be offered for a short while that it could not keep up. */
double tried_load_carried(const TriedLoad *load);

Bracket tried_loads_bracket(const TriedLoads *tried_loads);
Interval bracket_interval(Bracket bracket);
bool bracket_is_accurate(Bracket bracket, const PeakGoal *goal);
/* The load at which R = 1 / (a - b load), drawn through two loads, meets the threshold; NAN if
 * they show no rise. */
double tried_loads_predict(const TriedLoad *first, const TriedLoad *second, const PeakGoal *goal);

/* What next_load remembers between loads. All zeros at the start of a search. */
typedef struct LoadPicker {
    unsigned strides; /* taken while the peak was bounded on one side only */
    unsigned misses;  /* predictions that did worse than a bisection would have */
    double width;     /* of the bracket at the last prediction */
    bool fell_back;
} LoadPicker;

/* A load that has not been tried, or 0 when none would narrow the bracket enough to matter. */
double next_load(LoadPicker *picker, const TriedLoads *tried_loads, const PeakGoal *goal);
