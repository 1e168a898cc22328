/* What has an image that lasts: traces, and the file sets of workloads. */
#pragma once

#include "replay/run/workspace.h"
#include "tools/input/load_input.h"

/* The LOAD of "image" and "verify". */
typedef struct ImageLoad {
    Plan plan;
    uint64_t copies;
    const char *rate; /* that a file set is sized for; NULL for the workload's own */
    WorkloadOptions options;
    LoadSet set;
    SetPlanner *planner;
} ImageLoad;

/* Plans the image, unless it is an `existing` file set. Close it either way. */
Exit image_load_open(ImageLoad *load, const RunOptions *run, const TextList *operands,
                     Error *error);
void image_load_close(ImageLoad *load);

/* Finds the file sets that "image" built, and plans them as the workloads' for all their trials. */
bool image_load_find_set(Workspace *workspace, SetPlanner *planner, const Plan *plan, Error *error);
