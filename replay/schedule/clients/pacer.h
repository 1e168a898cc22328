/* --pace clients: each call is due when the reply that set it off has come, the client has thought
 * as long as it did in the capture, and the call's dependencies are finished. It knows nothing of
 * threads or clocks. In the warm-up all its times are 0. */
#pragma once

#include "replay/schedule/schedule.h"

/* Completes a schedule that schedule_open has begun. Infers the strands of the plan's loads, which
 * takes a pass over each. */
bool pacer_schedule(Schedule *schedule, const Plan *plan, const Streams *streams, Error *error);
