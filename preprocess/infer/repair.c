/* The operations that are inserted where the capture lost some. */
#include <stdio.h>

#include "fsimage/layout.h"
#include "preprocess/infer/model.h"

/* More than this is rather a hole than lost writes. */
#define LARGEST_LOST_WRITE (16 * MIB)

static void emit_as(Model *model, Record record, Tally tally)
{
    record.time = model->step->called;
    if (tally != TALLY_UNSEEN_STATE)
        record.client = model->step->record.client;
    record.flags = RECORD_REPAIR;
    model->cost += COST_REPAIR;
    if (!model_on_trial(model))
        model->summary->tallies[tally]++;
    model_emit(model, &record, 0);
}

static void emit(Model *model, Record record)
{
    emit_as(model, record, TALLY_REPAIRS);
}

static Record about(Op op, const Slot *slot)
{
    return (Record){
        .op = op, .object = slot->folder, .name = slot_name(slot), .subject = slot->object};
}

Slot *repair_shelter(Model *model, ObjectId id)
{
    char stem[16];
    snprintf(stem, sizeof stem, "%u", id);
    return tree_invent_slot(&model->tree, ORPHANAGE, stem);
}

ObjectId repair_create(Model *model, Slot *slot, FileType type, const Attributes *attributes)
{
    static const Op ops[TYPE_COUNT] = {[TYPE_UNKNOWN] = OP_CREATE,
                                       [TYPE_FILE] = OP_CREATE,
                                       [TYPE_FOLDER] = OP_MKDIR,
                                       [TYPE_SYMLINK] = OP_SYMLINK};
    uint32_t known = attributes ? attributes->known : 0;
    type = known & HAS_TYPE ? attributes->type : type;
    Record record = about(ops[type] ? ops[type] : OP_MKNOD, slot);
    record.set = (Settings){
        .which = SET_MODE | SET_UID | SET_GID,
        .mode = known & HAS_MODE      ? attributes->mode
                : type == TYPE_FOLDER ? 0777
                                      : 0666,
        .uid = known & HAS_UID ? attributes->uid : 0,
        .gid = known & HAS_GID ? attributes->gid : 0,
    };
    if (record.op == OP_CREATE)
        record.create_mode = CREATE_GUARDED;
    if (record.op == OP_MKNOD) {
        record.node_type = type;
        record.device = known & HAS_DEVICE ? attributes->device : 0;
    }
    if (record.op == OP_SYMLINK)
        record.link_target = layout_link_target(known & HAS_SIZE ? attributes->size : 0);
    record.subject = model_create(model, slot, &record);
    emit(model, record);
    return record.subject;
}

void repair_remove(Model *model, Slot *slot)
{
    const Node *node = model_node(model, slot->object);
    if (node->children || node->has_unseen_child) {
        repair_rename(model, slot, repair_shelter(model, slot->object));
        return;
    }
    Record record = about(node->type == TYPE_FOLDER ? OP_RMDIR : OP_REMOVE, slot);
    if (record.op == OP_REMOVE)
        expect_type_other_than(model, slot->object, TYPE_FOLDER);
    else
        expect_present(model, slot, TYPE_FOLDER);
    model_unlink(model, slot);
    emit(model, record);
}

void repair_rename(Model *model, Slot *from, Slot *to)
{
    Record record = about(OP_RENAME, from);
    record.other = to->folder;
    record.new_name = slot_name(to);
    tree_link(&model->tree, to, from->object);
    model_unlink(model, from);
    emit(model, record);
}

void repair_link(Model *model, ObjectId id, Slot *slot)
{
    expect_type_other_than(model, id, TYPE_FOLDER);
    tree_link(&model->tree, slot, id);
    emit(model, about(OP_LINK, slot));
}

void repair_adjust(Model *model, Record record)
{
    emit_as(model, record, TALLY_ADJUSTMENTS);
}

void repair_state(Model *model, Record record)
{
    emit_as(model, record, TALLY_UNSEEN_STATE);
}

void repair_count_given(Model *model, const Record *record)
{
    bool adjusts =
        record->op >= OP_GETXATTR || (record->op == OP_SETATTR && !(record->set.which & SET_SIZE));
    Tally tally = op_changes_state(record->op) ? TALLY_UNSEEN_STATE
                  : adjusts                    ? TALLY_ADJUSTMENTS
                                               : TALLY_REPAIRS;
    model->summary->tallies[tally] += !model_on_trial(model);
}

void repair_size(Model *model, ObjectId id, uint64_t size)
{
    uint64_t old = model_node(model, id)->now.size;
    if (size < old || size - old > LARGEST_LOST_WRITE) {
        const Settings settings = {.which = SET_SIZE, .size = size};
        model_set(model, id, &settings);
        emit(model, (Record){.op = OP_SETATTR, .object = id, .set = settings});
        return;
    }
    Record record = {.op = OP_WRITE, .object = id, .offset = old, .length = size - old};
    record.done = record.length;
    model_write(model, &record);
    emit(model, record);
}
