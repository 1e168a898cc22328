/* What a run plays, and how it is scaled in time and space. */
#pragma once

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

typedef struct Plan {
    Load *const *loads;
    size_t load_count;
    uint32_t copies;         /* of each load, each in a folder of its own */
    uint32_t first_copy;     /* the number of the first, when other hosts play the rest */
    double speed;            /* records' times are divided by it; SPEED_MAX ignores them */
    Nanos stagger;           /* each copy but the first starts at a random time up to this */
    Nanos max_gap;           /* longer idle stretches shrink to this, before scaling; 0: none do */
    Nanos warmup;            /* this much of each load's own time is played first, unmeasured */
    bool paces_warmup;       /* at `speed` too; or else at full speed */
    Nanos full_speed_warmup; /* in place of `warmup`: so long on the clock */
    Nanos duration;          /* of the measurement, on the clock; 0: until the loads end */
    bool no_padding;         /* folders hold only the names that the traces show */
    struct Round *rounds;    /* by load, if they are played again and again; else NULL */
    bool twins;              /* each copy has two trees, on which the rounds take turns */
    Order order;
    Pace pace;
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
