#include "replay/schedule/clients/likelihood.h"

#include "base/memory.h"

enum { OCTAVES = 24, FEWEST_NEIGHBOURS = 30 };
/* Of calls: each operation of NFSv3, and these. */
enum { KIND_OPEN = OP_V3_COUNT, KIND_CLOSE, KIND_LOCK, KIND_OTHER, KINDS };

/* Time stamps of a capture are no surer than this. */
#define SHORTEST_THINK (64 * MICROSECOND)
/* What is assumed counts as this many links that were seen. */
#define PRIOR_WEIGHT 4.0
/* It also keeps this share for good, or a busy process would drown out a quiet one. */
#define LASTING_PRIOR 0.25
/* About this many operations are in common use. */
#define USUAL_OPS 8.0
#define UNUSUAL_SHARE 0.1
/* A process seldom changes its user, and may well have several lock owners. */
#define OTHER_USER 1e-4
#define OTHER_OWNER 0.3
/* A process mostly does to its next file what it did to the last. */
#define OTHER_TREATMENT 0.1

static const struct {
    double share;   /* of all links, before any are seen */
    double choices; /* about how many objects, or else folders, stand in this relation to one */
} priors[RELATION_COUNT] = {
    [RELATION_SAME_OBJECT] = {0.5, 1},     [RELATION_EARLIER_OBJECT] = {0.08, 3},
    [RELATION_SAME_STEM] = {0.07, 1},      [RELATION_SAME_FOLDER] = {0.2, 1},
    [RELATION_EARLIER_FOLDER] = {0.07, 3}, [RELATION_NEXT_FOLDER] = {0.05, 30},
    [RELATION_NONE] = {0.03, 300},
};

typedef struct Habit {
    uint32_t count;
    uint32_t by_octave[OCTAVES + 2]; /* of the think time, with an empty one at each end */
} Habit;

struct Habits {
    uint32_t after[KINDS];
    Habit links[KINDS][KINDS][RELATION_COUNT];
    Pauses pauses[KINDS][KINDS][OCTAVES / 2 + 1];
};

static unsigned kind_of(const CallFootprint *call)
{
    Op op = call->op;
    return op < OP_V3_COUNT       ? op
           : op == OP_OPEN        ? KIND_OPEN
           : op == OP_CLOSE       ? KIND_CLOSE
           : op_changes_state(op) ? KIND_LOCK
                                  : KIND_OTHER;
}

uint32_t footprint_kind_bit(const CallFootprint *call)
{
    return UINT32_C(1) << kind_of(call);
}

static bool is_among(ObjectId id, const ObjectId trail[TRAIL_LENGTH])
{
    for (size_t i = 0; i < TRAIL_LENGTH && id != NO_OBJECT; i++)
        if (trail[i] == id)
            return true;
    return false;
}

Relation footprint_relation(const CallFootprint *before, const CallFootprint *call)
{
    bool same_folder = call->folder == before->folder;
    if (call->is_folder && call->object == before->object)
        return RELATION_SAME_FOLDER; /* which any process may look at */
    if ((call->object && call->object == before->object) ||
        (same_folder && call->name == before->name))
        return RELATION_SAME_OBJECT;
    if (!call->is_folder &&
        (is_among(call->object, before->earlier_objects) || call->last_user == before->process))
        return RELATION_EARLIER_OBJECT;
    bool inside = same_folder || call->folder == before->object;
    bool known_folder = is_among(call->folder, before->earlier_folders);
    if (call->stem == before->stem && (inside || known_folder))
        return RELATION_SAME_STEM;
    if (inside)
        return RELATION_SAME_FOLDER;
    if (known_folder)
        return RELATION_EARLIER_FOLDER;
    return call->above == before->folder || call->folder == before->above ||
                   call->above == before->above
               ? RELATION_NEXT_FOLDER
               : RELATION_NONE;
}

static void extend_trail(ObjectId trail[TRAIL_LENGTH], ObjectId latest,
                         const ObjectId earlier[TRAIL_LENGTH])
{
    size_t count = 0;
    if (latest != NO_OBJECT)
        trail[count++] = latest;
    for (size_t i = 0; i < TRAIL_LENGTH && count < TRAIL_LENGTH; i++)
        if (earlier[i] != latest)
            trail[count++] = earlier[i];
    while (count < TRAIL_LENGTH)
        trail[count++] = NO_OBJECT;
}

void footprint_follow(CallFootprint *call, const CallFootprint *before)
{
    call->process = before->process;
    extend_trail(call->earlier_objects, before->object, before->earlier_objects);
    extend_trail(call->earlier_folders, before->folder, before->earlier_folders);
}

static Nanos think_time(const CallFootprint *before, const CallFootprint *call)
{
    return MIN(MAX(call->sent - before->answered, 0), NEVER) + SHORTEST_THINK;
}

/* From 1 to OCTAVES. */
static unsigned octave_of(Nanos think)
{
    unsigned octave = 64 - (unsigned)__builtin_clzll((uint64_t)(think / SHORTEST_THINK));
    return MIN(octave, OCTAVES);
}

Habits *habits_new(void)
{
    return NEW(Habits);
}

void habits_learn(Habits *habits, const CallFootprint *before, const CallFootprint *call)
{
    if (habits->after[kind_of(before)] == UINT32_MAX)
        return;
    Habit *habit = &habits->links[kind_of(before)][kind_of(call)][footprint_relation(before, call)];
    habits->after[kind_of(before)]++;
    habit->count++;
    habit->by_octave[octave_of(think_time(before, call))]++;
}

double habits_likelihood(const Habits *habits, const CallFootprint *before,
                         const CallFootprint *call)
{
    Relation relation = footprint_relation(before, call);
    const Habit *habit = &habits->links[kind_of(before)][kind_of(call)][relation];
    Nanos think = think_time(before, call);
    const uint32_t *octave = &habit->by_octave[octave_of(think)];
    /* One of those counted may be this very link, which must not vouch for itself. */
    double count = MAX(habit->count, 1) - 1;
    double near = MAX(octave[-1] / 4.0 + octave[0] / 2.0 + octave[1] / 4.0, 0.5) - 0.5;
    double assumed = priors[relation].share / USUAL_OPS;
    double learnt =
        (count + PRIOR_WEIGHT * assumed) / (habits->after[kind_of(before)] + PRIOR_WEIGHT);
    double of_kind = (1 - LASTING_PRIOR) * learnt + LASTING_PRIOR * assumed;
    double of_octave = (near + PRIOR_WEIGHT / OCTAVES) / (count + PRIOR_WEIGHT);
    double of_identity = before->who != call->who ? OTHER_USER
                         : before->owner && call->owner && before->owner != call->owner
                             ? OTHER_OWNER
                             : 1;
    if (relation >= RELATION_SAME_FOLDER && !before->is_folder && !call->is_folder &&
        before->treatment != call->treatment)
        of_identity *= OTHER_TREATMENT;
    double choices =
        priors[relation].choices *
        (relation >= RELATION_SAME_FOLDER ? MAX(call->neighbours, FEWEST_NEIGHBOURS) : 1);
    /* An octave is about as wide as the times in it are long. */
    return of_kind * of_octave * of_identity / (choices * (double)think);
}

double habits_likelihood_of_start(const CallFootprint *call, double rate)
{
    return rate /
           (USUAL_OPS * priors[RELATION_NONE].choices * MAX(call->neighbours, FEWEST_NEIGHBOURS));
}

bool habits_find_unusual(const Habits *habits, const CallFootprint *before,
                         const CallFootprint *call)
{
    Relation relation = footprint_relation(before, call);
    uint32_t count = habits->links[kind_of(before)][kind_of(call)][relation].count;
    return relation > RELATION_SAME_OBJECT &&
           (count <= 1 || (relation >= RELATION_NEXT_FOLDER &&
                           count < UNUSUAL_SHARE * habits->after[kind_of(before)]));
}

Pauses *habits_pauses(Habits *habits, const CallFootprint *before, const CallFootprint *call)
{
    return &habits->pauses[kind_of(before)][kind_of(call)][octave_of(think_time(before, call)) / 2];
}
