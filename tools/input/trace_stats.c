#include "tools/input/trace_stats.h"

#include "base/interrupt.h"

static void count(void *context, const Record *record)
{
    TraceStats *stats = context;
    TimelinePoint *point = timeline_at(&stats->timeline, record->time);
    uint64_t bytes = op_reads(record->op) || record->op == OP_WRITE ? record->done : 0;
    *(record->op == OP_WRITE ? &stats->bytes_written : &stats->bytes_read) += bytes;
    point->bytes += bytes;
    if (record->flags & RECORD_CHAINED)
        return;
    stats->errors[record->op] += record->status != NFS_OK;
    if (record->latency > 0)
        histogram_add(&stats->by_op[record->op], record->latency);
    if (op_is_side(record->op))
        return;
    point->ops++;
    point->latency_sum += MIN(record->latency, NEVER - point->latency_sum);
    point->latency_max = MAX(point->latency_max, record->latency);
    stats->by_client[record->client]++;
    stats->by_version[record->version]++;
    if (record->latency > 0)
        histogram_add(&stats->latency, record->latency);
}

bool trace_stats_place(const Plan *traces, Streams *streams, Error *error)
{
    const Plan plan = {traces->loads, traces->load_count, .copies = 1, .no_padding = true};
    return mixer_place(&plan, streams, error);
}

static Source *open_stream(const Stream *stream, const void *context, Error *error)
{
    (void)context;
    return stream->load->open_records(stream->load, 0, error);
}

bool trace_stats_visit(const Streams *streams, void (*visit)(void *context, const Record *record),
                       void *context, Error *error)
{
    Source *source = mixer_open(streams, open_stream, NULL, error);
    if (!source)
        return false;
    Next next;
    for (Record record;
         (next = source->next(source, &record, error)) == NEXT_ITEM && !interrupted();)
        if (!(record.flags & RECORD_REPAIR))
            visit(context, &record);
    source->close(source);
    return next == NEXT_END || (next == NEXT_ITEM && error_set(error, "interrupted"));
}

TraceStats *trace_stats_take(const Plan *traces, Error *error)
{
    TraceStats *stats = NEW(TraceStats);
    Streams streams;
    bool placed = trace_stats_place(traces, &streams, error);
    stats->by_client = memory_alloc(streams.clients, sizeof *stats->by_client);
    bool taken = placed && trace_stats_visit(&streams, count, stats, error);
    free(streams.items);
    if (taken)
        return stats;
    trace_stats_free(stats);
    return NULL;
}

bool trace_stats_simulate(TraceStats *stats, const Plan *traces, uint32_t window, Nanos latency,
                          Error *error)
{
    static const uint32_t usual_windows[] = {16, 64, 256, 1024, 4096, 16384};
    Nanos median = histogram_percentile(&stats->latency, 0.5);
    for (Order order = ORDER_OBJECT; order <= ORDER_CAPTURED; order++) {
        for (size_t i = 0; i < (window ? 1 : COUNT_OF(usual_windows)); i++) {
            Simulation simulation = {order, window ? window : usual_windows[i], latency,
                                     median ? median : MILLISECOND};
            if (!simulation_max_rate(traces, &simulation, error))
                return false;
            ARRAY_PUSH(&stats->simulations, simulation);
        }
    }
    return true;
}

void trace_stats_free(TraceStats *stats)
{
    if (!stats)
        return;
    ARRAY_FREE(&stats->simulations);
    free(stats->by_client);
    free(stats);
}
