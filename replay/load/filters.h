/* Sources that change another's records on the way. Each takes over the source that it is given. */
#pragma once

#include "replay/load/plan.h"

/* Applies the plan's warm-up, gaps and speed, and delays the rest. Times never run backwards. */
Source *filter_timing(Source *source, const Plan *plan, Nanos delay);
/* Makes each record also wait for all that had been answered when it was sent in the capture. */
Source *filter_captured_order(Source *source);
