#include "replay/schedule/filters.h"

/* How many of a stream's records had been kept when each of the latest was read. */
typedef struct KeptCounts {
    uint32_t *by_number; /* a ring that reaches a little past the horizon */
    uint32_t kept;
} KeptCounts;

enum { RING_SIZE = 2 * DEPENDENCY_HORIZON };

typedef struct ShardFilter {
    Filter filter;
    Shard shard;
    uint32_t dependencies[DEPENDENCY_LIMIT];
    uint32_t stream_count;
    KeptCounts streams[];
} ShardFilter;

static uint32_t kept_by(const KeptCounts *counts, uint64_t number)
{
    return counts->by_number[number % RING_SIZE];
}

/* A dependency on a record that is passed over is none: see division_audience. */
static void count_anew(ShardFilter *own, const KeptCounts *counts, Record *record)
{
    uint64_t number = record->number;
    uint32_t count = 0;
    for (uint32_t i = 0; i < record->dependency_count; i++) {
        uint32_t distance = record->dependencies[i];
        if (distance > 0 && distance < MIN(number, DEPENDENCY_HORIZON) &&
            kept_by(counts, number - distance) != kept_by(counts, number - distance - 1))
            own->dependencies[count++] = counts->kept - kept_by(counts, number - distance);
    }
    record->dependencies = own->dependencies;
    record->dependency_count = count;
    uint32_t barrier = record_barrier(record);
    record->barrier = barrier < number ? counts->kept - kept_by(counts, number - barrier) : 0;
}

static Next next_followed(Source *source, Record *record, Error *error)
{
    ShardFilter *own = CONTAINER_OF(source, ShardFilter, filter.source);
    Next next;
    while ((next = own->filter.inner->next(own->filter.inner, record, error)) == NEXT_ITEM) {
        KeptCounts *counts = &own->streams[record->stream];
        bool follows = shard_follows(own->shard, record);
        counts->by_number[record->number % RING_SIZE] = counts->kept += follows;
        if (!follows)
            continue;
        shard_mark_placeholder(own->shard, record);
        count_anew(own, counts, record);
        break;
    }
    return next;
}

static void close_filter(Source *source)
{
    ShardFilter *own = CONTAINER_OF(source, ShardFilter, filter.source);
    for (uint32_t i = 0; i < own->stream_count; i++)
        free(own->streams[i].by_number);
    filter_close(source);
}

Source *filter_shard(Source *mixed, Shard shard, uint32_t streams)
{
    ShardFilter *own = memory_alloc(1, sizeof *own + streams * sizeof(KeptCounts));
    own->filter = (Filter){{next_followed, close_filter}, mixed};
    own->shard = shard;
    own->stream_count = streams;
    for (uint32_t i = 0; i < streams; i++)
        own->streams[i].by_number = memory_alloc(RING_SIZE, sizeof(uint32_t));
    return &own->filter.source;
}
