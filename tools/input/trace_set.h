/* The traces named on a command line, as the loads of a plan. */
#pragma once

#include "replay/sources/plan.h"
#include "tools/cli/options.h"

/* After a failure too, call trace_set_close. */
bool trace_set_open(Plan *plan, const TextList *paths, bool quiet, Error *error);
void trace_set_close(Plan *plan);
