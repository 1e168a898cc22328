#include "replay/schedule/division.h"

#include "base/heap.h"
#include "base/interrupt.h"
#include "traceformat/conflict.h"

typedef struct ObjectUsers {
    uint64_t users; /* a bit for each shard, as in an audience */
    uint64_t changers;
} ObjectUsers;

/* Clients that go to one shard together. */
typedef struct ClientGroup {
    uint64_t weight;
    uint32_t first_client;
    uint32_t clients;
} ClientGroup;

static int heaviest_first(const void *a, const void *b)
{
    const ClientGroup *first = a;
    const ClientGroup *second = b;
    if (first->weight != second->weight)
        return first->weight > second->weight ? -1 : 1;
    return first->first_client < second->first_client ? -1 : 1;
}

/* Each lot goes to the shard that has the least so far. */
static void assign(Division *division, ClientGroup *lots, size_t count, uint32_t clients)
{
    division->shard_of = memory_alloc(clients, sizeof(uint32_t));
    division->lane_of = memory_alloc(clients, sizeof(uint32_t));
    division->call_counts = memory_alloc(division->shards, sizeof(uint64_t));
    qsort(lots, count, sizeof *lots, heaviest_first);
    Heap loads = {0};
    for (uint32_t shard = 0; shard < division->shards; shard++)
        heap_push(&loads, (int64_t)shard - division->shards, shard);
    for (const ClientGroup *lot = lots; lot < lots + count && loads.count > 0; lot++) {
        for (uint32_t i = 0; i < lot->clients; i++)
            division->shard_of[lot->first_client + i] = (uint32_t)loads.items[0].value;
        division->call_counts[loads.items[0].value] += lot->weight;
        heap_rekey_first(&loads, MAX(loads.items[0].key, 0) +
                                     (int64_t)MIN(lot->weight, UINT32_MAX * UINT64_C(256)) + 1);
    }
    ARRAY_FREE(&loads);
    uint32_t *lanes = memory_alloc(division->shards, sizeof *lanes);
    for (uint32_t client = 0; client < clients; client++)
        division->lane_of[client] = lanes[division->shard_of[client]]++;
    free(lanes);
}

void division_by_copies(Division *division, const Streams *streams, uint32_t shards)
{
    *division = (Division){shards};
    ClientGroup *lots = memory_alloc(streams->count, sizeof *lots);
    size_t count = 0;
    for (uint32_t i = 0; i < streams->count; i++) {
        const Stream *stream = &streams->items[i];
        if (!stream->is_twin)
            lots[count++] =
                (ClientGroup){stream->load->calls, stream->client_base, stream->load->clients};
    }
    assign(division, lots, count, streams->clients);
    free(lots);
}

static void note_uses(Division *division, const Record *record)
{
    Claim claims[CLAIM_LIMIT];
    uint64_t shard = UINT64_C(1) << division->shard_of[record->client] % 64;
    for (size_t i = record_claims(record, CLAIM_PLAINLY, claims); i-- > 0;) {
        ObjectUsers *users = sparse_at(&division->objects, claims[i].object);
        users->users |= shard;
        users->changers |= claims[i].exclusive ? shard : 0;
    }
}

static Source *open_as_is(const Stream *stream, const void *context, Error *error)
{
    (void)context;
    return stream->load->open_records(stream->load, stream->copy, error);
}

static Next next_unless_interrupted(Source *source, Record *record, Error *error)
{
    if (!source || (interrupted() && !error_set(error, "interrupted")))
        return NEXT_FAILED;
    return source->next(source, record, error);
}

bool division_by_clients(Division *division, const Streams *streams, uint32_t shards,
                         bool tells_all, void (*see)(void *context, Record *record), void *context,
                         Error *error)
{
    *division = (Division){shards, true, tells_all, .objects = SPARSE_OF(ObjectUsers)};
    ClientGroup *lots = memory_alloc(streams->clients, sizeof *lots);
    for (uint32_t client = 0; client < streams->clients; client++)
        lots[client] = (ClientGroup){0, client, 1};
    Next next = NEXT_END;
    for (int pass = 0; pass < (tells_all ? 1 : 2) && next == NEXT_END; pass++) {
        Source *source = mixer_open(streams, open_as_is, NULL, error);
        for (Record record;
             (next = next_unless_interrupted(source, &record, error)) == NEXT_ITEM;) {
            if (pass == 0) {
                lots[record.client].weight++;
                see(context, &record);
            } else {
                note_uses(division, &record);
            }
        }
        if (source)
            source->close(source);
        if (pass == 0)
            assign(division, lots, streams->clients, streams->clients);
    }
    free(lots);
    return next == NEXT_END;
}

void division_free(Division *division)
{
    free(division->shard_of);
    free(division->lane_of);
    free(division->call_counts);
    sparse_free(&division->objects);
}

uint64_t division_audience(const Division *division, const Record *record)
{
    if (division->tells_all)
        return UINT64_MAX;
    Claim claims[CLAIM_LIMIT];
    uint64_t audience = 0;
    for (size_t i = record_claims(record, CLAIM_PLAINLY, claims); i-- > 0;) {
        const ObjectUsers *users = sparse_find(&division->objects, claims[i].object);
        audience |= !users ? 0 : claims[i].exclusive ? users->users : users->changers;
    }
    return audience;
}
