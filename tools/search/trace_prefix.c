#include "tools/search/trace_scale.h"

typedef struct Reader {
    Filter filter;
    Nanos warmup;
    uint64_t calls_left;
} Reader;

static Next next_record(Source *source, Record *record, Error *error)
{
    Reader *reader = CONTAINER_OF(source, Reader, filter.source);
    Next next = reader->filter.inner->next(reader->filter.inner, record, error);
    if (next != NEXT_ITEM || (record->flags & RECORD_CHAINED))
        return next;
    if (reader->calls_left == 0)
        return NEXT_END;
    reader->calls_left -= record->time >= reader->warmup && record_is_call(record);
    return NEXT_ITEM;
}

static Source *open_records(Load *load, uint32_t copy, Error *error)
{
    const TracePrefix *prefix = CONTAINER_OF(load, TracePrefix, load);
    Source *whole = prefix->whole->open_records(prefix->whole, copy, error);
    if (!whole)
        return NULL;
    Reader *reader = NEW(Reader);
    *reader = (Reader){{{next_record, filter_close}, whole}, prefix->warmup, prefix->calls};
    return &reader->filter.source;
}

static EntrySource *open_map(Load *load, uint32_t copy, Error *error)
{
    Load *whole = CONTAINER_OF(load, TracePrefix, load)->whole;
    return whole->open_map(whole, copy, error);
}

TracePrefix trace_prefix_of(Load *whole, Nanos warmup, uint64_t calls)
{
    TracePrefix prefix = {*whole, whole, warmup, calls};
    prefix.load.open_map = open_map;
    prefix.load.open_records = open_records;
    prefix.load.close = NULL;
    return prefix;
}
