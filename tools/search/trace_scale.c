#include "tools/search/trace_scale.h"

#include <math.h>

#include "base/interrupt.h"
#include "base/text.h"

static Next read_records(TraceScale *scale, Source *source, const Plan *plan, Error *error)
{
    Nanos traced = 0;
    Nanos now = 0; /* from the end of the warm-up, with the gaps shrunk */
    Nanos last_call = 0;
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
        scale->calls++;
        last_call = now;
    }
    /* It ends one average gap after its last call. */
    scale->length = MAX(last_call + last_call / (Nanos)MAX(scale->calls, 1), now + 1);
    return next;
}

static bool read_load(TraceScale *scale, Load *load, const Plan *plan, Error *error)
{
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

bool trace_scale_read(TraceScale *scale, const Plan *plan, double *speeds, Error *error)
{
    *scale = (TraceScale){0};
    for (size_t i = 0; i < plan->load_count; i++) {
        TraceScale one = {0};
        if (!plan->loads[i])
            continue;
        if (!read_load(&one, plan->loads[i], plan, error))
            return false;
        scale->calls += one.calls;
        scale->length = MAX(scale->length, one.length);
        if (speeds)
            speeds[i] = (double)one.length;
    }
    for (size_t i = 0; speeds && i < plan->load_count; i++)
        speeds[i] /= (double)scale->length;
    return true;
}

void trace_scale_apply(const TraceScale *scale, double rate, Plan *plan)
{
    double seconds = (double)scale->calls * plan->copies / rate;
    plan->duration = (Nanos)fmin(round(seconds * (double)SECOND), (double)NEVER);
    plan->speed = clock_seconds(scale->length) / seconds;
}
