/* Who plays what, where several engines make one run, in one process or on many hosts. Each is a
 * shard, and has whole clients. Where the clients of one copy go to several shards, each shard
 * hears of the ends of those records that its own may have to wait for. */
#pragma once

#include "base/sparse.h"
#include "replay/load/mixer.h"

/* Every shard works out the same one, and nothing changes it afterwards. */
typedef struct Division {
    uint32_t shards;
    bool splits_copies;
    bool tells_all;        /* every shard hears of every record */
    uint32_t *shard_of;    /* by client, like the next */
    uint32_t *lane_of;     /* its place among its shard's clients */
    uint64_t *call_counts; /* by shard; of records, where copies are split */
    Sparse objects;        /* of ObjectUsers */
} Division;

typedef struct Shard {
    const Division *division; /* NULL for one that plays alone */
    uint32_t number;
} Shard;

/* Gives out whole copies. */
void division_by_copies(Division *division, const Streams *streams, uint32_t shards);
/* Gives out clients, which takes two passes over the records. `see` is shown each of them. Call
 * division_free whatever the outcome. */
bool division_by_clients(Division *division, const Streams *streams, uint32_t shards,
                         bool tells_all, void (*see)(void *context, Record *record), void *context,
                         Error *error);
void division_free(Division *division);

/* A bit for each shard that hears of the record; those 64 apart share one. */
uint64_t division_audience(const Division *division, const Record *record);

static inline bool audience_has(uint64_t audience, uint32_t shard)
{
    return audience >> shard % 64 & 1;
}

static inline bool shard_shares(Shard shard)
{
    return shard.division && shard.division->splits_copies;
}

static inline bool shard_has_client(Shard shard, uint32_t client)
{
    return !shard.division || shard.division->shard_of[client] == shard.number;
}

static inline bool shard_reads(Shard shard, const Stream *stream)
{
    return shard_shares(shard) || shard_has_client(shard, stream->client_base);
}

/* Whether it is the shard's own record, or one that it hears of. */
static inline bool shard_follows(Shard shard, const Record *record)
{
    return shard_has_client(shard, record->client) ||
           audience_has(division_audience(shard.division, record), shard.number);
}

/* Makes the record a placeholder, unless it is the shard's own. */
static inline void shard_mark_placeholder(Shard shard, Record *record)
{
    if (!shard_has_client(shard, record->client))
        record->flags = (record->flags & ~(uint32_t)RECORD_CHAINED) | RECORD_ELSEWHERE;
}
