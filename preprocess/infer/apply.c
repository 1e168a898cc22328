/* One step, from its handles to its record. */
#include <sys/stat.h>

#include "preprocess/infer/model.h"

enum { OWNERSHIP = HAS_MODE | HAS_UID | HAS_GID };

static bool is_stale(Status status)
{
    return status == NFSERR_STALE || status == NFSERR_BADHANDLE;
}

/* The type that the outcome proves for the record's object. */
static FileType implied_type(const Record *record)
{
    if (record->op == OP_RMDIR || record->op == OP_RENAME) /* NOTDIR is rather about the name */
        return TYPE_FOLDER;
    if (record_has_name(record) || op_lists(record->op) || record->op == OP_LOOKUPP)
        return record->status == NFSERR_NOTDIR || record->status == NFSERR_SYMLINK ? TYPE_UNKNOWN
                                                                                   : TYPE_FOLDER;
    bool needs_file = op_reads(record->op) || op_writes(record->op) ||
                      (op_changes_state(record->op) && !op_is_side(record->op)) ||
                      record->op == OP_COMMIT || (record->set.which & SET_SIZE);
    if (status_is_refusal(record->status) && (op_reads(record->op) || op_writes(record->op)))
        return TYPE_FILE; /* servers check the type first */
    if (record->status != NFS_OK)
        return record->status == NFSERR_ISDIR ? TYPE_FOLDER : TYPE_UNKNOWN;
    if (record->op == OP_READLINK)
        return TYPE_SYMLINK;
    return needs_file ? TYPE_FILE : TYPE_UNKNOWN;
}

/* A handle that the call itself carries. */
typedef struct Argument {
    const SeenObject *seen;
    ObjectId *id;
} Argument;

static size_t resolve_arguments(Model *model, Record *record, Argument arguments[2])
{
    const Step *step = model->step;
    FileType type = implied_type(record);
    arguments[0] = (Argument){&step->object, &record->object};
    arguments[1] = record->op == OP_LINK ? (Argument){&step->subject, &record->subject}
                                         : (Argument){&step->other, &record->other};
    record->object = expect_object(model, &step->object, type);
    if (!arguments[1].seen->handle)
        return 1;
    *arguments[1].id =
        expect_object(model, arguments[1].seen, record->op == OP_LINK ? TYPE_UNKNOWN : type);
    /* No folder can be linked, so we took that handle for the wrong object's. */
    if (record->op == OP_LINK && record->status == NFS_OK &&
        model_is_folder(model, record->subject))
        record->subject = expect_object(model, &step->subject, TYPE_FILE);
    return 2;
}

/* STALE does not say which handle was: blame one that no reply has shown alive. If a rename may
 * have changed that handle, the object lives on, and the status becomes NFSv4's word for that. */
static void explain_stale(Model *model, Record *record, const Argument *arguments, size_t count)
{
    const Argument *last = &arguments[count - 1];
    if (!tree_is_alive(&model->tree, *arguments[0].id) || !tree_is_alive(&model->tree, *last->id))
        return;
    bool blame_last = arguments[0].seen->attributes.known || model->step->record.op == OP_LINK ||
                      !model_node(model, *last->id)->now.known;
    ObjectId blamed = blame_last ? *last->id : *arguments[0].id;
    if (expect_handle_may_change(model, blamed))
        record->status = NFSERR_FHEXPIRED;
    else
        expect_dead(model, blamed);
}

static void note_working_handle(Model *model, const Argument *argument)
{
    const Node *node = model_node(model, *argument->id);
    if (node->moved && node->handle == argument->seen->handle->serial &&
        node->changing_until < model->step->called && model->step->record.status == NFS_OK)
        tree_edit_node(&model->tree, *argument->id)->moved = false;
}

/* A server may still answer for a removed object that it has cached or open. Only some replies
 * prove that the object has a name yet. */
static bool proves_alive(const Step *step, const SeenObject *seen)
{
    if (step->record.flags & RECORD_UNANSWERED)
        return false;
    if (seen->attributes.known & HAS_LINKS)
        return seen->attributes.links > 0;
    return step->name && step->record.status == NFS_OK;
}

/* Returns whether all the call's objects are alive, so that it can have an effect. */
static bool settle_liveness(Model *model, Record *record, const Argument *arguments, size_t count)
{
    if (is_stale(record->status))
        explain_stale(model, record, arguments, count);
    if (record->status == NFSERR_FHEXPIRED)
        return false;
    bool alive = true;
    for (size_t i = 0; i < count; i++) {
        if (!is_stale(record->status) && proves_alive(model->step, arguments[i].seen))
            expect_alive(model, arguments[i].seen, arguments[i].id);
        note_working_handle(model, &arguments[i]);
        alive = alive && tree_is_alive(&model->tree, *arguments[i].id);
    }
    if (alive)
        return true;
    record->flags |=
        RECORD_MAYBE_STALE |
        (record->status == NFS_OK || is_stale(record->status) ? 0 : RECORD_UNEXPLAINED);
    if (record->flags & RECORD_UNANSWERED)
        record->status = NFSERR_STALE;
    else if (!is_stale(record->status))
        model->cost += COST_ODDITY;
    return false;
}

/* A lost change of mode or size must be repaired before the call that relies on it. */
static void observe_before(Model *model, const Record *record)
{
    const Step *step = model->step;
    if (step->modifies)
        attributes_observe(model, record->object, &step->before, HAS_SIZE);
    bool sets = record->op == OP_SETATTR || record->op == OP_SETACL;
    uint32_t unchanged = !step->modifies ? HAS_ALL : sets ? 0 : OWNERSHIP;
    attributes_observe(model, record->object, &step->object.attributes, unchanged);
    attributes_observe(model, record->other, &step->other.attributes, OWNERSHIP);
}

static void note_listing(Model *model, const Record *record)
{
    if (model_on_trial(model) || (record->flags & RECORD_UNANSWERED))
        return;
    Node *folder = tree_edit_node(&model->tree, record->object);
    folder->listed_start |= !(record->flags & RECORD_CONTINUES);
    folder->listed_end |= (record->flags & RECORD_EOF) != 0;
    if (folder->listed_end && !folder->names && !folder->children && model->step->listed.count == 0)
        model->emptied = (LostHandle){record->object, record->client, model->step->called};
}

/* A client asks whether it may look into a folder, and whether it may run a file. */
static void note_access(Model *model, const Record *record)
{
    enum { ACCESS_LOOKUP = 0x02, ACCESS_EXECUTE = 0x20 };
    if (model_node(model, record->object)->type_is_guess && (record->done & ACCESS_LOOKUP) &&
        !(record->access & ACCESS_EXECUTE))
        tree_edit_node(&model->tree, record->object)->looks_like_folder = true;
}

/* What a COMPOUND does after LOOKUPP, it does to the folder above. */
static void note_parent(Model *model, const Record *record)
{
    const SeenObject *above = &model->step->subject;
    const Slot *name = tree_name_of(&model->tree, record->object);
    if (above->handle && above->handle->made_up && name && name->folder != ORPHANAGE)
        identity_bind(&model->identities, &model->tree, above->handle, name->folder,
                      &above->attributes);
}

static void note_write(Model *model, const Record *record)
{
    model_write(model, record);
    if (model->step->at_data_server)
        tree_edit_node(&model->tree, record->object)->size_lags = true;
}

static void apply_to_object(Model *model, const Record *record)
{
    const Step *step = model->step;
    if (op_reads(record->op))
        attributes_read(model, record);
    else if (op_lists(record->op))
        note_listing(model, record);
    else if (record->op == OP_ACCESS)
        note_access(model, record);
    else if (record->op == OP_READLINK && step->name2)
        tree_learn_target(&model->tree, record->object, step->name2->text);
    else if (op_writes(record->op))
        note_write(model, record);
    else if (record->op == OP_LOOKUPP)
        note_parent(model, record);
    else if (step->modifies)
        model_set(model, record->object, &record->set);
}

static bool upcoming_changes_name(const Model *model, const Word *name)
{
    for (size_t i = 0; i < model->upcoming_count; i++) {
        const Step *other = model->upcoming[i];
        if (other->called > model->step->answered)
            break;
        if (other->modifies && other->name &&
            (!name || words_equal(other->name, name) || words_equal(other->name2, name)))
            return true;
    }
    return false;
}

/* A listing is no snapshot, so it is not believed about names that changed while it was made. */
static void observe_listing(Model *model, ObjectId folder)
{
    bool just_changed = model_node(model, folder)->changing_until >= model->step->called;
    bool about_to_change = upcoming_changes_name(model, NULL);
    ARRAY_EACH(listed, &model->step->listed) {
        Slot *slot = tree_slot(&model->tree, folder, &listed->name);
        if ((just_changed && tree_slot_is_known(&model->tree, slot)) ||
            (about_to_change && upcoming_changes_name(model, &listed->name)))
            continue;
        attributes_observe(model, expect_named(model, slot, &listed->seen),
                           &listed->seen.attributes, HAS_ALL);
    }
}

static bool creates_exclusively(const Record *record)
{
    return record_creates(record) && record_created_type(record) == TYPE_FILE &&
           record->create_mode >= CREATE_EXCLUSIVE;
}

/* As root, each such create would cost one more call. If the folder's true mode shows later, a
 * single adjustment sets it. */
static void open_unseen_folder(Model *model, const Record *record)
{
    const Credential *who = model_caller(model);
    if (!creates_exclusively(record) || !who || who->uid == 0 ||
        (model_node(model, record->object)->now.known & SET_MODE))
        return;
    const Settings for_all = {SET_MODE, .mode = ACCESSPERMS};
    Node *folder = tree_edit_node(&model->tree, record->object);
    model_learn(&folder->now, &for_all);
    model_learn(&folder->initial, &for_all);
}

/* Root makes it for the caller, and an exclusive create cannot say for whom. */
static void hand_over_to_caller(Model *model, const Record *record)
{
    if (!(record->flags & RECORD_PRIVILEGED) || !creates_exclusively(record))
        return;
    const Settings owner = {record->set.which & (SET_UID | SET_GID), .uid = record->set.uid,
                            .gid = record->set.gid};
    repair_adjust(model, (Record){.op = OP_SETATTR, .object = record->subject, .set = owner});
}

static void observe_after(Model *model, const Record *record)
{
    const Step *step = model->step;
    if (step->modifies && !step->name) {
        attributes_observe(model, record->object, &step->object.attributes, HAS_ALL);
        attributes_stamp(model, record->object, &step->object.attributes);
    }
    if (record->status != NFS_OK)
        return;
    hand_over_to_caller(model, record);
    attributes_observe(model, record->subject, &step->subject.attributes, HAS_ALL);
    if (model_on_trial(model))
        return;
    if (record->subject && !step->subject.handle && (record_creates(record) || !step->modifies))
        model->lost_handles[model->lost_handle_count++ % LOST_HANDLE_LIMIT] =
            (LostHandle){record->subject, record->client, step->called};
}

static bool names_are_usable(const Model *model, const Record *record)
{
    return name_is_plain(record->name) && model_is_folder(model, record->object) &&
           (record->op != OP_RENAME ||
            (name_is_plain(record->new_name) && model_is_folder(model, record->other)));
}

static bool lacks_handle(const Step *step)
{
    return !step->object.handle || (step->record.op == OP_RENAME && !step->other.handle) ||
           (step->record.op == OP_LINK && !step->subject.handle);
}

static void take_effect(Model *model, Record *record)
{
    const Step *step = model->step;
    bool by_name = step->name && names_are_usable(model, record);
    bool judged = (by_name || !step->name) && !model_on_trial(model);
    if (record->flags & RECORD_UNANSWERED)
        model_assume_outcome(model, record);
    observe_before(model, record);
    if (judged && by_name && record->status == NFS_OK)
        open_unseen_folder(model, record);
    if (judged && record->status == NFS_OK && !model_mode_explains(model, record))
        record->flags |= RECORD_PRIVILEGED;

    if (by_name)
        model_apply_name(model, record);
    else if (record->op >= OP_GETXATTR)
        xattrs_apply(model, record);
    else if (!step->name && record->status == NFS_OK)
        apply_to_object(model, record);
    if (op_changes_state(record->op))
        locks_apply(model, record);

    /* A failure changed nothing, so it is judged with the repairs that it called for in place. */
    if (judged && record->status != NFS_OK && !model_mode_explains(model, record))
        record->flags |= status_is_refusal(record->status) ? RECORD_UNEXPLAINED : RECORD_PRIVILEGED;
    if (!model_explains_misuse(model, record))
        record->flags |= RECORD_UNEXPLAINED;
}

/* Few servers have named attributes, so a plain folder stands for a file's. OPENATTR becomes a
 * GETATTR of that folder, or of the file if it has none. */
static void stand_in_for_openattr(Model *model, Record *record)
{
    const SeenObject *folder = &model->step->subject;
    if (record->status == NFS_OK && record->object) {
        record->object = expect_attribute_folder(model, record->object, *folder);
        attributes_observe(model, record->object, &folder->attributes, OWNERSHIP);
    }
    record->op = OP_GETATTR;
    record->status = record->status == NFSERR_NOENT ? NFS_OK : record->status;
    record->compound.companions = 0;
}

void model_apply(Model *model, const Step *step)
{
    model->step = step;
    Record record = step->record;
    bool effective = false;
    if (!lacks_handle(step)) {
        Argument arguments[2];
        size_t count = resolve_arguments(model, &record, arguments);
        effective = !status_is_circumstantial(record.status) &&
                    settle_liveness(model, &record, arguments, count);
    }
    if (effective)
        take_effect(model, &record);
    if (effective && record.status == NFS_OK && step->listed.count > 0 && !model_on_trial(model))
        observe_listing(model, record.object);
    if (record.op == OP_FREE_STATEID)
        locks_forget_state(model, &record);
    else if (record.op == OP_OPENATTR)
        stand_in_for_openattr(model, &record);
    else if (!effective && status_loses_state(record.status))
        locks_lose_state(model, &record);
    if (record.flags & RECORD_REPAIR)
        repair_count_given(model, &record);
    if (!step->evidence_only)
        model_emit(model, &record, step->credential);
    if (effective)
        observe_after(model, &record);
}
