#include "replay/schedule/filters.h"

typedef struct Timing {
    Filter filter;
    const Plan *plan;
    Nanos max_gap; /* 0 for a loop, whose rounds have been through this already */
    double speed;
    Nanos delay;
    Nanos end;      /* of a trace that is played beside workloads, which end by themselves */
    Nanos previous; /* in the load's own time */
    Nanos left_out; /* the warm-up, and what gaps were shortened by */
    bool measuring;
} Timing;

static Next next(Source *source, Record *record, Error *error)
{
    Timing *timing = CONTAINER_OF(source, Timing, filter.source);
    const Plan *plan = timing->plan;
    Next next = timing->filter.inner->next(timing->filter.inner, record, error);
    if (next != NEXT_ITEM)
        return next;
    record->traced_time = record->time - plan->warmup;
    /* Calls that raced are stored in the order that they ran in, not that of their times. */
    Nanos time = MAX(record->time, timing->previous);
    bool warms = !timing->measuring && (time < plan->warmup || (record->flags & RECORD_UNMEASURED));
    record->flags |= warms ? RECORD_UNMEASURED : 0;
    if (!warms && !timing->measuring)
        timing->left_out = timing->previous = MAX(timing->previous, plan->warmup);
    timing->measuring = !warms;
    if (timing->max_gap > 0 && time - timing->previous > timing->max_gap)
        timing->left_out += time - timing->previous - timing->max_gap;
    timing->previous = time;
    double scaled = (double)(time - timing->left_out) / timing->speed;
    record->time = (Nanos)MIN(scaled + (double)timing->delay, (double)NEVER);
    return !warms && record->time > timing->end ? NEXT_END : NEXT_ITEM;
}

Source *filter_timing(Source *source, const Plan *plan, const Stream *stream)
{
    bool is_workload = stream->load->kind == LOAD_WORKLOAD;
    Timing *timing = NEW(Timing);
    *timing = (Timing){{{next, filter_close}, source},
                       plan,
                       plan->rounds || is_workload ? 0 : plan->max_gap,
                       plan_speed_of(plan, stream->load_index),
                       mixer_stagger(stream, plan),
                       plan->grace > 0 && !is_workload ? plan->duration : NEVER};
    return &timing->filter.source;
}
