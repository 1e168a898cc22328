#include "replay/schedule/division.h"

typedef struct Opening {
    Shard shard;
    const Plan *plan;
} Opening;

/* How many of a stream's records had been kept when each of the latest was read. */
typedef struct KeptCounts {
    uint32_t *by_number; /* a ring that reaches a little past the horizon */
    uint32_t kept;
} KeptCounts;

enum { RING_SIZE = 2 * DEPENDENCY_HORIZON };

typedef struct Sieve {
    Filter filter;
    Shard shard;
    uint32_t dependencies[DEPENDENCY_LIMIT];
    uint32_t stream_count;
    KeptCounts streams[];
} Sieve;

static Next give_nothing(Source *source, Record *record, Error *error)
{
    (void)source, (void)record, (void)error;
    return NEXT_END;
}

static Source *open_if_read(const Stream *stream, const void *context, Error *error)
{
    const Opening *opening = context;
    if (shard_reads(opening->shard, stream))
        return mixer_open_planned(stream, opening->plan, error);
    Source *empty = NEW(Source);
    *empty = (Source){give_nothing, source_free};
    return empty;
}

static uint32_t kept_by(const KeptCounts *counts, uint64_t number)
{
    return counts->by_number[number % RING_SIZE];
}

/* A dependency on a record that is passed over is none: see division_audience. */
static void count_anew(Sieve *sieve, const KeptCounts *counts, Record *record)
{
    uint64_t number = record->number;
    uint32_t count = 0;
    for (uint32_t i = 0; i < record->dependency_count; i++) {
        uint32_t distance = record->dependencies[i];
        if (distance > 0 && distance < MIN(number, DEPENDENCY_HORIZON) &&
            kept_by(counts, number - distance) != kept_by(counts, number - distance - 1))
            sieve->dependencies[count++] = counts->kept - kept_by(counts, number - distance);
    }
    record->dependencies = sieve->dependencies;
    record->dependency_count = count;
    uint32_t barrier = record_barrier(record);
    record->barrier = barrier < number ? counts->kept - kept_by(counts, number - barrier) : 0;
}

static Next next_followed(Source *source, Record *record, Error *error)
{
    Sieve *sieve = CONTAINER_OF(source, Sieve, filter.source);
    Next next;
    while ((next = sieve->filter.inner->next(sieve->filter.inner, record, error)) == NEXT_ITEM) {
        KeptCounts *counts = &sieve->streams[record->stream];
        bool follows = shard_follows(sieve->shard, record);
        counts->by_number[record->number % RING_SIZE] = counts->kept += follows;
        if (!follows)
            continue;
        if (!shard_has_client(sieve->shard, record->client))
            record->flags = (record->flags & ~(uint32_t)RECORD_CHAINED) | RECORD_ELSEWHERE;
        count_anew(sieve, counts, record);
        break;
    }
    return next;
}

static void close_sieve(Source *source)
{
    Sieve *sieve = CONTAINER_OF(source, Sieve, filter.source);
    for (uint32_t i = 0; i < sieve->stream_count; i++)
        free(sieve->streams[i].by_number);
    filter_close(source);
}

/* The sieve comes after the mixer, so that all shards see their records in one order. With two
 * orders, each of two shards could fill its window with what waits for the other. */
Source *shard_open_source(Shard shard, const Streams *streams, const Plan *plan, Error *error)
{
    Source *mixed = mixer_open(streams, open_if_read, &(Opening){shard, plan}, error);
    if (!mixed || !shard_shares(shard))
        return mixed;
    Sieve *sieve = memory_alloc(1, sizeof *sieve + streams->count * sizeof(KeptCounts));
    sieve->filter = (Filter){{next_followed, close_sieve}, mixed};
    sieve->shard = shard;
    sieve->stream_count = streams->count;
    for (uint32_t i = 0; i < streams->count; i++)
        sieve->streams[i].by_number = memory_alloc(RING_SIZE, sizeof(uint32_t));
    return &sieve->filter.source;
}
