#include "preprocess/infer/sequencer.h"

#include "base/outfile.h"
#include "preprocess/infer/model.h"

enum { NOBODY = 65534, QUEUE_SIZE = 4 * RACE_LOOK_AHEAD };

struct Sequencer {
    Model model;
    Table credentials; /* gives 1 + the index in the summary */
    /* Kept apart from the tallies until the end, since the readers' thread writes those. */
    uint64_t over_limit;
    uint64_t renamed;
    uint64_t reordered;
    ARRAY(MountPoint) mounts;
    bool started;

    Step *unsettled[HISTORY_SPAN]; /* by sequence number */
    uint64_t settled;
    uint64_t sequence_end;
    Step *queue[QUEUE_SIZE]; /* settled, and waiting for the look-ahead to fill */
    size_t queue_start;
    size_t queue_end;
    Step *spare;
};

Sequencer *sequencer_open(Summary *summary, Error *error)
{
    FILE *spill = outfile_scratch(error);
    if (!spill)
        return NULL;
    Sequencer *sequencer = NEW(Sequencer);
    sequencer->credentials = TABLE_OF(uint32_t);
    sequencer->model.summary = summary;
    sequencer->model.spill.stream = spill;
    sequencer->model.xattrs = TABLE_OF(bool);
    locks_init(&sequencer->model.locks);
    usage_init(&sequencer->model.usage);
    tree_init(&sequencer->model.tree);
    identity_init(&sequencer->model.identities);
    return sequencer;
}

static uint32_t number_credential(Sequencer *sequencer, const Credential *who)
{
    if (!who)
        return 0;
    Summary *summary = sequencer->model.summary;
    Bytes key = {(const uint8_t *)who,
                 offsetof(Credential, groups) + who->group_count * sizeof *who->groups};
    uint32_t *number = table_find(&sequencer->credentials, key);
    if (!number && summary->credentials.count == SUMMARY_LIST_LIMIT) {
        sequencer->over_limit++;
        return 0;
    }
    if (!number) {
        ARRAY_PUSH(&summary->credentials, *who);
        number = table_get(&sequencer->credentials, key, NULL);
        *number = (uint32_t)summary->credentials.count;
    }
    return *number;
}

/* Mounts of one path on one server are one folder, even if one handle is only made up. */
static ObjectId same_mount(const Sequencer *sequencer, const Word *path, const Handle *handle)
{
    ARRAY_EACH(mount, &sequencer->mounts) {
        const Handle *known = model_node(&sequencer->model, mount->folder)->handle;
        if (mount->path == path && known->server == handle->server &&
            (known->made_up || handle->made_up))
            return mount->folder;
    }
    return NO_OBJECT;
}

void sequencer_mount(Sequencer *sequencer, uint32_t server, Bytes path, Bytes bytes)
{
    Model *model = &sequencer->model;
    Handle *handle = identity_handle(&model->identities, server, bytes);
    if (!handle || handle->is_mounted)
        return;
    handle->is_mounted = true;
    MountPoint mount = {.folder = handle->object, .path = tree_word(&model->tree, path)};
    if (!mount.folder) {
        mount.folder = same_mount(sequencer, mount.path, handle);
        mount.folder = mount.folder ? mount.folder : tree_add_node(&model->tree, TYPE_FOLDER, true);
        identity_bind(&model->identities, &model->tree, handle, mount.folder, &(Attributes){0});
    }
    ARRAY_PUSH(&sequencer->mounts, mount);
}

/* For a call of root's: it was refused, or what it made is nobody's. */
static bool shows_squashing(const Step *step)
{
    const Attributes *made = &step->subject.attributes;
    return status_is_refusal(step->record.status) ||
           (record_creates(&step->record) && !(step->record.set.which & SET_UID) &&
            (made->known & HAS_UID) && made->uid == NOBODY);
}

void sequencer_add(Sequencer *sequencer, const Exchange *exchange)
{
    Model *model = &sequencer->model;
    Step *step = sequencer->spare ? sequencer->spare : NEW(Step);
    sequencer->spare = step->next;
    sequencer->renamed += step_fill(step, exchange, &model->tree, &model->identities);
    step->next = NULL;
    step->touches = race_filter(step);
    step->credential = number_credential(sequencer, exchange->record->who);
    if (exchange->record->who && exchange->record->who->uid == 0 && shows_squashing(step))
        step->credential =
            number_credential(sequencer, &(Credential){.uid = NOBODY, .gid = NOBODY});

    if (exchange->sequence >= sequencer->settled + HISTORY_SPAN)
        sequencer_settle(sequencer, exchange->sequence - HISTORY_SPAN + 1);
    uint64_t sequence = MAX(exchange->sequence, sequencer->settled);
    sequencer->sequence_end = MAX(sequencer->sequence_end, sequence + 1);
    Step **place = &sequencer->unsettled[sequence % HISTORY_SPAN];
    for (step->in_compound = *place != NULL; *place; place = &(*place)->next)
        (*place)->in_compound = true;
    *place = step;
}

static void apply_next(Sequencer *sequencer)
{
    Model *model = &sequencer->model;
    Step **waiting = sequencer->queue + sequencer->queue_start++;
    size_t count = sequencer->queue_end - sequencer->queue_start + 1;
    size_t chosen = race_choose(model, waiting, count);
    Step *step = waiting[chosen];
    memmove(waiting + 1, waiting, chosen * sizeof(Step *));
    sequencer->reordered += chosen > 0;
    model->upcoming = waiting + 1;
    model->upcoming_count = count - 1;
    model_apply(model, step);
    step->next = sequencer->spare;
    sequencer->spare = step;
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

void sequencer_settle(Sequencer *sequencer, uint64_t sequence)
{
    for (; sequencer->settled < MIN(sequence, sequencer->sequence_end); sequencer->settled++) {
        Step **place = &sequencer->unsettled[sequencer->settled % HISTORY_SPAN];
        while (*place) {
            Step *step = *place;
            *place = step->next;
            enqueue(sequencer, step);
        }
    }
    sequencer->settled = MAX(sequencer->settled, sequence);
}

bool sequencer_write(Sequencer *sequencer, FILE *stream, Error *error)
{
    sequencer_settle(sequencer, sequencer->sequence_end);
    while (sequencer->queue_start < sequencer->queue_end)
        apply_next(sequencer);
    uint64_t *tallies = sequencer->model.summary->tallies;
    tallies[TALLY_OVER_LIMIT] += sequencer->over_limit;
    tallies[TALLY_RENAMED] += sequencer->renamed;
    tallies[TALLY_REORDERED] += sequencer->reordered;
    return rewrite_trace(&sequencer->model, sequencer->mounts.items, sequencer->mounts.count,
                         stream, error);
}

static void free_step(Step *step)
{
    ARRAY_FREE(&step->listed);
    free(step);
}

static void free_chain(Step *step)
{
    while (step) {
        Step *next = step->next;
        free_step(step);
        step = next;
    }
}

void sequencer_close(Sequencer *sequencer)
{
    for (uint64_t sequence = sequencer->settled; sequence < sequencer->sequence_end; sequence++)
        free_chain(sequencer->unsettled[sequence % HISTORY_SPAN]);
    for (size_t i = sequencer->queue_start; i < sequencer->queue_end; i++)
        free_step(sequencer->queue[i]);
    free_chain(sequencer->spare);
    section_writer_finish(&sequencer->model.spill);
    fclose(sequencer->model.spill.stream);
    locks_free(&sequencer->model.locks);
    usage_free(&sequencer->model.usage);
    tree_free(&sequencer->model.tree);
    identity_free(&sequencer->model.identities);
    table_free(&sequencer->model.xattrs);
    table_free(&sequencer->credentials);
    ARRAY_FREE(&sequencer->mounts);
    free(sequencer);
}
