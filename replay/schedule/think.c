#include "replay/schedule/think.h"

#include <math.h>

#include "base/heap.h"
#include "base/random.h"

/* A client's ticket is 1 + its number. */
#define CLOCK_TICKET UINT32_MAX
enum { LONGEST_CALL = 64 /* records */ };

/* A source, read one record ahead. */
typedef struct ReadAhead {
    Source *source;
    Record next;
    Next state;
    uint64_t count;
} ReadAhead;

typedef struct Client {
    const Thinking *thinking; /* NULL for one that does not think, or is another shard's */
    uint32_t stream;
    uint32_t unfinished; /* records */
} Client;

/* A record that outlasts the reading of the next. */
typedef struct HeldRecord {
    Record record;
    ARRAY(uint8_t) names;
} HeldRecord;

/* The records of one call, or all that one client sends together. */
typedef struct Batch {
    ARRAY(HeldRecord) held;
    size_t count;
    size_t given;
} Batch;

typedef struct Thinkers {
    Source source;
    const Plan *plan;
    const Streams *streams;
    Random random;
    ReadAhead clock;
    ReadAhead *readers; /* by stream; only those of thinking clients have a source */
    Client *clients;
    Heap due;         /* of clients, by when they have done thinking */
    uint32_t waiting; /* clients, for their replies */
    bool warming;
    Batch clock_call;   /* the clock's next */
    Batch client_calls; /* of `sender` */
    uint32_t sender;
    Batch *shown; /* by the last peek */
    bool has_failed;
    Error error;
} Thinkers;

static Thinkers *thinkers_of(Source *source)
{
    return CONTAINER_OF(source, Thinkers, source);
}

static void read_next(Thinkers *own, ReadAhead *reader)
{
    reader->state = reader->source->next(reader->source, &reader->next, &own->error);
    own->has_failed |= reader->state == NEXT_FAILED;
}

/* Moves the reader's next record to the batch. */
static Record *hold_next(Thinkers *own, ReadAhead *reader, Batch *batch)
{
    if (batch->count == batch->held.count)
        ARRAY_PUSH(&batch->held, (HeldRecord){0});
    HeldRecord *held = &batch->held.items[batch->count++];
    Record *record = &held->record;
    *record = reader->next;
    record->dependency_count = 0;
    ARRAY_RESERVE(&held->names, record->name.size + record->name2.size + 1);
    uint8_t *second = bytes_copy(held->names.items, record->name);
    bytes_copy(second, record->name2);
    record->name.data = held->names.items;
    record->name2.data = second;
    read_next(own, reader);
    return record;
}

static void read_clock_call(Thinkers *own)
{
    Batch *call = &own->clock_call;
    call->count = call->given = 0;
    while (own->clock.state == NEXT_ITEM &&
           (call->count == 0 ||
            ((own->clock.next.flags & RECORD_CHAINED) && call->count < LONGEST_CALL)))
        hold_next(own, &own->clock, call);
}

static void read_client_calls(Thinkers *own)
{
    const HeapItem first = heap_pop(&own->due);
    own->sender = (uint32_t)first.value;
    Client *client = &own->clients[own->sender];
    ReadAhead *reader = &own->readers[client->stream];
    Batch *calls = &own->client_calls;
    calls->count = calls->given = 0;
    for (Nanos time = reader->next.time; reader->state == NEXT_ITEM && reader->next.time == time;) {
        Record *record = hold_next(own, reader, calls);
        mixer_renumber(own->streams, client->stream, record);
        /* An open or a lock stays with the client that holds it. */
        record->client = op_changes_state(record->op) ? record->client : own->sender;
        record->number = ++reader->count;
        record->time = first.key;
        record->flags |= own->warming ? RECORD_UNMEASURED : 0;
    }
    client->unfinished = (uint32_t)calls->count;
    own->waiting++;
}

/* The client's next call is due once it has thought for that share of its time, and in a spell. */
static void think(Thinkers *own, uint32_t client, Nanos now, double share)
{
    const Plan *plan = own->plan;
    const Thinking *thinking = own->clients[client].thinking;
    Nanos lead = own->warming ? plan->warmup : 0;
    Nanos time = now - lead + (Nanos)(share * (double)thinking->time);
    time = spells_clock_time(thinking->spells, spells_busy_time(thinking->spells, time));
    if (time < (own->warming ? 0 : plan->duration))
        heap_push(&own->due, time + lead, client);
}

/* The clients start at even steps through one think time, or all would send at once. */
static void start_clients(Thinkers *own)
{
    for (uint32_t client = 0; client < own->streams->clients; client++)
        if (own->clients[client].thinking)
            think(own, client, 0, (double)(client * GOLDEN_RATIO_64 >> 11) * 0x1p-53);
}

static Upcoming peek_clients(const Thinkers *own)
{
    const Batch *calls = &own->client_calls;
    if (calls->given < calls->count)
        return (Upcoming){SUPPLY_READY, own->warming, calls->held.items[0].record.time, 1,
                          own->sender + 1};
    if (own->due.count > 0 && !own->has_failed)
        return (Upcoming){SUPPLY_READY, own->warming, own->due.items[0].key, 1,
                          (uint32_t)own->due.items[0].value + 1};
    return (Upcoming){own->waiting > 0 ? SUPPLY_WAITING : SUPPLY_ENDED, own->warming};
}

static Upcoming peek_clock(Thinkers *own)
{
    const Batch *call = &own->clock_call;
    if (call->given == call->count)
        read_clock_call(own);
    if (call->count == 0)
        return (Upcoming){SUPPLY_ENDED};
    const Record *first = &call->held.items[0].record;
    return (Upcoming){SUPPLY_READY, first->flags & RECORD_UNMEASURED, first->time,
                      (uint32_t)call->count, CLOCK_TICKET};
}

static Upcoming peek(Source *source, Nanos now)
{
    (void)now;
    Thinkers *own = thinkers_of(source);
    const Upcoming clock = peek_clock(own);
    if (own->warming && !clock.warming && peek_clients(own).supply == SUPPLY_ENDED) {
        own->warming = false;
        start_clients(own);
    }
    const Upcoming client = peek_clients(own);
    bool by_clock = clock.supply == SUPPLY_READY && clock.warming == own->warming &&
                    (client.supply != SUPPLY_READY || clock.time <= client.time);
    own->shown = by_clock ? &own->clock_call : &own->client_calls;
    return by_clock ? clock : client;
}

/* Only for the records that `peek` showed. */
static Next next(Source *source, Record *record, Error *error)
{
    (void)error;
    Thinkers *own = thinkers_of(source);
    if (own->shown->given == own->shown->count)
        read_client_calls(own);
    *record = own->shown->held.items[own->shown->given++].record;
    return NEXT_ITEM;
}

/* Also tells of a failure to read ahead, which `peek` cannot. */
static bool finish(Source *source, uint32_t ticket, Nanos now, bool answered, Error *error)
{
    (void)answered;
    Thinkers *own = thinkers_of(source);
    if (ticket != CLOCK_TICKET && --own->clients[ticket - 1].unfinished == 0) {
        bool varies = own->clients[ticket - 1].thinking->varies;
        own->waiting--;
        think(own, ticket - 1, now, varies ? -log1p(-random_unit(&own->random)) : 1);
    }
    if (own->has_failed)
        *error = own->error;
    return !own->has_failed;
}

static void report(Source *source, Result *result)
{
    const Plan *plan = thinkers_of(source)->plan;
    result->paced = true;
    for (size_t i = 0; i < plan->load_count; i++)
        result->paced &= plan->thinking[i].thinks;
}

static void free_batch(Batch *batch)
{
    ARRAY_EACH(held, &batch->held)
        ARRAY_FREE(&held->names);
    ARRAY_FREE(&batch->held);
}

static void close_thinkers(Source *source)
{
    Thinkers *own = thinkers_of(source);
    own->clock.source->close(own->clock.source);
    for (uint32_t i = 0; i < own->streams->count; i++)
        if (own->readers[i].source)
            own->readers[i].source->close(own->readers[i].source);
    free_batch(&own->clock_call);
    free_batch(&own->client_calls);
    ARRAY_FREE(&own->due);
    free(own->readers);
    free(own->clients);
    free(own);
}

static void open_stream(Thinkers *own, uint32_t index)
{
    const Stream *stream = &own->streams->items[index];
    ReadAhead *reader = &own->readers[index];
    reader->source = stream->load->open_records(stream->load, stream->copy, &own->error);
    own->has_failed |= !reader->source;
    if (reader->source)
        read_next(own, reader);
    for (uint32_t i = 0; i < stream->load->clients; i++)
        own->clients[stream->client_base + i] =
            (Client){&own->plan->thinking[stream->load_index], index};
}

bool think_add(Schedule *schedule, const Plan *plan, const Streams *streams, Error *error)
{
    Thinkers *own = NEW(Thinkers);
    *own = (Thinkers){
        {next, close_thinkers},
        plan,
        streams,
        random_seeded(hash_pair(plan->seed, hash_pair(plan->first_copy, schedule->shard.number))),
        {schedule->records},
        memory_alloc(streams->count, sizeof(ReadAhead)),
        memory_alloc(streams->clients, sizeof(Client)),
        .warming = true};
    schedule->records = &own->source;
    schedule->peek = peek;
    schedule->finish = finish;
    schedule->report = report;
    schedule->calls = 0;
    read_next(own, &own->clock);
    for (uint32_t i = 0; i < streams->count; i++)
        if (plan->thinking[streams->items[i].load_index].thinks &&
            shard_reads(schedule->shard, &streams->items[i]))
            open_stream(own, i);
    start_clients(own);
    if (own->has_failed)
        *error = own->error;
    return !own->has_failed;
}
