/* A run held against its workload: the mix that it achieved, and whether SFS would accept it. */
#pragma once

#include "replay/load/workload/generator/synthetic.h"
#include "replay/result/result.h"

typedef struct MixRow {
    double target; /* shares of the calls */
    double achieved;
    double time_share; /* of the sum of all latencies */
} MixRow;

enum { FAULT_LIMIT = 8 };

typedef struct SfsVerdict {
    MixRow rows[OP_COUNT];
    size_t fault_count; /* by the rules of SFS, for a workload that follows them */
    char faults[FAULT_LIMIT][120];
} SfsVerdict;

SfsVerdict sfs_verdict(const Workload *workload, const TrialPlan *stage, const Result *result);
