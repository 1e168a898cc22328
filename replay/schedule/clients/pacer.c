#include "replay/schedule/clients/pacer.h"

#include "replay/schedule/clients/live_calls.h"
#include "replay/schedule/loop.h"

/* Of the time that a round took: its tree is put back within this, in case the next is quicker. */
#define PACED_UNDO_SHARE 0.5

/* Where one copy of a looped trace has got to. Its rounds take turns on its trees. */
typedef struct Looping {
    uint64_t round;
    bool is_playing;
    Nanos began;
    Nanos undo_step; /* between two records that put this stream's tree back */
} Looping;

typedef struct Pacer {
    Source source;
    const Streams *streams;
    const Plan *plan;
    Shard shard;
    CallGraph *graphs; /* by load */
    Looping *loops;    /* by stream; a copy's rounds are counted in that of its first tree */
    LiveCalls live;
    bool warming;
    Nanos now; /* of the last peek */
    CriticalPath critical;
    PeerWaits peers;
    RoundTimes rounds;

    /* The call that is being given out. */
    Record records[GRAPH_PART_LIMIT];
    uint32_t given;
    uint32_t to_give;
} Pacer;

static Pacer *pacer_of(Source *source)
{
    return CONTAINER_OF(source, Pacer, source);
}

static const Stream *stream_of(const Pacer *pacer, uint32_t stream)
{
    return &pacer->streams->items[stream];
}

static const CallGraph *graph_of(const Pacer *pacer, uint32_t stream)
{
    return &pacer->graphs[stream_of(pacer, stream)->load_index];
}

/* How many numbers a stream uses before it plays its trace again. */
static uint64_t period_of(const Pacer *pacer, uint32_t stream)
{
    const Round *round = stream_of(pacer, stream)->round;
    return graph_of(pacer, stream)->records + (round ? round->undo.records.count : 0);
}

/* ---- Setting calls off ---- */

/* A call sets off only calls of its own client, so whole strands are left to their shards. */
static bool is_anothers(Pacer *pacer, uint32_t stream, const GraphCall *call)
{
    if (!shard_shares(pacer->shard))
        return false;
    call_graph_records(call, pacer->records);
    return !shard_has_client(pacer->shard,
                             stream_of(pacer, stream)->client_base + pacer->records->client);
}

static bool set_off(Pacer *pacer, uint32_t stream, uint64_t base, uint64_t first,
                    const Release *release, Error *error)
{
    for (uint64_t number = first; number;) {
        uint32_t ticket = live_calls_add(&pacer->live, LIVE_CALL, stream, base);
        LiveCall *live = live_call(&pacer->live, ticket);
        if (!call_graph_read(graph_of(pacer, stream), number, &live->call, error))
            return false;
        live->number = base + number;
        live->record_count = live->call.part_count;
        number = live->call.next_sibling;
        if (is_anothers(pacer, stream, &live->call))
            live_calls_drop(&pacer->live, ticket);
        else
            live_calls_start(&pacer->live, ticket, release, live->call.think);
    }
    return true;
}

/* Every shard gives out all of these, in order, and the queue holds them to the object order. */
static void set_off_undo(Pacer *pacer, uint32_t stream, uint64_t base, uint64_t number, Nanos due)
{
    if (number > base + period_of(pacer, stream))
        return;
    uint32_t ticket = live_calls_add(&pacer->live, LIVE_UNDO, stream, base);
    LiveCall *live = live_call(&pacer->live, ticket);
    live->number = number;
    live->record_count = 1;
    live_calls_start(&pacer->live, ticket, &(Release){due, 0, &pacer->critical}, 0);
}

/* ---- Loops ---- */

/* A loop warms up with whole rounds, since its graph serves the measured ones too. */
static uint64_t warm_rounds(const Pacer *pacer, uint32_t stream)
{
    Nanos length = stream_of(pacer, stream)->round->length;
    return (uint64_t)((pacer->plan->warmup + length - 1) / length);
}

static void end_round(Pacer *pacer, Looping *loop, uint32_t stream, uint64_t base, Nanos now)
{
    const CallGraph *graph = graph_of(pacer, stream);
    Nanos took = now - loop->began;
    uint64_t undo_count = period_of(pacer, stream) - graph->records;
    if (!pacer->warming)
        round_times_add(&pacer->rounds,
                        &(RoundTimes){1, (double)took, (double)graph->traced_length});
    pacer->loops[stream].undo_step =
        (Nanos)(PACED_UNDO_SHARE * (double)took / (double)MAX(undo_count, 1));
    set_off_undo(pacer, stream, base, base + graph->records + 1, now);
    loop->round++;
    loop->is_playing = false;
}

/* A round starts when the one before has ended and its own tree has been put back. */
static bool go_on_looping(Pacer *pacer, uint32_t any_tree, const Release *release, Error *error)
{
    uint32_t to_twin = (uint32_t)pacer->plan->load_count;
    uint32_t first_tree = any_tree - (stream_of(pacer, any_tree)->is_twin ? to_twin : 0);
    uint32_t trees = 1U + pacer->plan->twins;
    for (Looping *loop = &pacer->loops[first_tree];;) {
        uint32_t stream = first_tree + (uint32_t)(loop->round % trees) * to_twin;
        const CallGraph *graph = graph_of(pacer, stream);
        uint64_t base = loop->round / trees * period_of(pacer, stream);
        if (pacer->live.progress[stream].done < base + (loop->is_playing ? graph->records : 0) ||
            (pacer->warming && loop->round == warm_rounds(pacer, stream)))
            return true;
        if (loop->is_playing) {
            end_round(pacer, loop, stream, base, release->time);
            continue;
        }
        loop->is_playing = true;
        loop->began = release->time;
        const Release start = {release->time, release->lateness,
                               release->path ? release->path : &pacer->critical};
        if (!set_off(pacer, stream, base, graph->first_measured, &start, error))
            return false;
    }
}

/* Of its round, as if the capture had gone on like that. */
static Nanos traced_start(const Pacer *pacer, const LiveCall *live)
{
    const Stream *stream = stream_of(pacer, live->stream);
    if (!stream->round)
        return 0;
    uint64_t round =
        live->base / period_of(pacer, live->stream) * (1U + pacer->plan->twins) + stream->is_twin;
    double measured = (double)round - (double)warm_rounds(pacer, live->stream);
    return (Nanos)MIN(measured * (double)graph_of(pacer, live->stream)->traced_length,
                      (double)NEVER);
}

/* ---- The warm-up and the measurement ---- */

static bool start_copies(Pacer *pacer, Error *error)
{
    bool waits = !pacer->warming && pacer->plan->speed != SPEED_MAX;
    pacer->live.speed = waits ? pacer->plan->speed : SPEED_MAX;
    for (uint32_t i = 0; i < pacer->streams->count; i++) {
        const Stream *stream = stream_of(pacer, i);
        const CallGraph *graph = graph_of(pacer, i);
        const CriticalPath path = {.thinking = waits ? mixer_stagger(stream, pacer->plan) : 0};
        const Release start = {path.thinking, 0, &path};
        uint64_t first = pacer->warming ? graph->first_warming : graph->first_measured;
        if (shard_reads(pacer->shard, stream) && !stream->is_twin &&
            !(stream->round ? go_on_looping(pacer, i, &start, error)
                            : set_off(pacer, i, 0, first, &start, error)))
            return false;
    }
    return true;
}

static bool end_warm_up_if_over(Pacer *pacer, Error *error)
{
    if (!pacer->warming || pacer->live.count > 0)
        return true;
    for (uint32_t i = 0; i < pacer->streams->count; i++)
        if (pacer->loops[i].is_playing) /* other shards are still at it */
            return true;
    pacer->warming = false;
    pacer->critical = (CriticalPath){0};
    return start_copies(pacer, error);
}

/* ---- The schedule's hooks ---- */

static Upcoming peek(Source *source, Nanos now)
{
    Pacer *pacer = pacer_of(source);
    const Heap *ready = &pacer->live.ready;
    pacer->now = now;
    if (ready->count == 0)
        return (Upcoming){pacer->live.count > 0 || pacer->plan->rounds ? SUPPLY_WAITING
                                                                       : SUPPLY_ENDED,
                          pacer->warming};
    uint32_t ticket = (uint32_t)ready->items[0].value;
    return (Upcoming){SUPPLY_READY, pacer->warming, MAX(ready->items[0].key, 0),
                      live_call(&pacer->live, ticket)->record_count, ticket};
}

static void unpack(Pacer *pacer, const LiveCall *live)
{
    static const uint32_t the_one_before = 1;
    const Stream *stream = stream_of(pacer, live->stream);
    uint64_t number = live->number - live->base;
    if (live->kind == LIVE_UNDO) {
        pacer->records[0] =
            loop_undo_record(stream->round, number - graph_of(pacer, live->stream)->records - 1);
        set_off_undo(pacer, live->stream, live->base, live->number + 1,
                     live->due + pacer->loops[live->stream].undo_step);
        return;
    }
    call_graph_records(&live->call, pacer->records);
    if (number > live->call.number)
        pacer->records[0] = pacer->records[number - live->call.number];
    for (uint32_t i = 1; i < live->record_count; i++) {
        pacer->records[i].dependencies = &the_one_before;
        pacer->records[i].dependency_count = 1;
    }
}

static void take_call(Pacer *pacer)
{
    const HeapItem first = heap_pop(&pacer->live.ready);
    LiveCall *live = live_call(&pacer->live, (uint32_t)first.value);
    unpack(pacer, live);
    live->op = pacer->records[0].op;
    live->taken = MAX(pacer->now, live->due);
    if (live->kind == LIVE_CALL && live->waited > 0) {
        pacer->peers.calls++;
        pacer->peers.waited += (double)live->waited;
    }
    for (uint32_t i = 0; i < live->record_count; i++) {
        Record *record = &pacer->records[i];
        loop_separate_states(stream_of(pacer, live->stream), record);
        mixer_renumber(pacer->streams, live->stream, record);
        shard_mark_placeholder(pacer->shard, record);
        record->flags |= pacer->warming ? RECORD_UNMEASURED : 0;
        record->number = live->number + i;
        record->traced_time = traced_start(pacer, live) + record->time;
        record->time = MAX(first.key, 0);
    }
    pacer->given = 0;
    pacer->to_give = live->record_count;
}

/* Only for the records of the call that `peek` showed. */
static Next next(Source *source, Record *record, Error *error)
{
    (void)error;
    Pacer *pacer = pacer_of(source);
    if (pacer->given == pacer->to_give)
        take_call(pacer);
    *record = pacer->records[pacer->given++];
    return NEXT_ITEM;
}

static bool finish(Source *source, uint32_t ticket, Nanos now, bool answered, Error *error)
{
    Pacer *pacer = pacer_of(source);
    LiveCall *live = live_call(&pacer->live, ticket);
    bool is_call = live->kind == LIVE_CALL;
    Release release = {pacer->warming ? 0 : MAX(now, live->taken)};
    if (is_call) {
        live->path.waiting[live->op] += release.time - live->taken;
        release.lateness = live->taken - live->due;
        release.path = &live->path;
    }
    if (is_call && answered)
        pacer->critical = live->path;
    live_calls_finish(&pacer->live, live->stream, live->number, live->record_count, &release);
    bool read = (!is_call || set_off(pacer, live->stream, live->base, live->call.first_child,
                                     &release, error)) &&
                (!pacer->plan->rounds || go_on_looping(pacer, live->stream, &release, error));
    live_calls_drop(&pacer->live, ticket);
    return read && end_warm_up_if_over(pacer, error);
}

/* The placeholder waits for what its call needs, so that changes are taken in as they were made,
 * whichever shard's completion comes first. */
static bool hear(Source *source, uint32_t stream, uint64_t number, Error *error)
{
    Pacer *pacer = pacer_of(source);
    uint64_t place = (number - 1) % period_of(pacer, stream) + 1;
    if (place > graph_of(pacer, stream)->records)
        return true;
    uint32_t ticket = live_calls_add(&pacer->live, LIVE_PLACEHOLDER, stream, number - place);
    LiveCall *live = live_call(&pacer->live, ticket);
    if (!call_graph_read(graph_of(pacer, stream), place, &live->call, error))
        return false;
    live->number = number;
    live->record_count = 1;
    live->call.join_count = 0;
    live_calls_start(&pacer->live, ticket, &(Release){0}, 0);
    return true;
}

static void report(Source *source, Result *result)
{
    const Pacer *pacer = pacer_of(source);
    result->paced = true;
    result->cut_off = pacer->live.count > 0 || pacer->plan->rounds;
    result->critical_path = pacer->critical;
    result->round_times = pacer->rounds;
    result->peers.calls = pacer->peers.calls;
    result->peers.waited = pacer->peers.waited;
}

static void close_pacer(Source *source)
{
    Pacer *pacer = pacer_of(source);
    for (size_t i = 0; i < pacer->plan->load_count; i++)
        call_graph_close(&pacer->graphs[i]);
    live_calls_free(&pacer->live);
    free(pacer->graphs);
    free(pacer->loops);
    free(pacer);
}

/* ---- Opening ---- */

/* The records that the shard never hears of count as finished from the start. */
static bool pass_over_unheard(Pacer *pacer, uint32_t stream, Error *error)
{
    Load *load = stream_of(pacer, stream)->load;
    Source *source = load->open_records(load, 0, error);
    Next next = NEXT_FAILED;
    Record record;
    for (uint64_t number = 1; source && (next = source->next(source, &record, error)) == NEXT_ITEM;
         number++) {
        mixer_renumber(pacer->streams, stream, &record);
        if (!shard_follows(pacer->shard, &record))
            live_calls_finish(&pacer->live, stream, number, 1, &(Release){0});
    }
    if (source)
        source->close(source);
    return next == NEXT_END;
}

static bool open_stream(Pacer *pacer, uint32_t stream, Error *error)
{
    uint64_t period = period_of(pacer, stream);
    bool shares = shard_shares(pacer->shard);
    live_calls_open_stream(&pacer->live, stream,
                           shares || pacer->plan->rounds ? period : MIN(period, GRAPH_LEAD_LIMIT));
    return !shares || pacer->shard.division->tells_all || pass_over_unheard(pacer, stream, error);
}

/* One engine's queue keeps calls apart for the verifier in whatever order they come. Several
 * engines must agree on that order, so they take the trace's. */
bool pacer_schedule(Schedule *schedule, const Plan *plan, const Streams *streams, Error *error)
{
    Pacer *pacer = NEW(Pacer);
    pacer->source = (Source){next, close_pacer};
    pacer->streams = streams;
    pacer->plan = plan;
    pacer->shard = schedule->shard;
    pacer->warming = true;
    pacer->graphs = memory_alloc(plan->load_count, sizeof *pacer->graphs);
    pacer->loops = memory_alloc(streams->count, sizeof *pacer->loops);
    live_calls_init(&pacer->live, streams->count);
    schedule->records = &pacer->source;
    schedule->peek = peek;
    schedule->finish = finish;
    schedule->hear = hear;
    schedule->report = report;
    schedule->rules.by_dependencies = true;

    Plan once = *plan;
    once.warmup = plan->rounds ? 0 : plan->warmup;
    bool strict = schedule->rules.strict && shard_shares(schedule->shard);
    bool opened = true;
    for (size_t i = 0; opened && i < plan->load_count; i++)
        opened = call_graph_build(&pacer->graphs[i], plan->loads[i], &once, strict, error);
    for (uint32_t i = 0; opened && i < streams->count; i++)
        opened = open_stream(pacer, i, error);
    return opened && start_copies(pacer, error) && end_warm_up_if_over(pacer, error);
}
