#include "replay/schedule/clock.h"

#include "replay/schedule/filters.h"
#include "replay/schedule/loop.h"

typedef struct Opening {
    Shard shard;
    const Plan *plan;
} Opening;

Source *clock_open_stream(const Stream *stream, const Plan *plan, Error *error)
{
    Source *source = stream->round ? loop_open(stream, plan, error)
                                   : stream->load->open_records(stream->load, stream->copy, error);
    if (!source)
        return NULL;
    if (plan->order == ORDER_CAPTURED && !stream->round)
        source = filter_captured_order(source);
    return filter_timing(source, plan, stream);
}

static Source *open_if_read(const Stream *stream, const void *context, Error *error)
{
    const Opening *opening = context;
    const Thinking *thinking = opening->plan->thinking;
    if (shard_reads(opening->shard, stream) && !(thinking && thinking[stream->load_index].thinks))
        return clock_open_stream(stream, opening->plan, error);
    return mixer_no_records();
}

/* The shard's filter comes after the mixer, so that all shards see their records in one order. With
 * two orders, each of two shards could fill its window with what waits for the other. */
bool clock_schedule(Schedule *schedule, const Plan *plan, const Streams *streams, Error *error)
{
    Source *mixed = mixer_open(streams, open_if_read, &(Opening){schedule->shard, plan}, error);
    schedule->records = mixed && shard_shares(schedule->shard)
                            ? filter_shard(mixed, schedule->shard, streams->count)
                            : mixed;
    schedule->rules.by_locks |= plan->order == ORDER_OBJECT;
    schedule->rules.by_dependencies = plan->order != ORDER_OBJECT || plan->twins;
    schedule->timed_warmup = plan->paces_warmup;
    return mixed != NULL;
}
