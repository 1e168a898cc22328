/* When the first waiting step overlaps others that it conflicts with, each order that the clock
 * allows is tried on the model, with a few later steps as witnesses. The order with the fewest
 * surprises wins, and among equals the captured one. */
#include "preprocess/infer/model.h"

#include <limits.h>

#include "base/hash.h"

enum { RACER_LIMIT = 10, WITNESS_LIMIT = 6, KEY_LIMIT = 8, TRY_LIMIT = 2000 };

/* The names and objects that a step uses. The first `changed` of them it may change. */
typedef struct Footprint {
    uint64_t keys[KEY_LIMIT];
    size_t count;
    size_t changed;
    uint64_t filter;
} Footprint;

typedef struct Member {
    size_t position;
    const Step *step;
    Footprint footprint;
    bool placed;
} Member;

typedef struct Race {
    Model *model;
    Member members[RACER_LIMIT + WITNESS_LIMIT]; /* in call order */
    size_t count;
    size_t racers; /* those before the witnesses */
    uint64_t filter;
    unsigned tries;
    unsigned best_cost;
    size_t best_first;
} Race;

/* As a name in a file, stands for its locks. */
static const Word locks_of_file = {.hash = UINT32_MAX};

/* Serial numbers, not addresses: a false hit in the filter must not vary between runs. */
static void add_serial(Footprint *footprint, uint32_t handle, const Word *name)
{
    if (!handle)
        return;
    uint64_t key = (uint64_t)handle << 32 | (name ? (uint32_t)name->hash | 1 : 0);
    footprint->keys[footprint->count++] = key;
    footprint->filter |= UINT64_C(1) << (key * GOLDEN_RATIO_64 >> 58);
}

static void add_key(Footprint *footprint, const Handle *handle, const Word *name)
{
    add_serial(footprint, handle ? handle->serial : 0, name);
}

/* REMOVE and RENAME do not say which objects they affect, so ask the model. */
static void add_occupant(Footprint *footprint, const Model *model, const Handle *folder,
                         const Word *name)
{
    if (model && folder && folder->object)
        add_serial(footprint,
                   model_node(model, tree_occupant(&model->tree, folder->object, name))->handle,
                   NULL);
}

static Footprint footprint_of(const Step *step, const Model *model)
{
    Footprint footprint = {0};
    Op op = step->record.op;
    bool changes = step->modifies && step->record.status == NFS_OK;
    if (changes && (op == OP_REMOVE || op == OP_RMDIR || op == OP_RENAME))
        add_occupant(&footprint, model, step->object.handle, step->name);
    if (op == OP_RENAME) {
        add_occupant(&footprint, model, step->other.handle, step->name2);
        add_key(&footprint, step->other.handle, step->name2);
    }
    if (op == OP_RMDIR && !changes)
        add_occupant(&footprint, model, step->object.handle, step->name);
    /* Whether a folder is empty depends on every change in it. */
    bool needs_children = step->record.status == NFSERR_NOTEMPTY;
    if (step->name) {
        add_key(&footprint, step->object.handle, step->name);
        add_key(&footprint, step->subject.handle, NULL);
    }
    if (op_concerns_locks(op)) {
        add_key(&footprint, step->object.handle, &locks_of_file);
        footprint.changed = step->record.status == NFS_OK ? footprint.count : 0;
    }
    size_t named = footprint.count;
    add_key(&footprint, step->object.handle, NULL);
    add_key(&footprint, step->other.handle, NULL);
    /* Writes give the same size in any order. */
    if (needs_children || (changes && !op_writes(op)))
        footprint.changed = step->name ? named : footprint.count;
    return footprint;
}

uint64_t race_filter(const Step *step)
{
    /* These affect objects that are not known yet. */
    Op op = step->record.op;
    return op == OP_REMOVE || op == OP_RMDIR || op == OP_RENAME ? UINT64_MAX
                                                                : footprint_of(step, NULL).filter;
}

static bool conflict(const Footprint *a, const Footprint *b)
{
    if (!(a->filter & b->filter))
        return false;
    for (size_t i = 0; i < a->count; i++)
        for (size_t j = 0; j < (i < a->changed ? b->count : b->changed); j++)
            if (a->keys[i] == b->keys[j])
                return true;
    return false;
}

/* Adds the step if it is no member yet and conflicts with one. */
static bool try_to_join(Race *race, Step *const *steps, size_t position)
{
    if (!(steps[position]->touches & race->filter))
        return false;
    size_t at = race->count;
    for (; race->members[at - 1].position >= position; at--)
        if (race->members[at - 1].position == position)
            return false;
    Footprint footprint = footprint_of(steps[position], race->model);
    bool conflicts = false;
    for (size_t i = 0; i < race->count && !conflicts; i++)
        conflicts = conflict(&footprint, &race->members[i].footprint);
    if (!conflicts)
        return false;
    memmove(&race->members[at + 1], &race->members[at], (race->count++ - at) * sizeof(Member));
    race->members[at] =
        (Member){.position = position, .step = steps[position], .footprint = footprint};
    race->filter |= footprint.filter;
    return true;
}

/* Returns the position of the first step that was called after all racers had their replies. */
static size_t gather_racers(Race *race, Step *const *steps, size_t count)
{
    Nanos horizon = steps[0]->answered;
    size_t position = 1;
    while (position < count && steps[position]->called <= horizon && race->count < RACER_LIMIT) {
        if (try_to_join(race, steps, position)) {
            horizon = MAX(horizon, steps[position]->answered);
            position = 0; /* one that was passed over may conflict with the newcomer */
        }
        position++;
    }
    race->racers = race->count;
    return MAX(position, race->members[race->count - 1].position + 1);
}

/* A step cannot have run before one that was answered before it was called. */
static bool may_go_next(const Race *race, size_t candidate)
{
    const Step *step = race->members[candidate].step;
    for (size_t i = 0; i < candidate; i++) {
        const Member *earlier = &race->members[i];
        if (!earlier->placed && (earlier->step->answered < step->called || step->in_compound))
            return false;
    }
    return !race->members[candidate].placed;
}

static void search(Race *race, size_t placed, size_t first)
{
    Model *model = race->model;
    if (placed == race->count) {
        race->best_cost = model->cost;
        race->best_first = first;
        return;
    }
    unsigned cost = model->cost;
    for (size_t i = 0; i < race->count && cost < race->best_cost && race->tries < TRY_LIMIT; i++) {
        if (!may_go_next(race, i) || (placed == 0 && i >= race->racers))
            continue;
        race->tries++;
        size_t mark = tree_begin_trial(&model->tree);
        race->members[i].placed = true;
        model_apply(model, race->members[i].step);
        if (model->cost < race->best_cost)
            search(race, placed + 1, placed == 0 ? i : first);
        race->members[i].placed = false;
        tree_undo_trial(&model->tree, mark);
        model->cost = cost;
    }
}

static size_t choose_among_racers(Model *model, Step *const *steps, size_t count)
{
    if (count < 2 || steps[1]->called > steps[0]->answered ||
        (steps[0]->record.flags & RECORD_CHAINED))
        return 0;
    Race race; /* its members are left uncleared: this runs for nearly every call */
    race.model = model;
    race.members[0] = (Member){.step = steps[0], .footprint = footprint_of(steps[0], model)};
    race.count = 1;
    race.filter = race.members[0].footprint.filter;
    size_t position = gather_racers(&race, steps, count);
    if (race.racers == 1)
        return 0;
    for (; position < count && race.count < race.racers + WITNESS_LIMIT; position++)
        try_to_join(&race, steps, position);

    race.tries = model->cost = 0;
    race.best_cost = UINT_MAX;
    race.best_first = 0;
    search(&race, 0, 0);
    return race.members[race.best_first].position;
}

/* A lock races only with locks. If it has to wait for one, so do the calls in between: the winner
 * must not overtake the write that it was given up after, or the open that it needs. */
size_t race_choose(Model *model, Step *const *steps, size_t count)
{
    size_t chosen = choose_among_racers(model, steps, count);
    if (chosen < 2 || !op_concerns_locks(steps[0]->record.op) ||
        !op_concerns_locks(steps[chosen]->record.op))
        return chosen;
    for (size_t between = 1; between < chosen; between++)
        if (steps[between]->answered < steps[chosen]->called && !steps[between]->in_compound &&
            !op_concerns_locks(steps[between]->record.op))
            return between;
    return chosen;
}
