/* What a run plays, and how it is scaled in time and space. */
#pragma once

#include "replay/load/spells.h"
#include "traceformat/source.h"

typedef enum Order { ORDER_OBJECT, ORDER_FINE, ORDER_CAPTURED } Order;

static inline const char *order_name(Order order)
{
    return order == ORDER_OBJECT ? "object" : order == ORDER_FINE ? "fine" : "captured";
}

/* A call is due at its time in the load, or some time after the reply that set it off. */
typedef enum Pace { PACE_CLOCK, PACE_CLIENTS } Pace;

#define SPEED_MAX 0.0
enum { COPY_LIMIT = 65536 };

/* Each client of such a load waits for its reply, thinks, and then sends the load's next call.
 * Records with the same time go out together; the times say nothing else. */
typedef struct Thinking {
    bool thinks;
    bool varies; /* exponentially, about `time` */
    Nanos time;
    Spells spells;
} Thinking;

typedef struct Plan {
    Load *const *loads;
    size_t load_count;
    uint32_t copies;           /* of each load, each in a folder of its own */
    uint32_t first_copy;       /* the number of the first, when other hosts play the rest */
    double speed;              /* traces' times are divided by it; SPEED_MAX ignores all times */
    const double *load_speeds; /* by load: a further factor of the speed; may be NULL */
    Nanos stagger;             /* each copy but the first starts at a random time up to this */
    Nanos max_gap;           /* longer idle stretches shrink to this, before scaling; 0: none do */
    Nanos warmup;            /* this much of each load's own time is played first, unmeasured */
    bool paces_warmup;       /* at `speed` too; or else at full speed */
    Nanos full_speed_warmup; /* in place of `warmup`: so long on the clock */
    Nanos duration;          /* of the measurement, on the clock; 0: until the loads end */
    Nanos grace;             /* calls that are due may still go out this long after `duration` */
    bool no_padding;         /* folders hold only the names that the traces show */
    struct Round *rounds;    /* by load, if they are played again and again; else NULL */
    bool twins;              /* each copy has two trees, on which the rounds take turns */
    Order order;
    Pace pace;
    const Thinking *thinking; /* by load; NULL unless some load thinks */
    bool ends_idle;           /* it lasts for its `duration`, though its last call may be earlier */
    uint64_t seed;
} Plan;

/* Of one pass over the loads, in all copies. */
static inline uint64_t plan_calls(const Plan *plan)
{
    uint64_t calls = 0;
    for (size_t i = 0; i < plan->load_count; i++)
        calls += plan->loads[i]->calls * plan->copies;
    return calls;
}

static inline bool plan_has(const Plan *plan, LoadKind kind)
{
    for (size_t i = 0; i < plan->load_count; i++)
        if (plan->loads[i]->kind == kind)
            return true;
    return false;
}

/* What the load's times are divided by. A workload makes them for the clock in the first place. */
static inline double plan_speed_of(const Plan *plan, size_t load)
{
    if (plan->speed == SPEED_MAX || (plan->loads && plan->loads[load]->kind == LOAD_WORKLOAD))
        return 1;
    return plan->speed * (plan->load_speeds ? plan->load_speeds[load] : 1);
}

/* When the measurement is cut off; 0 for never. */
static inline Nanos plan_time_limit(const Plan *plan)
{
    return plan->duration > 0 ? plan->duration + plan->grace : 0;
}

static inline Nanos plan_longest_load(const Plan *plan)
{
    Nanos longest = 0;
    for (size_t i = 0; i < plan->load_count; i++)
        longest = MAX(longest, plan->loads[i]->duration);
    return longest;
}
