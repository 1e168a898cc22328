/* Opens what a user calls a trace: a trace file, or a capture that is prepared on the way. */
#pragma once

#include "preprocess/input.h"
#include "traceformat/trace.h"

/* "-" is standard input. Unless `quiet`, shows progress and warns of a poor capture. */
Trace *trace_input_open(const char *path, bool quiet, Error *error);
/* The same for any inputs, and without the warning. Keeps only the calls to `servers`, if there
 * are any. */
Trace *trace_input_read(Inputs inputs, const HostList *servers, bool quiet, Error *error);
