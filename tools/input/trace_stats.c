#include "tools/input/trace_stats.h"

#include "base/interrupt.h"

static void count(Survey *survey, const Record *record)
{
    TimelinePoint *point = timeline_at(&survey->timeline, record->time);
    uint64_t bytes = op_reads(record->op) || record->op == OP_WRITE ? record->done : 0;
    *(record->op == OP_WRITE ? &survey->bytes_written : &survey->bytes_read) += bytes;
    point->bytes += bytes;
    if (record->flags & RECORD_CHAINED)
        return;
    point->ops++;
    point->latency_sum += MIN(record->latency, NEVER - point->latency_sum);
    point->latency_max = MAX(point->latency_max, record->latency);
    survey->by_client[record->client]++;
    survey->by_version[record->version]++;
    survey->errors[record->op] += record->status != NFS_OK;
    if (record->latency > 0) {
        histogram_add(&survey->latency, record->latency);
        histogram_add(&survey->by_op[record->op], record->latency);
    }
}

Survey *survey_take(Trace *trace, Error *error)
{
    Survey *survey = NEW(Survey);
    survey->by_client = memory_alloc(trace->load.clients, sizeof *survey->by_client);
    Source *source = trace->load.open_records(&trace->load, 0, error);
    Next next;
    for (Record record;
         (next = source->next(source, &record, error)) == NEXT_ITEM && !interrupted();)
        if (!(record.flags & RECORD_REPAIR))
            count(survey, &record);
    source->close(source);
    if (next == NEXT_END)
        return survey;
    if (next == NEXT_ITEM)
        error_set(error, "interrupted");
    survey_free(survey);
    return NULL;
}

bool survey_simulate(Survey *survey, Trace *trace, uint32_t window, Nanos latency, Error *error)
{
    static const uint32_t usual_windows[] = {16, 64, 256, 1024, 4096, 16384};
    Nanos median = histogram_percentile(&survey->latency, 0.5);
    for (Order order = ORDER_OBJECT; order <= ORDER_CAPTURED; order++) {
        for (size_t i = 0; i < (window ? 1 : COUNT_OF(usual_windows)); i++) {
            Simulation simulation = {order, window ? window : usual_windows[i], latency,
                                     median ? median : MILLISECOND};
            if (!simulate(&trace->load, &simulation, error))
                return false;
            ARRAY_PUSH(&survey->simulations, simulation);
        }
    }
    return true;
}

void survey_free(Survey *survey)
{
    if (!survey)
        return;
    ARRAY_FREE(&survey->simulations);
    free(survey->by_client);
    free(survey);
}
