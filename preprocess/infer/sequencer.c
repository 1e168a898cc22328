#include "preprocess/infer/sequencer.h"

#include "preprocess/infer/callers.h"
#include "preprocess/packed_exchange.h"

enum { QUEUE_SIZE = 4 * RACE_LOOK_AHEAD };

/* The content of a packed item whose turn has not come. */
typedef struct Parked {
    struct Parked *next; /* of the same COMPOUND */
    size_t size;
    uint8_t content[];
} Parked;

struct Sequencer {
    Model model;
    Callers callers;
    /* Kept apart from the tallies until the end, since the readers' thread writes those. */
    uint64_t over_limit;
    uint64_t renamed;
    uint64_t reordered;
    bool started;
    bool keeps_order;

    Parked *unsettled[HISTORY_SPAN]; /* by sequence number */
    uint64_t settled;
    uint64_t sequence_end;
    Step *queue[QUEUE_SIZE]; /* settled, and waiting for the look-ahead to fill */
    size_t queue_start;
    size_t queue_end;
    Step *spare;
};

Sequencer *sequencer_open(Summary *summary, Error *error)
{
    Sequencer *sequencer = NEW(Sequencer);
    callers_init(&sequencer->callers, summary);
    if (model_init(&sequencer->model, summary, error))
        return sequencer;
    sequencer_close(sequencer);
    return NULL;
}

void sequencer_keep_order(Sequencer *sequencer)
{
    sequencer->keeps_order = true;
}

void sequencer_declare(Sequencer *sequencer, const Entry *entry)
{
    declared_add(&sequencer->model.declared, entry);
}

static void recycle(Sequencer *sequencer, Step *step)
{
    free(step->item);
    arena_free(&step->stand_ins);
    step->next = sequencer->spare;
    sequencer->spare = step;
}

/* NULL if the call holds what a trace cannot. */
static Step *open_step(Sequencer *sequencer, Parked *parked)
{
    Step *step = sequencer->spare ? sequencer->spare : NEW(Step);
    sequencer->spare = step->next;
    step->item = parked;
    UnpackedExchange opened;
    if (!exchange_unpack((Bytes){parked->content, parked->size}, &opened)) {
        sequencer->over_limit++;
        recycle(sequencer, step);
        return NULL;
    }
    sequencer->renamed += step_fill(step, &opened.exchange, &sequencer->model.identities);
    step->touches = race_filter(step);
    step->credential = callers_number(&sequencer->callers, step, opened.record.who);
    return step;
}

static void apply_next(Sequencer *sequencer)
{
    Model *model = &sequencer->model;
    Step **waiting = sequencer->queue + sequencer->queue_start++;
    size_t count = sequencer->queue_end - sequencer->queue_start + 1;
    size_t chosen = sequencer->keeps_order ? 0 : race_choose(model, waiting, count);
    Step *step = waiting[chosen];
    memmove(waiting + 1, waiting, chosen * sizeof(Step *));
    sequencer->reordered += chosen > 0;
    model->upcoming = waiting + 1;
    model->upcoming_count = count - 1;
    if (step->context)
        step->credential = callers_number_context(&sequencer->callers, model, step);
    if (step->record.op != OP_NLM_LOCK || !locks_join_wait(model, step))
        model_apply(model, step);
    recycle(sequencer, step);
    model_sweep_if_due(model);
}

static void enqueue(Sequencer *sequencer, Step *step)
{
    Summary *summary = sequencer->model.summary;
    if (!sequencer->started)
        summary->start = step->record.time;
    sequencer->started = true;
    step->record.time = step->called = MAX(step->record.time - summary->start, 0);
    step->answered = step->called + step->record.latency;

    if (sequencer->queue_end == QUEUE_SIZE) {
        sequencer->queue_end -= sequencer->queue_start;
        memmove(sequencer->queue, sequencer->queue + sequencer->queue_start,
                sequencer->queue_end * sizeof(Step *));
        sequencer->queue_start = 0;
    }
    sequencer->queue[sequencer->queue_end++] = step;
    if (sequencer->queue_end - sequencer->queue_start > RACE_LOOK_AHEAD)
        apply_next(sequencer);
}

static void settle(Sequencer *sequencer, uint64_t sequence)
{
    for (; sequencer->settled < MIN(sequence, sequencer->sequence_end); sequencer->settled++) {
        Parked **place = &sequencer->unsettled[sequencer->settled % HISTORY_SPAN];
        bool in_compound = *place && (*place)->next;
        while (*place) {
            Parked *parked = *place;
            *place = parked->next;
            Step *step = open_step(sequencer, parked);
            if (!step)
                continue;
            step->in_compound = in_compound;
            enqueue(sequencer, step);
        }
    }
    sequencer->settled = MAX(sequencer->settled, sequence);
}

static void park(Sequencer *sequencer, const PackedItem *item)
{
    if (item->sequence >= sequencer->settled + HISTORY_SPAN)
        settle(sequencer, item->sequence - HISTORY_SPAN + 1);
    uint64_t sequence = MAX(item->sequence, sequencer->settled);
    sequencer->sequence_end = MAX(sequencer->sequence_end, sequence + 1);
    Parked **place = &sequencer->unsettled[sequence % HISTORY_SPAN];
    while (*place)
        place = &(*place)->next;
    *place = memory_resize(NULL, 1, sizeof(Parked) + item->content.size);
    **place = (Parked){.size = item->content.size};
    bytes_copy((*place)->content, item->content);
}

void sequencer_take(Sequencer *sequencer, Bytes batch)
{
    Unpacker in = {batch.data, batch.data + batch.size};
    for (PackedItem item; packed_item_next(&in, &item);) {
        MountedPath mount;
        settle(sequencer, item.settled);
        if (item.kind == PACKED_EXCHANGE)
            park(sequencer, &item);
        else if (mounted_path_unpack(item.content, &mount))
            model_mount(&sequencer->model, mount.server, mount.path, mount.handle);
    }
}

bool sequencer_write(Sequencer *sequencer, FILE *stream, const Watch *watch, Error *error)
{
    settle(sequencer, sequencer->sequence_end);
    while (sequencer->queue_start < sequencer->queue_end)
        apply_next(sequencer);
    uint64_t *tallies = sequencer->model.summary->tallies;
    tallies[TALLY_OVER_LIMIT] += sequencer->over_limit + sequencer->callers.over_limit;
    tallies[TALLY_RENAMED] += sequencer->renamed;
    tallies[TALLY_REORDERED] += sequencer->reordered;
    return rewrite_trace(&sequencer->model, stream, watch, error);
}

void sequencer_close(Sequencer *sequencer)
{
    if (!sequencer)
        return;
    for (size_t i = 0; i < HISTORY_SPAN; i++) {
        for (Parked *parked; (parked = sequencer->unsettled[i]); free(parked))
            sequencer->unsettled[i] = parked->next;
    }
    for (size_t i = sequencer->queue_start; i < sequencer->queue_end; i++)
        recycle(sequencer, sequencer->queue[i]);
    for (Step *step; (step = sequencer->spare); free(step)) {
        sequencer->spare = step->next;
        ARRAY_FREE(&step->listed);
    }
    model_free(&sequencer->model);
    callers_free(&sequencer->callers);
    free(sequencer);
}
