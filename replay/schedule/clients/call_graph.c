#include "replay/schedule/clients/call_graph.h"

#include <assert.h>

#include "replay/schedule/clients/last_uses.h"
#include "replay/schedule/clients/strands.h"
#include "replay/schedule/filters.h"
#include "traceformat/dependencies.h"
#include "traceformat/summary.h"

enum { FORERUNNER_LIMIT = 16, FORERUNNER_SEARCH = 1 << 16 /* records */ };
enum { RECORD_WORDS = sizeof(Record) / sizeof(uint32_t) };
static_assert(RECORD_WORDS <= 64, "a record's words must fit the mask");

/* The place in `links` of each record that starts a call. */
typedef struct Link {
    uint64_t first_child;
    uint64_t next_sibling;
    Nanos think;
    Nanos join_think;
    uint64_t barrier;
    uint64_t body_at;
    uint32_t body_words;
    uint32_t need_count;
    uint32_t join_count;
    uint32_t part_count;
    uint32_t client;
    Nanos answered; /* in the capture; 0 for a call that a pacer may skip */
} Link;

/* What a client that begins late waits for before it does, since it shares files with another. */
typedef struct Forerunner {
    uint32_t client;
    uint64_t record;
    Nanos lead; /* how long before the client's first call that was answered; 0 for no matter */
} Forerunner;

typedef struct ClientTail {
    RecordNumbers first_calls; /* that no reply sets off */
    Nanos began;
    ARRAY(Forerunner) forerunners;
    uint64_t call;
    uint64_t repair;
    uint64_t repair_strand;
} ClientTail;

typedef struct GraphBuilder {
    CallGraph *graph;
    const Plan *plan;
    ObjectId tree_lock;
    Strands *strands;
    LastUses last_uses;
    ClientTail *tails; /* by client */
    uint64_t body_end;
    uint64_t first_measured_record;

    /* The call in hand. */
    uint64_t number;
    Cause cause;
    Link link;
    RecordNumbers needs;
    ARRAY(uint8_t) packed;
} GraphBuilder;

/* Most of a record is zeros: a mask says which of its words follow. Its names come after them. */
static void pack(GraphBuilder *builder, Record record)
{
    const Bytes names[] = {record.name, record.name2};
    record.name.data = record.name2.data = NULL;
    record.dependencies = NULL;
    record.number = record.tree_lock = record.dependency_count = record.barrier = 0;
    uint32_t words[RECORD_WORDS];
    memcpy(words, &record, sizeof record);
    uint64_t mask = 0;
    ARRAY_RESERVE(&builder->packed, builder->packed.count + 2 * sizeof mask + sizeof record +
                                        names[0].size + names[1].size);
    uint8_t *start = builder->packed.items + builder->packed.count;
    uint8_t *end = start + sizeof mask;
    for (unsigned i = 0; i < RECORD_WORDS; i++) {
        mask |= (uint64_t)(words[i] != 0) << i;
        end = words[i] ? mempcpy(end, &words[i], sizeof words[i]) : end;
    }
    memcpy(start, &mask, sizeof mask);
    builder->packed.count += (size_t)(bytes_copy(bytes_copy(end, names[0]), names[1]) - start);
}

void call_graph_records(const GraphCall *call, Record *records)
{
    const uint8_t *at = (const uint8_t *)(call->body.items + call->need_count);
    for (Record *record = records; record < records + call->part_count; record++) {
        uint64_t mask;
        memcpy(&mask, at, sizeof mask);
        *record = (Record){0};
        for (at += sizeof mask; mask; mask &= mask - 1, at += sizeof(uint32_t))
            memcpy((uint8_t *)record + sizeof(uint32_t) * (size_t)__builtin_ctzll(mask), at,
                   sizeof(uint32_t));
        record->name.data = at;
        record->name2.data = at + record->name.size;
        at += record->name.size + record->name2.size;
    }
}

static void list_under_trigger(GraphBuilder *builder)
{
    CallGraph *graph = builder->graph;
    uint64_t trigger = builder->cause.trigger;
    uint64_t *next = &builder->link.next_sibling;
    if (trigger) {
        scratch_read(graph->links, trigger * sizeof(Link), next, sizeof *next);
        scratch_write(graph->links, trigger * sizeof(Link), &builder->number, sizeof *next);
        return;
    }
    bool measured =
        builder->first_measured_record && builder->number >= builder->first_measured_record;
    uint64_t *first = measured ? &graph->first_measured : &graph->first_warming;
    *next = *first;
    *first = builder->number;
}

/* Of the call that holds the record, whose number this becomes. */
static Link read_link(const CallGraph *graph, uint64_t *number)
{
    for (Link link;; --*number) {
        scratch_read(graph->links, *number * sizeof link, &link, sizeof link);
        if (link.part_count > 0 || *number <= 1)
            return link;
    }
}

/* The other client's last call that was answered when this one began. */
static void find_pace_setter(const GraphBuilder *builder, const ClientTail *late,
                             Forerunner *forerunner)
{
    uint64_t first = late->first_calls.items[0];
    uint64_t earliest = MAX(first - MIN(first, FORERUNNER_SEARCH), builder->first_measured_record);
    forerunner->lead = 1; /* it is looked for only once */
    for (uint64_t number = first - 1; number >= earliest; number--) {
        const Link link = read_link(builder->graph, &number);
        if (link.client == forerunner->client && link.answered > 0 && link.answered < late->began) {
            *forerunner = (Forerunner){link.client, number, late->began - link.answered};
            return;
        }
    }
}

/* A client that began on time would stop at the first call that needs a delayed client, and be
 * charged with all of that one's delay. So it waits at its start instead: for what it needs from
 * before then, and where the two work side by side, until the other is as far as it was. */
static void note_forerunner(const GraphBuilder *builder, ClientTail *late, uint64_t needed)
{
    uint64_t call = needed;
    uint32_t client = read_link(builder->graph, &call).client;
    if (&builder->tails[client] == late)
        return;
    size_t at = 0;
    while (at < late->forerunners.count && late->forerunners.items[at].client != client)
        at++;
    if (at == FORERUNNER_LIMIT)
        return;
    if (at == late->forerunners.count)
        ARRAY_PUSH(&late->forerunners, (Forerunner){client});
    Forerunner *forerunner = &late->forerunners.items[at];
    if (forerunner->lead == 0 && needed < late->first_calls.items[0])
        forerunner->record = MAX(forerunner->record, needed);
    else if (forerunner->lead == 0)
        find_pace_setter(builder, late, forerunner);
}

static void note_start(GraphBuilder *builder, const Record *record)
{
    ClientTail *tail = &builder->tails[record->client];
    bool is_late =
        builder->first_measured_record && builder->number > builder->first_measured_record;
    if (record->flags & RECORD_REPAIR)
        return;
    if (tail->began == 0)
        tail->began = is_late ? MAX(record->time, 1) : -1;
    if (tail->began > 0 && !builder->cause.trigger && tail->first_calls.count < JOIN_LIMIT)
        ARRAY_PUSH(&tail->first_calls, builder->number);
}

/* Writes the call's body anew, with the forerunners in front of its needs as joins. */
static void start_after(GraphBuilder *builder, const ClientTail *late, uint64_t number)
{
    CallGraph *graph = builder->graph;
    Link link = read_link(graph, &number);
    RecordNumbers *body = &builder->needs;
    Nanos lead = NEVER;
    body->count = 0;
    for (int is_join = 1; is_join >= 0; is_join--) {
        ARRAY_EACH(forerunner, &late->forerunners) {
            if (!forerunner->record || (forerunner->lead > 1) != is_join)
                continue;
            ARRAY_PUSH(body, forerunner->record);
            link.join_count += (uint32_t)is_join;
            lead = is_join ? MIN(lead, forerunner->lead) : lead;
        }
    }
    link.join_think = builder->plan->max_gap > 0 ? MIN(lead, builder->plan->max_gap) : lead;
    ARRAY_RESERVE(body, body->count + link.body_words);
    scratch_read(graph->bodies, link.body_at, body->items + body->count,
                 link.body_words * sizeof(uint64_t));
    link.need_count += (uint32_t)body->count;
    link.body_words += (uint32_t)body->count;
    link.body_at = builder->body_end;
    builder->body_end += link.body_words * sizeof(uint64_t);
    scratch_write(graph->bodies, link.body_at, body->items, link.body_words * sizeof(uint64_t));
    scratch_write(graph->links, number * sizeof link, &link, sizeof link);
}

static void finish_client(GraphBuilder *builder, ClientTail *tail)
{
    ARRAY_EACH(number, &tail->first_calls)
        if (tail->forerunners.count > 0)
            start_after(builder, tail, *number);
    ARRAY_FREE(&tail->first_calls);
    ARRAY_FREE(&tail->forerunners);
}

static void write_call(GraphBuilder *builder)
{
    Link *link = &builder->link;
    size_t needs_size = builder->needs.count * sizeof(uint64_t);
    if (link->part_count == 0)
        return;
    list_under_trigger(builder);
    ClientTail *tail = &builder->tails[link->client];
    for (size_t i = link->join_count; tail->first_calls.count > 0 && i < builder->needs.count; i++)
        note_forerunner(builder, tail, builder->needs.items[i]);
    link->need_count = (uint32_t)builder->needs.count;
    link->body_at = builder->body_end;
    link->body_words = (uint32_t)(link->need_count + (builder->packed.count + 7) / 8);
    scratch_write(builder->graph->bodies, link->body_at, builder->needs.items, needs_size);
    scratch_write(builder->graph->bodies, link->body_at + needs_size, builder->packed.items,
                  builder->packed.count);
    scratch_write(builder->graph->links, builder->number * sizeof(Link), link, sizeof *link);
    builder->body_end += needs_size + builder->packed.count;
    *link = (Link){0};
    builder->needs.count = builder->packed.count = 0;
}

/* Repairs go as early as their dependencies allow, so that no client waits for them. */
static bool find_cause(GraphBuilder *builder, const Record *record, Error *error)
{
    Cause *cause = &builder->cause;
    ClientTail *tail = &builder->tails[record->client];
    cause->think = cause->join_count = 0;
    if (record->flags & RECORD_REPAIR) {
        cause->trigger = tail->repair;
        cause->strand = tail->repair_strand = tail->repair ? tail->repair_strand : builder->number;
        tail->repair = builder->number;
        return true;
    }
    cause->trigger = tail->call; /* for the rest of a COMPOUND that was too long or was repaired */
    cause->strand = tail->call = builder->number;
    Next next =
        strands_starts_call(record) ? strands_next(builder->strands, cause, error) : NEXT_ITEM;
    return next == NEXT_ITEM || (next == NEXT_END && error_set(error, "the trace has changed"));
}

static bool begin_call(GraphBuilder *builder, const Record *record, Error *error)
{
    const Plan *plan = builder->plan;
    Cause *cause = &builder->cause;
    builder->number = builder->graph->records;
    if (!find_cause(builder, record, error))
        return false;
    if (!builder->first_measured_record && record->time >= plan->warmup)
        builder->first_measured_record = builder->number;
    if (!builder->first_measured_record) {
        cause->think = 0;
    } else if (cause->trigger < builder->first_measured_record) {
        cause->trigger = 0;
        cause->think = record->flags & RECORD_REPAIR ? 0 : MAX(record->time - plan->warmup, 0);
    }
    note_start(builder, record);
    bool may_be_skipped = (record->flags & RECORD_REPAIR) || strands_is_timed(record->op);
    builder->link.client = record->client;
    builder->link.answered =
        may_be_skipped ? 0 : MIN(record->time, NEVER) + MIN(record->latency, NEVER);
    builder->link.think = plan->max_gap > 0 ? MIN(cause->think, plan->max_gap) : cause->think;
    builder->link.join_think = MIN(cause->join_think, builder->link.think);
    builder->link.join_count = cause->join_count;
    for (uint32_t i = 0; i < cause->join_count; i++)
        ARRAY_PUSH(&builder->needs, cause->joins[i]);
    return true;
}

static void add_needs(GraphBuilder *builder, const Record *record)
{
    uint64_t number = builder->graph->records;
    uint64_t barrier = record->barrier ? number - MIN(record->barrier, number) : 0;
    for (uint32_t i = 0; i < record->dependency_count; i++) {
        uint64_t needed = number - MIN(record->dependencies[i], number);
        if (needed > 0 && needed < builder->number && needed != builder->cause.trigger)
            ARRAY_PUSH(&builder->needs, needed);
    }
    bool strict = builder->last_uses.strictness == CLAIM_STRICTLY;
    bool keeps_barrier = builder->plan->order == ORDER_CAPTURED;
    uint64_t left =
        keeps_barrier && !strict
            ? 0
            : last_uses_narrow(&builder->last_uses, record, builder->number, builder->cause.strand,
                               strict ? builder->number - 1 : barrier, &builder->needs);
    barrier = MAX(left, keeps_barrier ? barrier : 0);
    barrier = MAX(barrier, number - MIN(number, GRAPH_LEAD_LIMIT));
    builder->link.barrier = MAX(builder->link.barrier, MIN(barrier, builder->number - 1));
}

static bool add_record(GraphBuilder *builder, Record *record, Error *error)
{
    uint32_t parts = builder->link.part_count;
    bool goes_on = (record->flags & RECORD_CHAINED) && parts > 0 && parts < GRAPH_PART_LIMIT &&
                   builder->tails[record->client].call == builder->number;
    CallGraph *graph = builder->graph;
    record->number = ++graph->records;
    record->tree_lock = builder->tree_lock;
    graph->traced_length =
        MAX(graph->traced_length, MIN(record->time, NEVER) + MIN(record->latency, NEVER));
    if (!goes_on) {
        write_call(builder);
        if (!begin_call(builder, record, error))
            return false;
    }
    add_needs(builder, record);
    record->flags |= builder->first_measured_record ? 0 : RECORD_UNMEASURED;
    record->time -= builder->plan->warmup;
    pack(builder, *record);
    builder->link.part_count++;
    return scratch_check(builder->graph->links, error) &&
           scratch_check(builder->graph->bodies, error);
}

bool call_graph_build(CallGraph *graph, Load *load, const Plan *plan, bool strict, Error *error)
{
    GraphBuilder builder = {graph, plan, load->last_object + 1,
                            .last_uses = last_uses_new(strict ? CLAIM_STRICTLY : CLAIM_PLAINLY)};
    *graph = (CallGraph){0};
    if (!(graph->links = scratch_open(error)) || !(graph->bodies = scratch_open(error)) ||
        !(graph->source = load->open_records(load, 0, error)) ||
        !(builder.strands = strands_open(load, error)))
        return false;
    if (load->summary &&
        load->summary->records > DEPENDENCY_HORIZON) /* a client may lead by more */
        graph->source = dependencies_filter(graph->source, GRAPH_LEAD_LIMIT);
    if (plan->order == ORDER_CAPTURED)
        graph->source = filter_captured_order(graph->source);
    builder.tails = memory_alloc(load->clients, sizeof *builder.tails);
    Next next;
    for (Record record; (next = graph->source->next(graph->source, &record, error)) == NEXT_ITEM &&
                        add_record(&builder, &record, error);)
        continue;
    if (next == NEXT_END)
        write_call(&builder);
    for (uint32_t i = 0; i < load->clients; i++)
        finish_client(&builder, &builder.tails[i]);
    strands_close(builder.strands);
    last_uses_free(&builder.last_uses);
    free(builder.tails);
    ARRAY_FREE(&builder.needs);
    ARRAY_FREE(&builder.packed);
    return next == NEXT_END;
}

void call_graph_close(CallGraph *graph)
{
    if (graph->source)
        graph->source->close(graph->source);
    scratch_close(graph->links);
    scratch_close(graph->bodies);
}

bool call_graph_read(const CallGraph *graph, uint64_t number, GraphCall *call, Error *error)
{
    const Link link = read_link(graph, &number);
    if (!scratch_check(graph->links, error))
        return false;
    *call = (GraphCall){number,          link.first_child, link.next_sibling, link.think,
                        link.join_think, link.barrier,     link.join_count,   link.need_count,
                        link.part_count, call->body};
    ARRAY_RESERVE(&call->body, link.body_words);
    scratch_read(graph->bodies, link.body_at, call->body.items, link.body_words * sizeof(uint64_t));
    return scratch_check(graph->bodies, error);
}
