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

/* The operation that is furthest from its share of the mix, if that is more than 1.5 points and
 * more than a run of this length explains; else OP_COUNT. Fills in the shares of all rows. */
Op mix_find_miss(const Workload *workload, const OpCounts by_op[OP_COUNT], uint32_t copies,
                 MixRow rows[OP_COUNT]);

SfsVerdict sfs_verdict(const Workload *workload, const TrialPlan *stage, const Result *result);
