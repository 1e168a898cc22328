/* What `run` adds to the common reports: Fstress's table, and the verdict by the rules of SFS. */
#pragma once

#include "replay/load/workload/generator/synthetic.h"
#include "tools/cli/measure.h"

typedef struct WorkloadRun {
    const Workload *workload;
    const Synthetic *synthetic;
    TrialPlan stage;
    uint32_t copies;
} WorkloadRun;

Reporter workload_reporter(WorkloadRun *run);
