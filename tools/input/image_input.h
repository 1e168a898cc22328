/* What has an image that lasts: traces, or a workload's file set. */
#pragma once

#include "replay/load/workload/generator/synthetic.h"
#include "replay/run/workspace.h"
#include "tools/input/workload_input.h"

/* The LOAD of "image" and "verify". */
typedef struct ImageLoad {
    Plan plan;
    uint64_t copies;
    double rate; /* that a file set is sized for; 0 for the workload's own */
    WorkloadOptions options;
    Workload *workload; /* NULL for traces, like the next */
    Synthetic *synthetic;
} ImageLoad;

/* Plans the image, unless it is an `existing` file set. Close it either way. */
Exit image_load_open(ImageLoad *load, const RunOptions *run, const TextList *operands,
                     Error *error);
void image_load_close(ImageLoad *load);

/* Finds the file set that "image" built, and plans it as the workload's for all its trials. */
bool image_load_find_set(Workspace *workspace, Synthetic *synthetic, Plan *plan, Error *error);
