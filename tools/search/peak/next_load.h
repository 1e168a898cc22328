/* Which load a search tries next. */
#pragma once

#include "tools/search/peak/tried_loads.h"

/* All zeros at the start of a search. */
typedef struct LoadPicker {
    unsigned strides; /* taken while the peak was bounded on one side only */
    unsigned misses;  /* predictions that did worse than a bisection would have */
    double width;     /* of the bracket at the last prediction */
    bool fell_back;
} LoadPicker;

/* A load that has not been tried, or 0 when none would narrow the bracket enough to matter. */
double next_load(LoadPicker *picker, const TriedLoads *tried_loads, const PeakGoal *goal);
