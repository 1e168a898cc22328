/* --pace clock: each record is due at its own time in the load, scaled as the plan says. */
#pragma once

#include "replay/schedule/schedule.h"

/* Completes a schedule that schedule_open has begun. */
bool clock_schedule(Schedule *schedule, const Plan *plan, const Streams *streams, Error *error);
/* One stream's records in its load's own numbers, with the plan's order and timing. */
Source *clock_open_stream(const Stream *stream, const Plan *plan, Error *error);
