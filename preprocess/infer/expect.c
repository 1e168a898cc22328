/* What replies prove about names and objects. */
#include <stdio.h>

#include "preprocess/infer/model.h"

#define LOST_HANDLE_MEMORY SECOND

static FileType type_seen(const SeenObject *seen, FileType otherwise)
{
    return seen->attributes.known & HAS_TYPE ? seen->attributes.type : otherwise;
}

static bool can_be(const Node *node, FileType type)
{
    return type == TYPE_UNKNOWN || node->type == type ||
           (node->type_is_guess && !(node->ruled_out >> type & 1));
}

bool expect_type_other_than(Model *model, ObjectId id, FileType type)
{
    if (!model_node(model, id)->type_is_guess)
        return model_node(model, id)->type != type;
    Node *node = tree_edit_node(&model->tree, id);
    node->ruled_out |= (uint8_t)(1 << type);
    if (node->type == type)
        node->type = TYPE_SYMLINK; /* a guess starts as a file */
    return true;
}

static void learn_type(Model *model, ObjectId id, FileType type)
{
    if (type != TYPE_UNKNOWN && model_node(model, id)->type_is_guess &&
        can_be(model_node(model, id), type)) {
        Node *node = tree_edit_node(&model->tree, id);
        node->type = type;
        node->type_is_guess = false;
    }
}

static ObjectId bind(Model *model, const SeenObject *seen, ObjectId id)
{
    learn_type(model, id, type_seen(seen, TYPE_UNKNOWN));
    identity_bind(&model->identities, &model->tree, seen->handle, id, &seen->attributes);
    return id;
}

static ObjectId owner_of_lost_handle(const Model *model, FileType type)
{
    for (size_t back = 1; back <= MIN(model->lost_handle_count, LOST_HANDLE_LIMIT); back++) {
        const LostHandle *lost =
            &model->lost_handles[(model->lost_handle_count - back) % LOST_HANDLE_LIMIT];
        const Node *node = model_node(model, lost->object);
        if (lost->client == model->step->record.client && !node->handle && node->names &&
            can_be(node, type) && model->step->called - lost->time < LOST_HANDLE_MEMORY)
            return lost->object;
    }
    return NO_OBJECT;
}

/* In a trial it costs as much as a repair, so that any order which needs neither wins. */
bool expect_handle_may_change(Model *model, ObjectId id)
{
    for (unsigned depth = 0; depth < TREE_DEPTH_LIMIT && model_node(model, id)->names; depth++) {
        if (model_node(model, id)->moved) {
            model->cost += COST_REPAIR;
            return true;
        }
        id = tree_name_of(&model->tree, id)->folder;
    }
    return false;
}

/* A fileid may be made from the path too, and then only the type and the size are left to go by. */
bool expect_is_new_handle(Model *model, ObjectId id, const SeenObject *seen)
{
    const Node *node = model_node(model, id);
    const Attributes *attributes = &seen->attributes;
    bool is_alike = (attributes->known & HAS_TYPE) && attributes->type == node->type &&
                    (node->type != TYPE_FILE || !(node->now.known & SET_SIZE) ||
                     ((attributes->known & HAS_SIZE) && attributes->size == node->now.size));
    ObjectId twin = identity_twin(&model->identities, &model->tree, seen->handle, attributes);
    return (twin ? twin == id : is_alike) && expect_handle_may_change(model, id);
}

/* The handle of a name passes to the object that is renamed to it, where handles go by paths. */
static ObjectId heir_of_handle(Model *model, const SeenObject *seen, ObjectId former)
{
    ObjectId twin =
        identity_twin(&model->identities, &model->tree, seen->handle, &seen->attributes);
    bool passes = twin && twin != former && expect_handle_may_change(model, twin);
    return passes ? bind(model, seen, twin) : former;
}

ObjectId expect_object(Model *model, const SeenObject *seen, FileType type)
{
    type = type_seen(seen, type);
    ObjectId id = tree_resolve(&model->tree, seen->handle->object);
    const Record *record = &model->step->record;
    bool proven = !(record->flags & RECORD_UNANSWERED) && record->status != NFSERR_STALE &&
                  record->status != NFSERR_NOTDIR;
    if (id && proven && (!tree_is_alive(&model->tree, id) || model_node(model, id)->moved))
        id = heir_of_handle(model, seen, id);
    if (id && proven && !can_be(model_node(model, id), type))
        id = NO_OBJECT; /* a server without generation numbers used the handle again */
    if (id && proven && record->op == OP_LINK && record->status == NFS_OK &&
        seen == &model->step->subject && !expect_type_other_than(model, id, TYPE_FOLDER))
        id = NO_OBJECT;
    if (id == NO_OBJECT) {
        id = identity_twin(&model->identities, &model->tree, seen->handle, &seen->attributes);
        id = id ? id : owner_of_lost_handle(model, type);
        id = bind(model, seen, id ? id : tree_add_node(&model->tree, type, true));
    }
    learn_type(model, id, type);
    return id;
}

/* The traced object outlived what we took for its last name, so a new one takes over its part. */
void expect_alive(Model *model, const SeenObject *seen, ObjectId *id)
{
    if (tree_is_alive(&model->tree, *id))
        return;
    Slot *shelter = repair_shelter(model, *id);
    *id = bind(model, seen,
               repair_create(model, shelter, model_node(model, *id)->type, &seen->attributes));
}

/* One of the object's names, which is made up now if none is known. */
static Slot *some_name(Model *model, ObjectId id)
{
    if (!model_node(model, id)->names)
        tree_discover(&model->tree, repair_shelter(model, id), id);
    return tree_name_of(&model->tree, id);
}

void expect_dead(Model *model, ObjectId id)
{
    if (!tree_is_alive(&model->tree, id))
        return;
    if (model_node(model, id)->unseen_names > 0) /* one can stand for them all */
        tree_discover(&model->tree, repair_shelter(model, id), id);
    tree_edit_node(&model->tree, id)->unseen_names = 0;
    expect_empty(model, id);
    while (model_node(model, id)->names)
        repair_remove(model, tree_name_of(&model->tree, id));
}

void expect_absent(Model *model, Slot *slot)
{
    if (slot->object)
        repair_remove(model, slot);
    else if (!slot->known)
        tree_discover(&model->tree, slot, NO_OBJECT);
}

ObjectId expect_present(Model *model, Slot *slot, FileType type)
{
    if (slot->object && !can_be(model_node(model, slot->object), type))
        repair_remove(model, slot);
    if (!slot->object && tree_slot_is_known(&model->tree, slot))
        repair_create(model, slot, type, NULL);
    else if (!slot->object)
        tree_discover(&model->tree, slot, tree_add_node(&model->tree, type, true));
    learn_type(model, slot->object, type);
    return slot->object;
}

ObjectId expect_present_other_than(Model *model, Slot *slot, FileType type)
{
    if (slot->object && !expect_type_other_than(model, slot->object, type))
        repair_remove(model, slot);
    bool is_new = !slot->object && tree_slot_is_known(&model->tree, slot);
    ObjectId id =
        expect_present(model, slot, is_new && type == TYPE_FILE ? TYPE_FOLDER : TYPE_UNKNOWN);
    expect_type_other_than(model, id, type);
    return id;
}

void expect_empty(Model *model, ObjectId folder)
{
    if (model_node(model, folder)->has_unseen_child)
        expect_present(model, tree_invent_slot(&model->tree, folder, "unseen"), TYPE_FILE);
    while (model_node(model, folder)->children)
        repair_remove(model, tree_child_of(&model->tree, folder));
}

void expect_not_empty(Model *model, ObjectId folder)
{
    const Node *node = model_node(model, folder);
    if (node->children || node->has_unseen_child)
        return;
    model->cost += COST_ODDITY;
    if (node->is_initial)
        tree_edit_node(&model->tree, folder)->has_unseen_child = true;
    else
        repair_create(model, tree_invent_slot(&model->tree, folder, "unseen"), TYPE_FILE, NULL);
}

void expect_outside(Model *model, ObjectId folder, ObjectId ancestor)
{
    if (folder != ancestor && model_is_folder(model, ancestor) &&
        tree_is_within(&model->tree, folder, ancestor, false))
        repair_rename(model, some_name(model, folder), repair_shelter(model, folder));
}

/* Whether the object can have had a name in `folder` from the start, beside those that we know. */
static bool may_have_been_in(const Model *model, ObjectId id, ObjectId folder)
{
    const Node *node = model_node(model, id);
    if (node->type != TYPE_FOLDER) /* a second name rules out a folder, so it needs a known type */
        return node->is_initial &&
               (node->unseen_names > 0 || (!node->links_seen && !can_be(node, TYPE_FOLDER)));
    return node->unseen_names > 0 && !tree_is_within(&model->tree, folder, id, true) &&
           !tree_is_within(&model->tree, folder, id, false);
}

/* The living object that a handle found under a name stands for, if it is known already. */
static ObjectId recognize(Model *model, const Slot *slot, const SeenObject *seen)
{
    const Attributes *attributes = &seen->attributes;
    ObjectId id = seen->handle->object;
    if (id && model_node(model, id)->moved)
        id = heir_of_handle(model, seen, id);
    if (id && tree_is_alive(&model->tree, id) &&
        can_be(model_node(model, id), type_seen(seen, TYPE_UNKNOWN))) {
        learn_type(model, id, type_seen(seen, TYPE_UNKNOWN));
        return id;
    }
    /* Under another name, the same fileid is a further link, or else was used again. */
    id = identity_twin(&model->identities, &model->tree, seen->handle, attributes);
    bool linked = (attributes->known & HAS_LINKS) && attributes->links > 1;
    if (id && (id == slot->object || model_node(model, id)->unseen_names > 0 ||
               (linked && !model_is_folder(model, id))))
        return bind(model, seen, id);
    return NO_OBJECT;
}

/* Can the name's object, if it was known only by name, be `id`? Can it take the unknown handle? */
static bool identify_stand_in(Model *model, const Slot *slot, const SeenObject *seen, ObjectId id)
{
    const Node *stand_in = model_node(model, slot->object);
    FileType type = id ? model_node(model, id)->type : type_seen(seen, TYPE_UNKNOWN);
    if (stand_in->has_real_handle)
        return !id && expect_is_new_handle(model, slot->object, seen) &&
               bind(model, seen, slot->object);
    if (!can_be(stand_in, type))
        return false;
    if (id == NO_OBJECT)
        return bind(model, seen, slot->object);
    if (!stand_in->is_initial || stand_in->is_distinct || stand_in->children ||
        !may_have_been_in(model, id, stand_in->initial_folder) ||
        tree_is_within(&model->tree, slot->folder, id, false) || stand_in->handle)
        return false;
    tree_edit_node(&model->tree, id)->ruled_out |= stand_in->ruled_out;
    learn_type(model, id, stand_in->type_is_guess ? TYPE_UNKNOWN : stand_in->type);
    tree_merge(&model->tree, slot->object, id);
    return true;
}

/* A LINK or a RENAME was lost. */
static void bring(Model *model, ObjectId id, Slot *slot, const Attributes *attributes)
{
    const Node *node = model_node(model, id);
    if (node->type != TYPE_FOLDER && (attributes->known & HAS_LINKS) &&
        attributes->links > node->name_count + node->unseen_names) {
        repair_link(model, id, slot);
        return;
    }
    expect_outside(model, slot->folder, id);
    repair_rename(model, some_name(model, id), slot);
}

/* When a name appears during its LOOKUP, Linux can answer with the handle of the export's top and
 * the attributes of the file. */
static bool has_wrong_handle(const Model *model, const Slot *slot, const SeenObject *seen)
{
    ObjectId id = seen->handle ? seen->handle->object : NO_OBJECT;
    if (!id || id == slot->object || !model_is_folder(model, id))
        return false;
    bool is_above = tree_is_within(&model->tree, slot->folder, id, false);
    if (type_seen(seen, TYPE_FOLDER) != TYPE_FOLDER)
        return is_above || seen->handle->is_mounted;
    return is_above && seen->handle->is_mounted;
}

ObjectId expect_named(Model *model, Slot *slot, const SeenObject *seen)
{
    FileType type = type_seen(seen, TYPE_UNKNOWN);
    if (has_wrong_handle(model, slot, seen))
        return expect_present(model, slot, type);
    if (!seen->handle || seen->handle->made_up)
        return bind(model, seen, expect_present(model, slot, type));
    ObjectId id = recognize(model, slot, seen);
    if (id == slot->folder) /* a folder is not its own child, whatever a reply says */
        return expect_present(model, slot, type);
    if (slot->object && (slot->object == id || identify_stand_in(model, slot, seen, id)))
        return slot->object;

    if (!tree_slot_is_known(&model->tree, slot)) {
        if (id == NO_OBJECT)
            id = bind(model, seen, tree_add_node(&model->tree, type, true));
        if (may_have_been_in(model, id, slot->folder))
            tree_discover(&model->tree, slot, id);
        if (slot->object)
            return id;
    }
    expect_absent(model, slot);
    if (id == NO_OBJECT)
        return bind(model, seen, repair_create(model, slot, type, &seen->attributes));
    bring(model, id, slot, &seen->attributes);
    return id;
}

ObjectId expect_attribute_folder(Model *model, ObjectId id, SeenObject seen)
{
    char name[sizeof INVENTED_PREFIX "attributes-4294967295"];
    snprintf(name, sizeof name, INVENTED_PREFIX "attributes-%u", id);
    const Word word = word_of(bytes_of(name));
    seen.attributes.known |= HAS_TYPE;
    seen.attributes.type = TYPE_FOLDER;
    ObjectId folder = expect_named(model, tree_slot(&model->tree, ORPHANAGE, &word), &seen);
    tree_edit_node(&model->tree, folder)->holds_attributes = true;
    return folder;
}
