/* What --pace clients would measure if every call took as long as in the capture, and some more. */
#pragma once

#include "replay/schedule/clients/pacer.h"

/* `added_latency` may be negative, and `too_quick` counts the calls that took less than it takes
 * away, and so take no time. `result` starts zeroed. */
bool predict(Load *load, Nanos added_latency, Result *result, uint64_t *too_quick, Error *error);
