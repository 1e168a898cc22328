/* What a sound server would answer, given the tree as it is known. */
#include "preprocess/infer/model.h"

static bool holds_something(const Model *model, ObjectId folder)
{
    return model_node(model, folder)->children || model_node(model, folder)->has_unseen_child;
}

static Status predict_removal(const Model *model, ObjectId id, bool as_folder)
{
    const Node *node = model_node(model, id);
    if (!node->type_is_guess && (node->type == TYPE_FOLDER) != as_folder)
        return as_folder ? NFSERR_NOTDIR : NFSERR_ISDIR;
    return holds_something(model, id) ? NFSERR_NOTEMPTY : NFS_OK;
}

static Status predict_rename(Model *model, const Record *record, ObjectId moved)
{
    ObjectId replaced = tree_slot(&model->tree, record->other, model->step->name2)->object;
    if (moved == NO_OBJECT)
        return replaced && holds_something(model, replaced) ? NFSERR_NOTEMPTY : NFS_OK;
    if (moved == replaced)
        return NFS_OK;
    if (tree_is_within(&model->tree, record->other, moved, false))
        return NFSERR_INVAL;
    return replaced ? predict_removal(model, replaced, model_is_folder(model, moved)) : NFS_OK;
}

static Status predict_by_type(const Model *model, const Record *record)
{
    FileType type = model_node(model, record->object)->type;
    bool needs_folder = record_has_name(record) || op_lists(record->op);
    bool needs_file = op_reads(record->op) || op_writes(record->op) || record->op == OP_COMMIT ||
                      (record->op == OP_SETATTR && (record->set.which & SET_SIZE));
    if ((needs_folder && type != TYPE_FOLDER) ||
        (record->op == OP_RENAME && !model_is_folder(model, record->other)))
        return NFSERR_NOTDIR;
    if (record->op == OP_LINK && model_is_folder(model, record->subject))
        return NFSERR_ISDIR;
    return (needs_file && type != TYPE_FILE) || (record->op == OP_READLINK && type != TYPE_SYMLINK)
               ? NFSERR_INVAL
               : NFS_OK;
}

Status model_predict(Model *model, const Record *record)
{
    if (op_takes_lock(record->op) || op_tests_lock(record->op))
        return locks_stand_in_way(model, record) ? NFSERR_DENIED : NFS_OK;
    Status by_type = predict_by_type(model, record);
    if (by_type != NFS_OK || !model->step->name || !name_is_plain(record->name))
        return by_type;
    const Slot *slot = tree_slot(&model->tree, record->object, model->step->name);

    if (record_creates(record) || record->op == OP_LINK)
        return slot->object && !(record_may_reopen(record) &&
                                 model_node(model, slot->object)->type == TYPE_FILE)
                   ? NFSERR_EXIST
                   : NFS_OK;
    if (!slot->object && tree_slot_is_known(&model->tree, slot))
        return NFSERR_NOENT;
    if (record->op == OP_RENAME)
        return predict_rename(model, record, slot->object);
    if (!model->step->modifies)
        return slot->object ? NFS_OK : STATUS_UNDECIDED;
    if (!slot->object || record->op == OP_OPEN)
        return NFS_OK;
    bool as_folder = record->version >= VERSION_4_0 ? model_is_folder(model, slot->object)
                                                    : record->op == OP_RMDIR;
    return predict_removal(model, slot->object, as_folder);
}

bool model_explains_misuse(Model *model, const Record *record)
{
    Op op = record->op;
    bool by_type = record->status == NFSERR_NOTDIR || record->status == NFSERR_ISDIR;
    /* Other operations have other things that can be invalid. */
    bool by_type_or_place =
        record->status == NFSERR_INVAL &&
        (op == OP_RENAME || op == OP_READ || op == OP_WRITE || op == OP_COMMIT ||
         op == OP_READLINK || (op == OP_SETATTR && (record->set.which & SET_SIZE)));
    if (op == OP_SETACL && record->status == NFSERR_INVAL)
        return false; /* the trace has only the ACL's size */
    if (op == OP_LINK && record->status == NFSERR_EXIST)
        return expect_type_other_than(model, record->subject, TYPE_FOLDER);
    if ((!by_type && !by_type_or_place) || op == OP_OPEN)
        return true;
    if (by_type_or_place && op != OP_RENAME)
        return expect_type_other_than(model, record->object,
                                      op == OP_READLINK ? TYPE_SYMLINK : TYPE_FILE);
    Status predicted = model_predict(model, record);
    if (op == OP_RENAME)
        return predicted == record->status;
    if (predicted == NFSERR_NOTDIR && !model_is_folder(model, record->object))
        expect_type_other_than(model, record->object, TYPE_FOLDER);
    return predicted == NFSERR_INVAL || predicted == NFSERR_NOTDIR || predicted == NFSERR_ISDIR ||
           record->op == OP_CREATE;
}

static ObjectId topmost(const Model *model, ObjectId id)
{
    for (unsigned depth = 0; depth < TREE_DEPTH_LIMIT && model_node(model, id)->names; depth++)
        id = tree_name_of(&model->tree, id)->folder;
    return id;
}

/* A folder's move between two parts of the tree whose places are unknown may be into itself. */
static bool may_make_loop(Model *model, const Record *record)
{
    const Slot *slot = tree_slot(&model->tree, record->object, model->step->name);
    bool may_be_folder = slot->object ? model_is_folder(model, slot->object) ||
                                            model_node(model, slot->object)->type_is_guess
                                      : !tree_slot_is_known(&model->tree, slot);
    return may_be_folder && topmost(model, record->object) != topmost(model, record->other);
}

void model_assume_outcome(Model *model, Record *record)
{
    record->status = model_predict(model, record);
    if (record->op == OP_RENAME && may_make_loop(model, record)) {
        record->status = NFSERR_INVAL; /* so it is not sent; later replies show if it was done */
        record->flags |= RECORD_UNEXPLAINED;
    }
}
