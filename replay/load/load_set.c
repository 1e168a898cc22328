#include "replay/load/load_set.h"

#include "base/hash.h"
#include "base/table.h"
#include "base/text.h"

struct SetPlanner {
    const LoadSet *set;
    uint64_t seed;
    Load **loads;
    Synthetic **synthetics;
    Thinking *thinking;
};

size_t load_set_workloads(const LoadSet *set)
{
    size_t count = 0;
    WORKLOAD_EACH(workload, set)
        count++;
    return count;
}

double load_set_rate(const LoadSet *set)
{
    double rate = 0;
    WORKLOAD_EACH(workload, set)
        rate += workload_mean_rate(workload);
    return rate;
}

Nanos load_set_longest_trace(const LoadSet *set)
{
    Nanos longest = 0;
    for (size_t i = 0; i < set->count; i++)
        longest = MAX(longest, set->traces[i] ? set->traces[i]->duration : 0);
    return longest;
}

Nanos load_set_longest_period(const LoadSet *set)
{
    Nanos longest = 0;
    WORKLOAD_EACH(workload, set)
        longest = MAX(longest, spells_period(workload->spells));
    return longest;
}

bool load_set_grows_with_load(const LoadSet *set)
{
    WORKLOAD_EACH(workload, set)
        if (workload_grows_with_load(workload))
            return true;
    return false;
}

static size_t count_thinking(const LoadSet *set)
{
    size_t count = 0;
    WORKLOAD_EACH(workload, set)
        count += workload->think >= 0;
    return count;
}

/* Clients that think are at their full speed already. */
static bool keeps_own_rates(const LoadSet *set, double rate)
{
    return rate == OWN_RATES || (rate == SPEED_MAX && count_thinking(set) == set->count);
}

bool load_set_takes_rate(const LoadSet *set, double rate, Error *error)
{
    if (keeps_own_rates(set, rate))
        return true;
    WORKLOAD_EACH(workload, set) {
        const SafeText name = text_safe(workload->name);
        if (workload->think >= 0) {
            error_set(error, "the rate of %s cannot be set, since its clients think", name.text);
            return error_hint(error, "Take think out, or use \"nfsplay run\" with more --clients.");
        }
        if (rate == SPEED_MAX && spells_period(workload->spells) > 0) {
            error_set(error, "%s comes in spells, and full speed ignores the clock", name.text);
            return error_hint(error, "Give a --rate; or for spells at full speed, --think 0 and as "
                                     "many --clients as calls are to be in flight.");
        }
    }
    return true;
}

bool load_set_divide(LoadSet *set, uint64_t from, uint64_t to)
{
    bool divides = !load_set_has_traces(set);
    WORKLOAD_EACH(workload, set)
        divides &= workload->think < 0 || workload->clients * from % to == 0;
    if (!divides)
        return false;
    WORKLOAD_EACH(workload, set) {
        workload->rate = workload->rate * (double)from / (double)to;
        workload->byte_rate = workload->byte_rate * (double)from / (double)to;
        workload->files = (workload->files * from + to - 1) / to;
        workload->clients = workload->think < 0 ? workload->clients : workload->clients * from / to;
    }
    return true;
}

void load_set_free(LoadSet *set)
{
    for (size_t i = 0; i < set->count; i++) {
        workload_free(set->workloads[i]);
        if (set->traces[i])
            set->traces[i]->close(set->traces[i]);
    }
    free(set->workloads);
    free(set->traces);
    *set = (LoadSet){0};
}

/* ---- On one server ---- */

static const Workload *first_workload(const LoadSet *set)
{
    WORKLOAD_EACH(workload, set)
        return workload;
    return NULL;
}

/* A workload makes the same calls in a set as alone, unless an earlier one would make them too. */
static uint64_t seed_at(const LoadSet *set, size_t place, uint64_t seed)
{
    uint64_t shape = workload_shape(set->workloads[place]);
    for (size_t i = 0; i < place; i++)
        if (set->workloads[i] && workload_shape(set->workloads[i]) == shape)
            seed = hash_mix(seed + 1);
    return seed;
}

SetPlanner *set_planner_open(const LoadSet *set, uint64_t seed, uint32_t copies, Plan *plan)
{
    SetPlanner *planner = NEW(SetPlanner);
    *planner = (SetPlanner){set, seed, memory_alloc(set->count, sizeof(Load *)),
                            memory_alloc(set->count, sizeof(Synthetic *)),
                            memory_alloc(set->count, sizeof(Thinking))};
    memcpy(planner->loads, set->traces, set->count * sizeof(Load *));
    uint64_t sharers = copies * load_set_workloads(set);
    WORKLOAD_EACH(workload, set) {
        Synthetic *synthetic = planner->synthetics[workload_index] = synthetic_open(
            workload, seed_at(set, workload_index, seed), (uint32_t)MIN(sharers, UINT32_MAX));
        Load *load = planner->loads[workload_index] = synthetic_load(synthetic);
        /* An image knows only the first workload's rate, and the others' by their ratio to it. */
        float ratio = (float)(workload->rate / first_workload(set)->rate);
        if (ratio != 1 && workload_grows_with_load(workload))
            load->set.shape = hash_bytes(KEY_OF(ratio), load->set.shape);
        planner->thinking[workload_index] =
            (Thinking){workload->think >= 0, workload->arrivals == ARRIVALS_POISSON,
                       workload->think, workload->spells};
    }
    plan->loads = planner->loads;
    plan->load_count = set->count;
    return planner;
}

bool set_planner_plan_image(SetPlanner *planner, SetOrigin origin, Error *error)
{
    const LoadSet *set = planner->set;
    WORKLOAD_EACH(workload, set) {
        double first = first_workload(set)->rate;
        SetOrigin own = origin;
        own.seed = seed_at(set, workload_index, origin.seed);
        own.rate = origin.rate == 0 || origin.rate == first
                       ? workload->rate
                       : origin.rate * (workload->rate / first);
        if (!synthetic_plan_set(planner->synthetics[workload_index], own, error))
            return false;
    }
    return true;
}

static double rate_in_spell(const LoadSet *set, const Workload *workload, const SetTrial *trial)
{
    if (keeps_own_rates(set, trial->rate))
        return workload->think >= 0 ? SPEED_MAX : workload->rate;
    double stretch =
        (double)trial->duration / (double)spells_busy_time(workload->spells, trial->duration);
    return trial->rate * (workload_mean_rate(workload) / load_set_rate(set)) * stretch;
}

bool set_planner_plan_trial(SetPlanner *planner, const SetTrial *trial, Plan *plan, Error *error)
{
    const LoadSet *set = planner->set;
    bool keeps_rates = keeps_own_rates(set, trial->rate);
    bool timed = keeps_rates || trial->rate != SPEED_MAX;
    if (!load_set_takes_rate(set, trial->rate, error))
        return false;
    WORKLOAD_EACH(workload, set) {
        TrialPlan own = {rate_in_spell(set, workload, trial), trial->warmup, trial->duration};
        if (own.rate != SPEED_MAX && keeps_rates && workload->byte_rate > 0)
            own.call_bytes = workload->call_bytes;
        if (!synthetic_plan_trial(planner->synthetics[workload_index], &own, error))
            return false;
    }
    plan->loads = planner->loads;
    plan->load_count = set->count;
    plan->speed = !timed ? SPEED_MAX : plan->speed == SPEED_MAX ? 1 : plan->speed;
    plan->warmup = timed ? trial->warmup : 0;
    plan->paces_warmup = true;
    plan->full_speed_warmup = timed ? 0 : trial->warmup;
    plan->duration = trial->duration;
    plan->grace = timed ? trial->grace : 0;
    plan->order = ORDER_OBJECT;
    plan->thinking = count_thinking(set) > 0 ? planner->thinking : NULL;
    plan->ends_idle = plan->thinking || load_set_longest_period(set) > 0;
    plan->seed = planner->seed;
    return true;
}

const Synthetic *set_planner_synthetic(const SetPlanner *planner, size_t place)
{
    return planner->synthetics[place];
}

void set_planner_close(SetPlanner *planner)
{
    if (!planner)
        return;
    for (size_t i = 0; i < planner->set->count; i++)
        synthetic_close(planner->synthetics[i]);
    free(planner->loads);
    free(planner->synthetics);
    free(planner->thinking);
    free(planner);
}
