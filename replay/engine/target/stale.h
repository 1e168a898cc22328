/* A handle may go stale when its object, or a folder above it, is renamed (RFC 1813, 3.3.14), and
 * some servers forget those that have not been used for long. A client then looks the path up
 * again, and so does this. */
#pragma once

#include "replay/engine/target/round_trips.h"

/* Whether the reply says so of a call that has been told before. */
bool stale_again(const Call *call);
/* For a server that would not say STALE, but act on the old path. True if a handle that the call
 * needs is such a one, and the call goes on in STAGE_REFIND. */
bool stale_forestall(TargetView *view, Call *call);
/* After an error. True if the call goes on in STAGE_REFIND. */
bool stale_begin(TargetView *view, Call *call);
Record stale_lookup(const TargetView *view, const Call *call);
/* As round_trips_advance. If the object is not found, the outcome is STALE. */
bool stale_advance(TargetView *view, Call *call);
/* Of a call that is over: whether it was told STALE for no such reason. */
bool stale_was_wrong(const Call *call);
