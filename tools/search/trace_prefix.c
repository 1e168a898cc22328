#include "tools/search/trace_prefix.h"

#include "base/memory.h"

typedef struct Reader {
    Source source;
    Source *whole;
    Nanos warmup;
    uint64_t calls_left;
} Reader;

static Next next_record(Source *source, Record *record, Error *error)
{
    Reader *reader = CONTAINER_OF(source, Reader, source);
    Next next = reader->whole->next(reader->whole, record, error);
    if (next != NEXT_ITEM || (record->flags & RECORD_CHAINED))
        return next;
    if (reader->calls_left == 0)
        return NEXT_END;
    reader->calls_left -= record->time >= reader->warmup && !(record->flags & RECORD_REPAIR);
    return NEXT_ITEM;
}

static void close_records(Source *source)
{
    Reader *reader = CONTAINER_OF(source, Reader, source);
    reader->whole->close(reader->whole);
    free(reader);
}

static Source *open_records(Load *load, uint32_t copy, Error *error)
{
    const TracePrefix *prefix = CONTAINER_OF(load, TracePrefix, load);
    Source *whole = prefix->whole->open_records(prefix->whole, copy, error);
    if (!whole)
        return NULL;
    Reader *reader = NEW(Reader);
    *reader = (Reader){
        {.next = next_record, .close = close_records}, whole, prefix->warmup, prefix->calls};
    return &reader->source;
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
