/* Sources that change another's records on the way. Each takes over the source that it is given. */
#pragma once

#include "replay/schedule/division.h"

/* Applies the plan's warm-up, gaps speed and stagger. Times never run backwards. */
Source *filter_timing(Source *source, const Plan *plan, const Stream *stream);
/* Makes each record also wait for all that had been answered when it was sent in the capture. */
Source *filter_captured_order(Source *source);

/* Keeps those of the mixed records that the shard follows. Those of other shards become
 * placeholders, and dependencies count only what is kept. */
Source *filter_shard(Source *mixed, Shard shard, uint32_t streams);
