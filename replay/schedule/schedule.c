#include "replay/schedule/schedule.h"

#include "replay/schedule/clients/pacer.h"
#include "replay/schedule/clock.h"
#include "replay/schedule/think.h"

static uint64_t calls_of(const Plan *plan, Shard shard)
{
    if (plan->rounds)
        return 0;
    return shard.division ? shard.division->call_counts[shard.number] : plan_calls(plan);
}

bool schedule_open(Schedule *schedule, const Plan *plan, const Streams *streams, Shard shard,
                   bool verified, Error *error)
{
    *schedule = (Schedule){.rules = {.by_locks = verified, .strict = verified},
                           .shard = shard,
                           .timed = plan->speed != SPEED_MAX,
                           .warmup = plan->full_speed_warmup,
                           .holds_mix = plan->speed == SPEED_MAX && plan_has(plan, LOAD_WORKLOAD),
                           .duration = plan_time_limit(plan),
                           .calls = calls_of(plan, shard)};
    if (plan->pace == PACE_CLIENTS)
        return pacer_schedule(schedule, plan, streams, error);
    return clock_schedule(schedule, plan, streams, error) &&
           (!plan->thinking || think_add(schedule, plan, streams, error));
}
