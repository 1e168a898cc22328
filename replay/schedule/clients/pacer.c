#include "replay/schedule/clients/pacer.h"

#include "base/hash.h"
#include "base/heap.h"

enum { WAITER_BUCKETS = 1 << 14 };

/* A call whose trigger is finished. Calls refer to each other by ticket: 1 + an index. */
typedef struct LiveCall {
    GraphCall call;
    uint32_t stream;
    uint32_t needs_met;
    uint32_t next; /* among the free, or the waiters in one bucket */
    Op op;
    Nanos due;
    Nanos taken;
    Nanos waited;      /* for other shards */
    CriticalPath path; /* up to its due time */
} LiveCall;

/* Which records of one copy are finished. */
typedef struct CopyProgress {
    uint64_t done;   /* all up to this one are */
    uint64_t *ahead; /* a bit for each later one, in a ring */
    uint64_t ring_bits;
    Heap at_barrier; /* calls that wait for `done` to reach their key */
} CopyProgress;

struct Pacer {
    const Streams *streams;
    const Plan *plan;
    Shard shard;
    PeerWaits peers;
    CallGraph *graphs;    /* by load */
    CopyProgress *copies; /* by stream */
    ARRAY(LiveCall *) calls;
    uint32_t first_free;
    uint32_t live;
    bool warming;
    Heap ready; /* by due time */
    CriticalPath critical;
    uint32_t waiters[WAITER_BUCKETS]; /* by the record that they wait for */
    Record records[GRAPH_PART_LIMIT];
};

/* What lets a call go on. */
typedef struct Release {
    Nanos time;
    Nanos lateness;           /* nfsplay's own, with which the finished call was taken */
    const CriticalPath *path; /* NULL for another shard's call */
} Release;

static LiveCall *call_of(const Pacer *pacer, uint32_t ticket)
{
    return pacer->calls.items[ticket - 1];
}

static uint64_t *word_of(const CopyProgress *copy, uint64_t number)
{
    return &copy->ahead[number % copy->ring_bits / 64];
}

static bool is_finished(const CopyProgress *copy, uint64_t number)
{
    return number <= copy->done ||
           (number - copy->done <= copy->ring_bits && (*word_of(copy, number) >> number % 64 & 1));
}

static uint32_t *waiters_for(Pacer *pacer, uint32_t stream, uint64_t number)
{
    return &pacer->waiters[(hash_mix(stream) + number) % WAITER_BUCKETS];
}

/* Our own lateness comes out of the think time, so that it does not add up along a strand. */
static void delay(const Pacer *pacer, LiveCall *live, const Release *release, Nanos traced_think)
{
    double speed = pacer->plan->speed;
    Nanos think = speed == SPEED_MAX ? 0 : (Nanos)MIN((double)traced_think / speed, (double)NEVER);
    Nanos due = MIN(release->time + MAX(think - release->lateness, 0), NEVER - 1);
    if (due <= live->due)
        return;
    Nanos waited = release->path ? 0 : MAX(due - think - live->due, 0);
    live->waited += waited;
    live->due = due;
    live->path = release->path ? *release->path : live->path;
    live->path.elsewhere += waited;
    live->path.thinking = MIN(live->path.thinking + think, NEVER);
}

/* Files the call under the next thing that it waits for. */
static void advance(Pacer *pacer, uint32_t ticket)
{
    LiveCall *live = call_of(pacer, ticket);
    CopyProgress *copy = &pacer->copies[live->stream];
    const uint64_t *needs = live->call.body.items;
    while (live->needs_met < live->call.need_count && is_finished(copy, needs[live->needs_met]))
        live->needs_met++;
    if (live->needs_met < live->call.need_count) {
        uint32_t *waiters = waiters_for(pacer, live->stream, needs[live->needs_met]);
        live->next = *waiters;
        *waiters = ticket;
    } else if (live->call.barrier > copy->done) {
        heap_push(&copy->at_barrier, (int64_t)live->call.barrier, ticket);
    } else {
        heap_push(&pacer->ready, live->due, ticket);
    }
}

static uint32_t new_call(Pacer *pacer)
{
    if (!pacer->first_free) {
        ARRAY_PUSH(&pacer->calls, NEW(LiveCall));
        pacer->first_free = (uint32_t)pacer->calls.count;
    }
    uint32_t ticket = pacer->first_free;
    pacer->first_free = call_of(pacer, ticket)->next;
    pacer->live++;
    return ticket;
}

static void free_call(Pacer *pacer, uint32_t ticket)
{
    call_of(pacer, ticket)->next = pacer->first_free;
    pacer->first_free = ticket;
    pacer->live--;
}

/* A call sets off only calls of its own client, so whole strands are left to their shards. */
static bool is_anothers(Pacer *pacer, uint32_t stream, const GraphCall *call)
{
    if (!shard_shares(pacer->shard))
        return false;
    call_graph_records(call, pacer->records);
    return !shard_has_client(pacer->shard,
                             pacer->streams->items[stream].client_base + pacer->records->client);
}

static bool set_off(Pacer *pacer, uint32_t stream, uint64_t first, const Release *release,
                    Error *error)
{
    const CallGraph *graph = &pacer->graphs[pacer->streams->items[stream].load_index];
    for (uint64_t number = first; number;) {
        uint32_t ticket = new_call(pacer);
        LiveCall *live = call_of(pacer, ticket);
        if (!call_graph_read(graph, number, &live->call, error))
            return false;
        number = live->call.next_sibling;
        if (is_anothers(pacer, stream, &live->call)) {
            free_call(pacer, ticket);
            continue;
        }
        live->stream = stream;
        live->needs_met = 0;
        live->waited = 0;
        live->due = -1;
        delay(pacer, live, release, live->call.think);
        advance(pacer, ticket);
    }
    return true;
}

static bool start_copies(Pacer *pacer, Error *error)
{
    for (uint32_t i = 0; i < pacer->streams->count; i++) {
        const Stream *stream = &pacer->streams->items[i];
        const CallGraph *graph = &pacer->graphs[stream->load_index];
        bool waits = !pacer->warming && pacer->plan->speed != SPEED_MAX;
        const CriticalPath path = {.thinking = waits ? mixer_stagger(stream, pacer->plan) : 0};
        if (shard_reads(pacer->shard, stream) &&
            !set_off(pacer, i, pacer->warming ? graph->first_warming : graph->first_measured,
                     &(Release){path.thinking, 0, &path}, error))
            return false;
    }
    return true;
}

static bool end_warm_up_if_over(Pacer *pacer, Error *error)
{
    if (!pacer->warming || pacer->live > 0)
        return true;
    pacer->warming = false;
    pacer->critical = (CriticalPath){0};
    return start_copies(pacer, error);
}

static void move_done_on(CopyProgress *copy)
{
    while (is_finished(copy, copy->done + 1)) {
        copy->done++;
        *word_of(copy, copy->done) &= ~(UINT64_C(1) << copy->done % 64);
    }
}

/* The records that the shard never hears of count as finished from the start. */
static bool pass_over_unheard(Pacer *pacer, uint32_t stream, Error *error)
{
    Load *load = pacer->streams->items[stream].load;
    CopyProgress *copy = &pacer->copies[stream];
    Source *source = load->open_records(load, 0, error);
    Next next = NEXT_FAILED;
    Record record;
    for (uint64_t number = 1; source && (next = source->next(source, &record, error)) == NEXT_ITEM;
         number++) {
        mixer_renumber(pacer->streams, stream, &record);
        *word_of(copy, number) |= (uint64_t)!shard_follows(pacer->shard, &record) << number % 64;
    }
    if (source)
        source->close(source);
    move_done_on(copy);
    return next == NEXT_END;
}

static bool open_copy(Pacer *pacer, uint32_t stream, Error *error)
{
    uint64_t records = pacer->graphs[pacer->streams->items[stream].load_index].records;
    bool shares = shard_shares(pacer->shard);
    uint64_t words = (shares ? records : MIN(records, GRAPH_LEAD_LIMIT)) / 64 + 2;
    pacer->copies[stream] = (CopyProgress){0, memory_alloc(words, sizeof(uint64_t)), 64 * words};
    return !shares || pass_over_unheard(pacer, stream, error);
}

Pacer *pacer_open(const Streams *streams, const Plan *plan, Shard shard, Error *error)
{
    Pacer *pacer = NEW(Pacer);
    pacer->streams = streams;
    pacer->plan = plan;
    pacer->shard = shard;
    pacer->warming = true;
    pacer->graphs = memory_alloc(plan->load_count, sizeof *pacer->graphs);
    pacer->copies = memory_alloc(streams->count, sizeof *pacer->copies);
    bool opened = true;
    for (size_t i = 0; opened && i < plan->load_count; i++)
        opened = call_graph_build(&pacer->graphs[i], plan->loads[i], plan, error);
    for (uint32_t i = 0; opened && i < streams->count; i++)
        opened = open_copy(pacer, i, error);
    if (opened && start_copies(pacer, error) && end_warm_up_if_over(pacer, error))
        return pacer;
    pacer_close(pacer);
    return NULL;
}

void pacer_close(Pacer *pacer)
{
    if (!pacer)
        return;
    for (size_t i = 0; i < pacer->plan->load_count; i++)
        call_graph_close(&pacer->graphs[i]);
    for (uint32_t i = 0; i < pacer->streams->count; i++) {
        free(pacer->copies[i].ahead);
        ARRAY_FREE(&pacer->copies[i].at_barrier);
    }
    ARRAY_EACH(live, &pacer->calls) {
        ARRAY_FREE(&(*live)->call.body);
        free(*live);
    }
    ARRAY_FREE(&pacer->calls);
    ARRAY_FREE(&pacer->ready);
    free(pacer->graphs);
    free(pacer->copies);
    free(pacer);
}

bool pacer_is_done(const Pacer *pacer)
{
    return pacer->live == 0;
}

bool pacer_is_warming(const Pacer *pacer)
{
    return pacer->warming;
}

Nanos pacer_next_due(const Pacer *pacer)
{
    return pacer->ready.count > 0 ? pacer->ready.items[0].key : NEVER;
}

PacedCall pacer_take(Pacer *pacer, Nanos now)
{
    static const uint32_t the_one_before = 1;
    uint32_t ticket = (uint32_t)heap_pop(&pacer->ready).value;
    LiveCall *live = call_of(pacer, ticket);
    call_graph_records(&live->call, pacer->records);
    live->op = pacer->records[0].op;
    live->taken = MAX(now, live->due);
    pacer->peers.calls += live->waited > 0;
    pacer->peers.waited += (double)live->waited;
    for (uint32_t i = 0; i < live->call.part_count; i++) {
        Record *record = &pacer->records[i];
        mixer_renumber(pacer->streams, live->stream, record);
        record->number = live->call.number + i;
        record->traced_time = record->time;
        record->time = live->due;
        record->dependencies = &the_one_before;
        record->dependency_count = i > 0;
    }
    return (PacedCall){ticket, live->call.part_count, pacer->records};
}

static void wake_waiters(Pacer *pacer, uint32_t stream, uint64_t number, const Release *release)
{
    uint32_t *waiters = waiters_for(pacer, stream, number);
    uint32_t ticket = *waiters;
    for (*waiters = 0; ticket;) {
        LiveCall *live = call_of(pacer, ticket);
        uint32_t next = live->next;
        if (live->stream == stream && live->call.body.items[live->needs_met] == number)
            delay(pacer, live, release,
                  live->needs_met++ < live->call.join_count ? live->call.join_think : 0);
        advance(pacer, ticket);
        ticket = next;
    }
}

static void finish_records(Pacer *pacer, uint32_t stream, uint64_t first, uint32_t count,
                           const Release *release)
{
    CopyProgress *copy = &pacer->copies[stream];
    for (uint64_t number = first; number < first + count; number++) {
        *word_of(copy, number) |= UINT64_C(1) << number % 64;
        wake_waiters(pacer, stream, number, release);
    }
    move_done_on(copy);
    while (copy->at_barrier.count > 0 && (uint64_t)copy->at_barrier.items[0].key <= copy->done) {
        uint32_t ticket = (uint32_t)heap_pop(&copy->at_barrier).value;
        delay(pacer, call_of(pacer, ticket), release, 0);
        advance(pacer, ticket);
    }
}

bool pacer_finish(Pacer *pacer, uint32_t ticket, Nanos now, bool answered, Error *error)
{
    LiveCall *live = call_of(pacer, ticket);
    now = pacer->warming ? 0 : MAX(now, live->taken);
    live->path.waiting[live->op] += now - live->taken;
    if (answered)
        pacer->critical = live->path;
    const Release release = {now, live->taken - live->due, &live->path};
    finish_records(pacer, live->stream, live->call.number, live->call.part_count, &release);
    bool read = set_off(pacer, live->stream, live->call.first_child, &release, error);
    free_call(pacer, ticket);
    return read && end_warm_up_if_over(pacer, error);
}

void pacer_hear(Pacer *pacer, uint32_t stream, uint64_t number, Nanos now)
{
    finish_records(pacer, stream, number, 1, &(Release){pacer->warming ? 0 : now});
}

void pacer_report(const Pacer *pacer, Result *result)
{
    result->critical_path = pacer->critical;
    result->peers.calls = pacer->peers.calls;
    result->peers.waited = pacer->peers.waited;
}
