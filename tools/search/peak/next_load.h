/* Which load a search tries next. */
#pragma once

#include "tools/search/peak/tried_loads.h"

/* All zeros at the start of a search. */
typedef struct Picker {
    unsigned strides; /* taken while the peak was bounded on one side only */
    unsigned misses;  /* predictions that did worse than a bisection would have */
    double width;     /* of the bracket at the last prediction */
    bool fell_back;
} Picker;

/* A load that has not been tried, or 0 when none would narrow the bracket enough to matter. */
double picker_next(Picker *picker, const Ladder *ladder, const PeakGoal *goal);
