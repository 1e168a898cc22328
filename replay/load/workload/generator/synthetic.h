/* A workload as a Load. One Synthetic stands for one file set on one server, so it goes with one
 * session, and serves any number of trials in it. */
#pragma once

#include "replay/load/plan.h"
#include "replay/load/workload/workload.h"

typedef struct Synthetic Synthetic;

/* One trial. */
typedef struct TrialPlan {
    double rate; /* calls a second of each copy, or SPEED_MAX */
    Nanos warmup;
    Nanos duration;
} TrialPlan;

/* The workload must outlive it, unchanged. `copies` counts those of all hosts. */
Synthetic *synthetic_open(const Workload *workload, uint64_t seed, uint32_t copies);

/* Makes it the plan's one load. */
void synthetic_name_load(Synthetic *synthetic, Plan *plan);
/* Before any trial: lays out a file set that lasts. Trials then add only the spare files that they
 * remove, whatever their rate. Follow it with run_build. */
bool synthetic_plan_set(Synthetic *synthetic, uint64_t seed, double rate, Plan *plan, Error *error);
/* TYPE_FOLDER, TYPE_FILE for any other object, or TYPE_UNKNOWN for a name that no workload makes.
 */
FileType synthetic_type_of_name(Bytes name);

/* Prepares the next trial, and sets the plan's loads, speed, warm-up, duration, order and seed.
 * Follow it with run_build, also when the rate is not higher: the map gives just the entries
 * that the file set lacks for this trial, which may be none. The set never shrinks.
 *
 * At a rate, the records end by themselves and plan->duration is 0. A trial that is cut short (by
 * a duration, as at SPEED_MAX, or by a failure) leaves the server in a state that nobody knows,
 * if the load `modifies`: then go on only with a new Run and a new Synthetic. */
bool synthetic_plan_trial(Synthetic *synthetic, const TrialPlan *stage, Plan *plan, Error *error);

/* The files of each copy, without the spare ones that are there to be removed. */
uint64_t synthetic_files(const Synthetic *synthetic);
/* Whether a copy has reached max-growth, so that it overwrote where it would have added. */
bool synthetic_reached_growth_limit(const Synthetic *synthetic);
void synthetic_close(Synthetic *synthetic);
