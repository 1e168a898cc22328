/* How many engines a play gets. */
#pragma once

#include "replay/run/export.h"

/* Why the clients of one copy cannot go to several engines; NULL if they can. */
const char *engine_count_obstacle(const Export *export, const RunOptions *options);
/* What --engines asks for, as far as the plan can use them; else what suits the load and the host.
 * `members` is how many ranks share the plan. */
uint32_t engine_count_choose(const Export *export, const RunOptions *options, const Plan *plan,
                             uint32_t members);
