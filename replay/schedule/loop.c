#include "replay/schedule/loop.h"

#include "base/interrupt.h"
#include "replay/schedule/clock.h"

/* Twins have the same clients, whose opens and locks go by these numbers. */
#define TWIN_STATES (UINT32_C(1) << 29)
/* Of the twin's round: the last calls that put a tree back need time to be answered. */
#define UNDO_SHARE 0.9

typedef struct Looper {
    Source source;
    const Stream *stream;
    const Plan *plan;
    Source *records; /* NULL while the tree is put back */
    uint64_t round;  /* of both twins together */
    uint64_t place;  /* among the round's records, or the undo's */
} Looper;

static Source *open_round(const Round *round, Error *error)
{
    return clock_open_stream(&(Stream){.load = round->load}, &round->once, error);
}

static void mark(Round *round, uint64_t *step, Nanos time)
{
    if (round->records++ % *step != 0)
        return;
    if (round->mark_count == ROUND_MARKS) {
        round->mark_count /= 2;
        *step *= 2;
        for (size_t i = 0; i < round->mark_count; i++)
            round->marks[i] = round->marks[2 * i];
    }
    round->marks[round->mark_count++] = time;
}

static bool read_round(Plan *plan, Load *load, Round *round, Error *error)
{
    round->load = load;
    round->once = (Plan){.speed = 1, .max_gap = plan->max_gap, .order = plan->order};
    Source *source = open_round(round, error);
    Next next = NEXT_FAILED;
    uint64_t step = 1;
    TreeChanges changes = changes_new();
    for (Record record;
         source && !interrupted() && (next = source->next(source, &record, error)) == NEXT_ITEM;) {
        changes_see(&changes, &record);
        mark(round, &step, round->length = record.time);
        /* Dependencies do not reach from one round into the next. */
        plan->twins |= plan->order != ORDER_OBJECT &&
                       (record_modifies(&record) || op_changes_state(record.op));
    }
    if (source)
        source->close(source);
    /* One usual gap follows the last call. */
    round->length += MAX(round->length / (Nanos)MAX(round->records - 1, 1), MICROSECOND);
    bool read =
        (!interrupted() || error_set(error, "interrupted")) && next == NEXT_END &&
        (round->records > 0 || error_set(error, "--loop needs a trace with at least one call")) &&
        undo_plan(&round->undo, &changes, load, error);
    changes_free(&changes);
    return read;
}

bool loop_plan(Plan *plan, Error *error)
{
    plan->rounds = memory_alloc(plan->load_count, sizeof *plan->rounds);
    for (size_t i = 0; i < plan->load_count; i++) {

        if (!read_round(plan, plan->loads[i], &plan->rounds[i], error))
            return false;
        plan->twins |= plan->rounds[i].undo.records.count > 0;
    }
    return true;
}

void loop_close(Plan *plan)
{
    for (size_t i = 0; plan->rounds && i < plan->load_count; i++)
        undo_free(&plan->rounds[i].undo);
    free(plan->rounds);
    plan->rounds = NULL;
}

uint64_t loop_traced_number(const Stream *stream, uint64_t number)
{
    const Round *round = stream->round;
    if (!round || number == 0)
        return number;
    uint64_t place = (number - 1) % (round->records + round->undo.records.count);
    return place < round->records ? place + 1 : 0;
}

/* Spread evenly over the twin's time; or at full speed, where pauses take none, over its calls. */
static Nanos undo_time(const Looper *looper, double share)
{
    const Round *round = looper->stream->round;
    if (looper->plan->speed != SPEED_MAX)
        return (Nanos)(share * (double)round->length);
    return round->marks[(size_t)(share * (double)round->mark_count)];
}

static void wait_for_all_from(Record *record, uint64_t distance)
{
    record->barrier = (uint32_t)MIN(record_barrier(record), distance);
}

Record loop_undo_record(const Round *round, uint64_t place)
{
    const Undo *undo = &round->undo;
    Record record = undo->records.items[place];
    wait_for_all_from(&record, place + 1 - (place < undo->clearing ? 0 : undo->clearing));
    return record;
}

static bool take_undoing(Looper *looper, Record *record)
{
    const Round *round = looper->stream->round;
    if (looper->place == round->undo.records.count)
        return false;
    double share = UNDO_SHARE * (double)looper->place / (double)round->undo.records.count;
    *record = loop_undo_record(round, looper->place++);
    record->time = round->length + undo_time(looper, share);
    return true;
}

static Next take_played(Looper *looper, Record *record, Error *error)
{
    Next next = looper->records->next(looper->records, record, error);
    if (next != NEXT_ITEM)
        return next;
    if (looper->plan->order == ORDER_OBJECT)
        record->barrier = record->dependency_count = 0;
    if (looper->plan->twins)
        wait_for_all_from(record, ++looper->place);
    return NEXT_ITEM;
}

void loop_separate_states(const Stream *stream, Record *record)
{
    if (!stream->is_twin)
        return;
    uint32_t *numbers[] = {&record->compound.owner, &record->compound.state,
                           &record->compound.state2};
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        *numbers[i] += *numbers[i] ? TWIN_STATES : 0;
}

static Next next_looped(Source *source, Record *record, Error *error)
{
    Looper *looper = CONTAINER_OF(source, Looper, source);
    while (looper->records || !take_undoing(looper, record)) {
        if (!looper->records) {
            looper->round += 1U + looper->plan->twins;
            looper->place = 0;
            looper->records = open_round(looper->stream->round, error);
        }
        Next next = looper->records ? take_played(looper, record, error) : NEXT_FAILED;
        if (next == NEXT_FAILED)
            return NEXT_FAILED;
        if (next == NEXT_ITEM)
            break;
        looper->records->close(looper->records);
        looper->records = NULL;
        looper->place = 0;
    }
    double start = (double)looper->round * (double)looper->stream->round->length;
    if (start + (double)record->time >= (double)NEVER) /* over a century of the trace's time */
        return NEXT_END;
    record->time += (Nanos)start;
    loop_separate_states(looper->stream, record);
    return NEXT_ITEM;
}

static void close_looper(Source *source)
{
    Looper *looper = CONTAINER_OF(source, Looper, source);
    if (looper->records)
        looper->records->close(looper->records);
    free(looper);
}

Source *loop_open(const Stream *stream, const Plan *plan, Error *error)
{
    Source *records = open_round(stream->round, error);
    if (!records)
        return NULL;
    Looper *looper = NEW(Looper);
    *looper = (Looper){{next_looped, close_looper}, stream, plan, records, stream->is_twin};
    return &looper->source;
}
