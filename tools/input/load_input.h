/* Opens a command's LOADs: workloads, traces and captures, in any number and order. */
#pragma once

#include "replay/load/load_set.h"
#include "tools/input/workload_input.h"

/* Without a name, the options make one. */
bool load_input_has_workload(const TextList *names);
/* The options apply to each workload. Free the set either way. */
Exit load_input_open(LoadSet *set, const TextList *names, const WorkloadOptions *options,
                     bool quiet, Error *error);
/* Takes a --rate, in calls or in bytes: that of one workload, or else the mean of all loads
 * together, which keep their proportions. `speed` gets what the traces must then be played at. */
bool load_input_set_rate(LoadSet *set, const char *text, double *speed, Error *error);
/* Gives a document its `workload`; or for several loads, `parameters` to those of its `loads`. */
void load_input_describe(const LoadSet *set, json_t *document);
