/* Clients that wait for each reply and then think, beside the loads that go by the clock. */
#pragma once

#include "replay/schedule/schedule.h"

/* Adds the plan's thinking loads to the clock's schedule of the others. Close it either way. */
bool think_add(Schedule *schedule, const Plan *plan, const Streams *streams, Error *error);
