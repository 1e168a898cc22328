/* Workloads and traces that are played together, each at its own rate and in its own folder. One
 * workload alone is such a set too. */
#pragma once

#include "replay/load/workload/generator/synthetic.h"

/* At each place, one of the two lists has a load and the other NULL. */
typedef struct LoadSet {
    size_t count;
    Workload **workloads;
    Load **traces;
} LoadSet;

#define WORKLOAD_EACH(workload, set)                                                       \
    for (size_t workload##_index = 0; workload##_index < (set)->count; workload##_index++) \
        for (Workload *workload = (set)->workloads[workload##_index]; workload; workload = NULL)

size_t load_set_workloads(const LoadSet *set);
static inline bool load_set_has_traces(const LoadSet *set)
{
    return load_set_workloads(set) < set->count;
}

/* The calls a second of all its workloads, on average over their spells and pauses. */
double load_set_rate(const LoadSet *set);
/* The longest of its traces, and the longest period of its spells; 0 if it has none. */
Nanos load_set_longest_trace(const LoadSet *set);
Nanos load_set_longest_period(const LoadSet *set);
bool load_set_grows_with_load(const LoadSet *set);
/* Fails, with the reason, if its workloads cannot be set to that rate, which may be SPEED_MAX. */
bool load_set_takes_rate(const LoadSet *set, double rate, Error *error);
/* Thins it, so that `to` copies add up to the rates, files and thinking clients of `from` copies.
 * False, with nothing changed, if it has a trace or the clients do not divide evenly. */
bool load_set_divide(LoadSet *set, uint64_t from, uint64_t to);
void load_set_free(LoadSet *set);

/* ---- A set on one server: its file sets, for any number of trials in one workspace ---- */

typedef struct SetPlanner SetPlanner;

#define OWN_RATES (-1.0)

typedef struct SetTrial {
    /* What the workloads of each copy offer together over the measurement, in the proportions of
     * their own rates; or OWN_RATES, or SPEED_MAX. */
    double rate;
    Nanos warmup;
    Nanos duration;
    Nanos grace; /* as in a Plan */
} SetTrial;

/* The set must outlive it, unchanged. `copies` counts those of all hosts. Sets the plan's loads. */
SetPlanner *set_planner_open(const LoadSet *set, uint64_t seed, uint32_t copies, Plan *plan);
/* As synthetic_plan_set. The origin is the first workload's, and a rate of 0 stands for its own. */
bool set_planner_plan_image(SetPlanner *planner, SetOrigin origin, Error *error);
/* As synthetic_plan_trial. Sets all of the plan but its copies and the pace of its traces. */
bool set_planner_plan_trial(SetPlanner *planner, const SetTrial *trial, Plan *plan, Error *error);
/* NULL at the place of a trace. */
const Synthetic *set_planner_synthetic(const SetPlanner *planner, size_t place);
void set_planner_close(SetPlanner *planner);
