/* Opens what a user calls a trace: a trace file, or a capture that is prepared on the way. */
#pragma once

#include "preprocess/input.h"
#include "replay/load/plan.h"
#include "tools/cli/options.h"
#include "traceformat/trace.h"

/* "-" is standard input. Unless `quiet`, shows progress and warns of a poor capture. */
Trace *trace_input_open(const char *path, bool quiet, Error *error);
/* Prepares any inputs, with no warning of a poor capture. Keeps only the calls to `servers`, if
 * there are any. */
Trace *trace_input_read(Inputs inputs, const HostList *servers, bool quiet, Error *error);
/* Only adds the inputs to their state. Gives how many calls that holds then. */
bool trace_input_save(Inputs inputs, const HostList *servers, bool quiet, uint64_t *calls,
                      Error *error);

/* Opens traces as the loads of a plan. After a failure too, call trace_set_close. */
bool trace_set_open(Plan *plan, const TextList *paths, bool quiet, Error *error);
void trace_set_close(Plan *plan);
/* How good its capture was. */
void trace_input_print_account(FILE *out, const Summary *summary);
