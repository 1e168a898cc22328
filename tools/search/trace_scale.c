#include "tools/search/trace_scale.h"

#include <math.h>

#include "base/interrupt.h"
#include "base/text.h"

enum { MILESTONE_SPACING = 256 }; /* each is this fraction of the calls after the one before */

/* The calls so far end one average gap after the last of them, or at the next if that is sooner. */
static void add_milestone(TraceScale *scale, Nanos last, Nanos next)
{
    Nanos end = MIN(last + last / (Nanos)scale->calls, next);
    ARRAY_PUSH(&scale->milestones, (Milestone){scale->calls, MAX(end, 1)});
}

static Next read_records(TraceScale *scale, Source *source, const Plan *plan, Error *error)
{
    Nanos traced = 0;
    Nanos now = 0; /* from the end of the warm-up, with the gaps shrunk */
    Nanos last_call = 0;
    uint64_t next_milestone = 1;
    Record record;
    Next next;
    while ((next = source->next(source, &record, error)) == NEXT_ITEM && !interrupted()) {
        if (record.time < plan->warmup)
            continue;
        Nanos gap = MAX(record.time - MAX(traced, plan->warmup), 0);
        now += plan->max_gap > 0 ? MIN(gap, plan->max_gap) : gap;
        traced = MAX(traced, record.time);
        if (!record_is_call(&record))
            continue;
        if (scale->calls == next_milestone) {
            add_milestone(scale, last_call, now);
            next_milestone += 1 + next_milestone / MILESTONE_SPACING;
        }
        scale->calls++;
        last_call = now;
    }
    if (scale->calls > 0)
        add_milestone(scale, last_call, NEVER);
    return next;
}

bool trace_scale_read(TraceScale *scale, const Plan *plan, Error *error)
{
    Load *load = plan->loads[0];
    Source *source = load->open_records(load, 0, error);
    if (!source)
        return false;
    Next next = read_records(scale, source, plan, error);
    source->close(source);
    if (next == NEXT_END && scale->calls == 0)
        return error_set(error, "%s has no calls%s", text_safe(load->name).text,
                         plan->warmup > 0 ? " after the warm-up" : "");
    return next == NEXT_END;
}

uint64_t trace_scale_apply(const TraceScale *scale, double rate, Nanos duration, Plan *plan)
{
    double wanted = rate * clock_seconds(duration) / plan->copies;
    const Milestone *milestone = scale->milestones.items;
    while ((double)milestone->calls + 0.5 < wanted && milestone->calls < scale->calls)
        milestone++;
    double seconds = (double)milestone->calls * plan->copies / rate;
    plan->duration = llround(seconds * (double)SECOND);
    plan->speed = clock_seconds(milestone->time) / seconds;
    return milestone->calls;
}

uint64_t trace_scale_calls_within(const TraceScale *scale, Nanos time)
{
    uint64_t calls = 1;
    ARRAY_EACH(milestone, &scale->milestones)
        calls = milestone->time <= time ? milestone->calls : calls;
    return calls;
}

void trace_scale_free(TraceScale *scale)
{
    ARRAY_FREE(&scale->milestones);
}
