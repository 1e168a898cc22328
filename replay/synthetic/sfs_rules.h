/* A run held against its workload: the mix that it achieved, and whether SFS would accept it. */
#pragma once

#include "replay/result/result.h"
#include "replay/synthetic/workload/workload.h"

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

/* `paced` is false for a run at full speed. */
SfsVerdict sfs_verdict(const Workload *workload, bool paced, const Result *result);
