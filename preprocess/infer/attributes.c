/* Sizes, modes, owners and link counts: learnt at first sight, then followed through the trace. */
#include "preprocess/infer/model.h"

/* Servers clear the set-id bits by rules of their own. */
enum { COMPARED_MODE_BITS = 01777 };

static bool changes(const Step *step, ObjectId id)
{
    const Handle *changed =
        step->record.op == OP_LINK || step->record.op == OP_OPEN
            ? (step->subject.handle ? step->subject.handle : step->object.handle)
        : step->name ? step->subject.handle
                     : step->object.handle;
    return step->modifies && changed && changed->object == id;
}

/* Whether a change to the object overlaps the step in time, so that its reply may show either
 * side of that change. */
static bool is_contested(const Model *model, ObjectId id)
{
    const Step *step = model->step;
    if (model_on_trial(model) || model_node(model, id)->changing_until >= step->called)
        return true;
    for (size_t i = 0; i < model->upcoming_count && model->upcoming[i]->called <= step->answered;
         i++)
        if (changes(model->upcoming[i], id))
            return true;
    return false;
}

static void observe_ownership(Model *model, ObjectId id, const Attributes *seen, uint32_t known)
{
    const Metadata *now = &model_node(model, id)->now;
    uint32_t shown = (known & HAS_MODE ? SET_MODE : 0) | (known & HAS_UID ? SET_UID : 0) |
                     (known & HAS_GID ? SET_GID : 0);
    if (!shown)
        return;
    Settings settings = {
        .which = shown & ~now->known, .mode = seen->mode, .uid = seen->uid, .gid = seen->gid};
    if (settings.which) {
        Node *node = tree_edit_node(&model->tree, id);
        model_learn(&node->now, &settings);
        model_learn(&node->initial, &settings);
    }
    settings.which =
        shown & (((now->mode ^ seen->mode) & COMPARED_MODE_BITS ? SET_MODE : 0) |
                 (now->uid != seen->uid ? SET_UID : 0) | (now->gid != seen->gid ? SET_GID : 0));
    if (!settings.which || model_node(model, id)->type == TYPE_SYMLINK)
        return;
    model->cost += COST_CONTRADICTION;
    if (is_contested(model, id))
        return;
    settings.mode = settings.which & SET_MODE ? settings.mode : 0;
    settings.uid = settings.which & SET_UID ? settings.uid : 0;
    settings.gid = settings.which & SET_GID ? settings.gid : 0;
    model_set(model, id, &settings);
    repair_adjust(model, (Record){.op = OP_SETATTR, .object = id, .set = settings});
}

static void observe_size(Model *model, ObjectId id, uint64_t size)
{
    const Node *node = model_node(model, id);
    if (!(node->now.known & SET_SIZE)) {
        model_raise_unknown_size(model, id, size);
        Node *edited = tree_edit_node(&model->tree, id);
        edited->now.known |= SET_SIZE;
        edited->size_seen = true;
    }
    /* A metadata server need not know of writes to data servers until LAYOUTCOMMIT. */
    if (node->size_lags && size >= node->now.size)
        tree_edit_node(&model->tree, id)->size_lags = false;
    if (size == node->now.size || node->type != TYPE_FILE || node->size_lags)
        return;
    model->cost += COST_CONTRADICTION;
    if (!is_contested(model, id))
        repair_size(model, id, size);
    else if (model->step->record.op == OP_WRITE && !node->truncated && size < node->initial.size)
        tree_edit_node(&model->tree, id)->initial.size = size; /* we saw a later append first */
}

static void observe_links(Model *model, ObjectId id, uint32_t links)
{
    const Node *node = model_node(model, id);
    if (node->links_seen || !node->is_initial || node->type == TYPE_FOLDER ||
        (links > node->name_count + node->unseen_names && is_contested(model, id)))
        return;
    Node *edited = tree_edit_node(&model->tree, id);
    edited->links_seen = true;
    if (links > node->name_count + node->unseen_names)
        edited->unseen_names = links - node->name_count;
}

/* These tell how many names the folder holds beyond those that the capture shows. */
static void observe_folder(Model *model, ObjectId id, const Attributes *seen, uint32_t known)
{
    const Node *node = model_node(model, id);
    bool sizes = !node->size_seen && (seen->known & HAS_SIZE);
    bool counts = !node->links_seen && (known & HAS_LINKS) && !is_contested(model, id);
    if (!node->is_initial || !(sizes || counts) || model_on_trial(model))
        return;
    Node *edited = tree_edit_node(&model->tree, id);
    edited->counted_at = node->links_seen ? node->counted_at : model->tree.record;
    if (sizes) {
        edited->size_seen = true;
        edited->size_counts_names = seen->known & HAS_NAME_COUNT;
        edited->initial.size = seen->size;
    }
    if (counts) {
        edited->links_seen = true;
        edited->subfolders = seen->links - MIN(seen->links, 2); /* its own name, and "." */
    }
}

void attributes_observe(Model *model, ObjectId id, const Attributes *attributes, uint32_t which)
{
    uint32_t known = attributes->known & which;
    if (id == NO_OBJECT || known == 0 || !tree_is_alive(&model->tree, id))
        return;
    const Node *node = model_node(model, id);
    observe_ownership(model, id, attributes, known);
    if (node->type == TYPE_FOLDER)
        observe_folder(model, id, attributes, known);
    else if (known & HAS_SIZE)
        observe_size(model, id, attributes->size);
    if (known & HAS_LINKS)
        observe_links(model, id, attributes->links);
    if ((known & HAS_USED) && !node->used_seen && !node->truncated) {
        Node *edited = tree_edit_node(&model->tree, id);
        edited->used_seen = true;
        edited->initial_used = attributes->used - MIN(node->grown, attributes->used);
    }
    if ((known & HAS_DEVICE) && node->type != TYPE_FILE && node->device != attributes->device)
        tree_edit_node(&model->tree, id)->device = attributes->device;
}

void attributes_read(Model *model, const Record *record)
{
    const Node *node = model_node(model, record->object);
    /* A client knows the size, and asks for little beyond it. */
    if ((record->flags & RECORD_UNANSWERED) && !(node->now.known & SET_SIZE) && node->grown == 0)
        tree_edit_node(&model->tree, record->object)->asked_up_to =
            MAX(node->asked_up_to, add_saturating(record->offset, record->length));
    if (record->done == 0)
        return;
    uint64_t end = add_saturating(record->offset, record->done);
    model_raise_unknown_size(model, record->object, end);
    if (end > node->now.size && !(model->step->object.attributes.known & HAS_SIZE))
        observe_size(model, record->object, end);
    if (node->type != TYPE_FILE)
        return;
    if (!model_on_trial(model))
        usage_note(&model->usage, &model->tree, record->object, record->offset, record->done,
                   model->step->met_data ? USE_READ_DATA : USE_READ);
    if (node->first_read == 0 || record->offset < node->first_read - 1)
        tree_edit_node(&model->tree, record->object)->first_read = record->offset + 1;
}

void attributes_stamp(Model *model, ObjectId id, const Attributes *after)
{
    Node *node = tree_edit_node(&model->tree, id);
    node->changing_until = MAX(node->changing_until, model->step->answered);
    if (!(after->known & HAS_CTIME))
        return;
    if (after->ctime < node->stamp)
        model->cost += COST_ODDITY;
    node->stamp = after->ctime;
}
