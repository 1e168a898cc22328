/* A workload as a Load. One Synthetic stands for one file set on one server, so it goes with one
 * session, and serves any number of trials in it. */
#pragma once

#include "replay/load/plan.h"
#include "replay/load/workload/workload.h"

typedef struct Synthetic Synthetic;

/* One trial. */
typedef struct TrialPlan {
    double rate; /* calls a second of each copy while it is busy; SPEED_MAX gives them no end */
    Nanos warmup;
    Nanos duration;
    double call_bytes; /* unless this is 0, the calls are paced to move so many on average */
} TrialPlan;

/* The workload must outlive it, unchanged. It shares the run's numbers with `sharers` - 1 others.
 */
Synthetic *synthetic_open(const Workload *workload, uint64_t seed, uint32_t sharers);
Load *synthetic_load(Synthetic *synthetic);

/* Before any trial: lays out a file set that lasts. Trials then add only the spare files that they
 * remove, whatever their rate. It takes the origin's numbers if it has room for them. Follow it
 * with workspace_ensure. */
bool synthetic_plan_set(Synthetic *synthetic, SetOrigin origin, Error *error);
/* TYPE_FOLDER, TYPE_FILE for any other object, or TYPE_UNKNOWN for a name that no workload makes.
 */
FileType synthetic_type_of_name(Bytes name);

/* Prepares the next trial. Follow it with workspace_ensure, also when the rate is not higher: the
 * map gives just the entries that the file set lacks for this trial, which may be none. The set
 * never shrinks. At SPEED_MAX, the set and the records' times are those of the workload's own rate.
 *
 * At a rate, the records end by themselves. A trial that is cut short (by a duration, as at
 * SPEED_MAX, or by a failure) leaves the server in a state that nobody knows, if the load
 * `modifies`: then go on only with a new Workspace and a new Synthetic. */
bool synthetic_plan_trial(Synthetic *synthetic, const TrialPlan *stage, Error *error);

/* Sets its `call_bytes`, from a trial on paper. */
bool synthetic_measure_call_bytes(Workload *workload, Error *error);

/* The last one, with the workload's own rate in place of SPEED_MAX. */
TrialPlan synthetic_trial(const Synthetic *synthetic);
/* The files of each copy, without the spare ones that are there to be removed. */
uint64_t synthetic_files(const Synthetic *synthetic);
/* Whether a copy has reached max-growth, so that it overwrote where it would have added. */
bool synthetic_reached_growth_limit(const Synthetic *synthetic);
void synthetic_close(Synthetic *synthetic);
