/* Extended attributes are not part of the image: one that the trace finds is set just before. */
#include "preprocess/infer/model.h"

enum { SET_EITHER, SET_NEW, SET_REPLACING }; /* setxattr_option4 */

void xattrs_apply(Model *model, const Record *record)
{
    const Word *key = model->step->name2;
    if (!key || model_on_trial(model))
        return;
    const uint64_t identity = hash_pair(record->object, key->hash);
    XattrState *state = table_get(&model->xattrs, KEY_OF(identity), NULL);
    state->object = record->object;
    bool *present = &state->present;
    bool ok = record->status == NFS_OK;
    bool sets = record->op == OP_SETXATTR;
    bool was_there =
        record->status == NFSERR_EXIST || (ok && (!sets || record->xattr_option == SET_REPLACING));
    bool was_not =
        record->status == NFSERR_NOXATTR || (ok && sets && record->xattr_option == SET_NEW);
    if (*present ? was_not : was_there) {
        *present = !*present;
        repair_adjust(
            model, (Record){.op = *present ? OP_SETXATTR : OP_REMOVEXATTR,
                            .object = record->object,
                            .xattr_key = key->text,
                            .length = *present ? MAX(sets ? record->length : record->done, 1) : 0});
    }
    if (ok && record->op != OP_GETXATTR)
        *present = sets;
}

void xattrs_sweep(Model *model)
{
    for (XattrState *next, *state = table_first(&model->xattrs); state; state = next) {
        next = table_next(state);
        if (!tree_is_alive(&model->tree, state->object))
            table_remove(&model->xattrs, state);
    }
}
