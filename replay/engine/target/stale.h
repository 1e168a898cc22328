/* Some servers' handles go stale when the object, or a folder above it, is renamed. A client then
 * looks the path up again, and so does this. */
#pragma once

#include "replay/engine/target/round_trips.h"

/* Whether the reply says so of a call that has been told before. */
bool stale_again(const Call *call);
/* After an error. True if the call goes on in STAGE_REFIND. */
bool stale_begin(TargetView *view, Call *call);
Record stale_lookup(const TargetView *view, const Call *call);
/* As round_trips_advance. If the object is not found, the outcome is STALE. */
bool stale_advance(TargetView *view, Call *call);
