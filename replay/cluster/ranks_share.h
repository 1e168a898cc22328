/* How the ranks divide a run's work, and put its result together again. */
#pragma once

#include "replay/load/load_set.h"
#include "replay/run/image.h"

typedef struct RankSetting {
    uint32_t rank;
    uint32_t copies;
    char host[256];
    char target[1024];
} RankSetting;

typedef struct HostResult {
    /* Of the rank's last play. */
    RankSetting setting;
    char folder[256];
    Limit limited_by;
    /* Over all its plays. */
    OpCounts ops;
    uint64_t bytes;
    Nanos elapsed;
    Histogram latency;
} HostResult;

typedef ARRAY(HostResult) HostResults;

/* A rank's copies of the plan, which may be none. */
Plan ranks_share_plan(const Plan *whole, uint32_t rank);
/* One for each of the --engines of each rank. */
uint64_t ranks_least_copies(const RunOptions *options);
/* With fewer copies than that, thins the set, if it can, so that as many add up to the same rate
 * and files. Returns the number of copies to play. */
uint64_t ranks_share_set(LoadSet *set, const RunOptions *options, uint64_t copies);
/* Turns this rank's size into that of all. Fails unless all ranks have the same plan. */
bool ranks_sum_size(const Plan *whole, bool ok, ImageSize *size, Error *error);
/* Turns this rank's result into that of all, as far as it goes after a failure. */
bool ranks_merge_result(const RunOptions *options, const Plan *own, bool ok, Result *result,
                        Error *error);
/* On the leader, by rank. Empty without nfsplay-mpi. */
const HostResults *ranks_results(void);
/* For a command that reports several runs, before each. */
void ranks_forget_results(void);
