/* Changes to the model that prove nothing and repair nothing. */
#include "preprocess/infer/model.h"

#include <sys/stat.h>

void model_emit(Model *model, const Record *record, uint32_t credential)
{
    if (model_on_trial(model))
        return;
    record_pack(&model->spill, &model->spill_context, record, credential);
    model->tree.record++;
}

void model_learn(Metadata *metadata, const Settings *settings)
{
    metadata->known |= settings->which & (SET_MODE | SET_UID | SET_GID | SET_SIZE);
    if (settings->which & SET_MODE)
        metadata->mode = settings->mode & 07777;
    if (settings->which & SET_UID)
        metadata->uid = settings->uid;
    if (settings->which & SET_GID)
        metadata->gid = settings->gid;
    if (settings->which & SET_SIZE)
        metadata->size = settings->size;
}

static void account_growth(Model *model, Node *node, uint64_t grown)
{
    if (!model_on_trial(model)) {
        model->grown += grown - node->grown;
        model->summary->growth_bytes = MAX(model->summary->growth_bytes, model->grown);
    }
    node->grown = grown;
}

void model_set(Model *model, ObjectId id, const Settings *settings)
{
    Node *node = tree_edit_node(&model->tree, id);
    if (settings->which & SET_SIZE) {
        uint64_t cut = node->now.size - MIN(settings->size, node->now.size);
        account_growth(model, node, node->grown - MIN(cut, node->grown));
        node->truncated = true;
    }
    model_learn(&node->now, settings);
}

/* While the size is unknown, any byte that the trace did not write was there from the start. */
void model_raise_unknown_size(Model *model, ObjectId id, uint64_t size)
{
    const Node *node = model_node(model, id);
    if (!(node->now.known & SET_SIZE) && size > node->now.size) {
        Node *edited = tree_edit_node(&model->tree, id);
        edited->now.size = edited->initial.size = size;
    }
}

static uint64_t bytes_changed(const Model *model, const Record *record)
{
    bool counted = (record->op == OP_WRITE || record->op == OP_COPY) && record->done > 0;
    if (counted || record->length > 0 || !record->other)
        return counted ? record->done : record->length;
    uint64_t source_size = model_node(model, record->other)->now.size; /* copied to its end */
    return source_size - MIN(record->offset2, source_size);
}

void model_write(Model *model, const Record *record)
{
    uint64_t length = bytes_changed(model, record);
    if (length == 0 || record->op == OP_DEALLOCATE)
        return;
    if (record->other)
        model_raise_unknown_size(model, record->other, add_saturating(record->offset2, length));
    if (model_node(model, record->object)->grown == 0)
        model_raise_unknown_size(model, record->object, record->offset);
    if (!model_on_trial(model))
        usage_note(&model->usage, &model->tree, record->object, record->offset, length,
                   USE_WRITTEN);
    Node *node = tree_edit_node(&model->tree, record->object);
    node->now.size = MAX(node->now.size, add_saturating(record->offset, length));
    /* Overwriting adds nothing, but filling a hole does. */
    uint64_t held =
        node->used_seen ? MIN(node->initial_used, node->initial.size) : node->initial.size;
    uint64_t room = node->now.size - MIN(node->truncated ? 0 : held, node->now.size);
    account_growth(model, node, MAX(node->grown, MIN(add_saturating(node->grown, length), room)));
}

void model_unlink(Model *model, Slot *slot)
{
    ObjectId id = slot->object;
    tree_unlink(&model->tree, slot);
    if (!tree_is_alive(&model->tree, id))
        model_set(model, id, &(Settings){.which = SET_SIZE});
}

ObjectId model_create(Model *model, Slot *slot, const Record *record)
{
    FileType type = record_created_type(record);
    ObjectId id = tree_add_node(&model->tree, type ? type : TYPE_FIFO, false);
    tree_link(&model->tree, slot, id);
    model_set(model, id, &(Settings){.which = SET_SIZE});
    Settings settings = record->set;
    if (type == TYPE_FOLDER) /* it takes this bit from its parent, whatever the call asks for */
        settings.mode = (settings.mode & ~(uint32_t)S_ISGID) |
                        (model_node(model, slot->folder)->now.mode & S_ISGID);
    model_set(model, id, &settings);
    return id;
}
