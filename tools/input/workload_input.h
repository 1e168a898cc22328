/* Opens what a user calls a workload, with the parameters given on the command line. */
#pragma once

#include <jansson.h>

#include "replay/load/workload/workload.h"
#include "tools/cli/command.h"

enum { WORKLOAD_OPTION_LIMIT = 40 };

typedef struct WorkloadOptions {
    const char *values[WORKLOAD_OPTION_LIMIT]; /* as typed; NULL where the workload's own holds */
    bool leaves_sizes;                         /* workload_input_open does not fit them */
} WorkloadOptions;

/* The table for a WorkloadOptions: --mix, --files and every other parameter but the rate. */
extern Option workload_options[];

/* The name of an option that was given, or NULL: for refusing them where the load is a trace. */
const char *workload_options_given(const WorkloadOptions *options);
/* EXIT_DONE with a workload for workload_free, EXIT_USAGE for a faulty option, or EXIT_FAILED.
 * Without a name, the options change the defaults. */
Exit workload_input_open(const char *name, const WorkloadOptions *options, Workload **workload,
                         Error *error);
/* Who gives the size of reads or writes means that of a call. If the parameter is one of those,
 * raises the block size to it, and says why calls will still be smaller if they will. */
void workload_input_fit_size(Workload *workload, const char *parameter, bool may_raise);
/* The same for those among the options. Of a file's own sizes, it only says so. */
void workload_input_fit_sizes(Workload *workload, const WorkloadOptions *options, bool may_raise);
bool workload_options_have(const WorkloadOptions *options, const char *name);
/* {name, parameters}: each parameter that is set, as the text that a workload file would hold. */
json_t *workload_json(const Workload *workload);
