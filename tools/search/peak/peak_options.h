/* The options of a peak search, which peak and surface share. */
#pragma once

#include "tools/search/peak/peak.h"
#include "tools/search/search_load.h"

/* The table for a PeakGoal. */
extern const Option peak_options[];

/* Fills in what follows from the options of the trials, once the search load is open. */
void peak_options_complete(PeakGoal *goal, const SearchLoad *search_load);
