/* Operations on a name: what each outcome proves, and what success changes. */
#include <ctype.h>
#include <strings.h>
#include <sys/stat.h>

#include "preprocess/infer/model.h"

/* Whose a new object will be on any server. Where the traced one differs, a repair follows. */
static void predict_owner(Model *model, Record *record)
{
    static const Credential root;
    const Credential *who = model_caller(model) ? model_caller(model) : &root;
    const Metadata *folder = &model_node(model, record->object)->now;
    bool inherits = folder->mode & S_ISGID;
    Settings owner = {.which = SET_UID | (inherits ? folder->known & SET_GID : SET_GID),
                      .uid = who->uid,
                      .gid = inherits ? folder->gid : who->gid};
    owner.which &= ~record->set.which;
    model_set(model, record->subject, &owner);
    if (record->flags & RECORD_PRIVILEGED) { /* root will make it, for the caller */
        record->set.which |= owner.which;
        record->set.uid = owner.which & SET_UID ? owner.uid : record->set.uid;
        record->set.gid = owner.which & SET_GID ? owner.gid : record->set.gid;
    }
}

/* Changes to one name are ordered by the ctimes that they left on its folder. */
static void stamp(Model *model, Slot *slot, const Attributes *folder, bool changes)
{
    if ((folder->known & HAS_CTIME) && folder->ctime < slot->stamp)
        model->cost += COST_ODDITY;
    if (!changes)
        return;
    if (folder->known & HAS_CTIME)
        TREE_EDIT(&model->tree, slot)->stamp = folder->ctime;
    attributes_stamp(model, slot->folder, &(Attributes){0});
}

static void apply_lookup(Model *model, Record *record, Slot *slot)
{
    if (record->status == NFS_OK)
        expect_named(model, slot, &model->step->subject);
    else if (record->status == NFSERR_NOENT)
        expect_absent(model, slot);
    else if (record->op == OP_OPEN && record->status == NFSERR_ISDIR)
        expect_present(model, slot, TYPE_FOLDER);
    else if (record->op == OP_OPEN && record->status == NFSERR_SYMLINK)
        expect_present(model, slot, TYPE_SYMLINK);
    record->subject = slot->object;
}

/* Whether the reply to a create shows a file that this call cannot have made. */
static bool looks_old(const Model *model, const Record *record)
{
    const Step *step = model->step;
    const Attributes *file = &step->subject.attributes;
    const Attributes *folder = &step->object.attributes;
    const Credential *who = model_caller(model);
    if ((file->known & HAS_SIZE) && file->size != record->set.size)
        return true;
    if ((file->known & HAS_LINKS) && file->links > 1)
        return true;
    if ((file->known & HAS_UID) && who && who->uid != 0 && file->uid != who->uid)
        return true;
    if ((file->known & HAS_MODE) && (record->set.which & SET_MODE) &&
        (file->mode & ~record->set.mode))
        return true;
    return (file->known & folder->known & step->before.known & HAS_CTIME) &&
           step->before.ctime == folder->ctime && file->ctime != folder->ctime;
}

/* An unchecked create also succeeds on a file that is there already. */
static bool found_existing(Model *model, const Record *record, const Slot *slot)
{
    if (!record_may_reopen(record))
        return false;
    const Handle *handle = model->step->subject.handle;
    /* Where handles go by paths, a new file gets that of the one that was renamed away. */
    if (handle && !handle->made_up && handle->object && tree_is_alive(&model->tree, handle->object))
        return slot->object || !tree_slot_is_known(&model->tree, slot) ||
               looks_old(model, record) || !expect_handle_may_change(model, handle->object);
    if (!slot->object)
        return !tree_slot_is_known(&model->tree, slot) && looks_old(model, record);
    const Node *node = model_node(model, slot->object);
    return node->type == TYPE_FILE &&
           (!handle || handle->made_up || !node->handle ||
            (!(record->set.which & SET_SIZE) &&
             expect_is_new_handle(model, slot->object, &model->step->subject)));
}

static void open_existing(Model *model, Record *record, Slot *slot)
{
    const Step *step = model->step;
    if ((step->before.known & step->object.attributes.known & HAS_CTIME) &&
        step->before.ctime != step->object.attributes.ctime)
        model->cost += COST_ODDITY;
    bool is_first_sight = !slot->object;
    expect_named(model, slot, &step->subject);
    record->subject = expect_present(model, slot, TYPE_FILE);
    if (is_first_sight && !model_on_trial(model)) { /* the rights to it could not be judged yet */
        attributes_observe(model, record->subject, &step->subject.attributes,
                           HAS_MODE | HAS_UID | HAS_GID);
        record->flags |= model_mode_explains(model, record) ? 0 : RECORD_PRIVILEGED;
    }
    if (record->set.which & SET_SIZE) {
        model_set(model, record->subject, &(Settings){.which = SET_SIZE, .size = record->set.size});
        attributes_stamp(model, record->subject, &step->subject.attributes);
    }
}

/* What a create ran into. An unchecked one fails only on what is no plain file. */
static void expect_obstacle(Model *model, const Record *record, Slot *slot)
{
    if (!record_may_reopen(record) || record->status == NFSERR_ISDIR)
        expect_present(model, slot, record->status == NFSERR_ISDIR ? TYPE_FOLDER : TYPE_UNKNOWN);
    else
        expect_present_other_than(model, slot, TYPE_FILE);
}

/* Some servers follow a symbolic link on an unchecked create, even out of the run's folder. So one
 * that made or opened no file is replayed in a form that cannot. */
static void keep_off_links(const Model *model, Record *record, const Slot *slot)
{
    const Node *node = slot->object ? model_node(model, slot->object) : NULL;
    bool may_be_link = node ? node->type == TYPE_SYMLINK || node->type_is_guess
                            : !tree_slot_is_known(&model->tree, slot);
    if (!record_may_reopen(record) || !may_be_link)
        return;
    if (record->op == OP_OPEN && record->status == NFSERR_SYMLINK) {
        record->flags &= ~(uint32_t)RECORD_CREATES;
        record->set = (Settings){0};
    } else {
        record->create_mode = CREATE_GUARDED;
    }
}

static void explain_failed_create(Model *model, Record *record, Slot *slot)
{
    if (record->status == NFSERR_EXIST || record->status == NFSERR_ISDIR)
        expect_obstacle(model, record, slot);
    else if (record->op == OP_OPEN && record->status == NFSERR_SYMLINK)
        expect_present(model, slot, TYPE_SYMLINK);
    record->subject = slot->object;
    keep_off_links(model, record, slot);
}

static void make_new(Model *model, Record *record, Slot *slot)
{
    const SeenObject *made = &model->step->subject;
    expect_absent(model, slot);
    if (made->handle && !made->handle->made_up && made->handle->object)
        model->cost += COST_CONTRADICTION;
    if (record->op == OP_MKNOD && (made->attributes.known & HAS_TYPE))
        record->node_type = made->attributes.type; /* nfsdump text has it only in the reply */
    record->subject = model_create(model, slot, record);
    predict_owner(model, record);
    identity_bind(&model->identities, &model->tree, made->handle, record->subject,
                  &made->attributes);
    stamp(model, slot, &model->step->object.attributes, true);
}

static void apply_create(Model *model, Record *record, Slot *slot)
{
    const SeenObject *made = &model->step->subject;
    if (record->status != NFS_OK) {
        explain_failed_create(model, record, slot);
    } else if (record->flags & RECORD_UNEXPLAINED) { /* the next case, as a trace has it */
        expect_present_other_than(model, slot, TYPE_FILE);
    } else if (record_may_reopen(record) && (made->attributes.known & HAS_TYPE) &&
               made->attributes.type != TYPE_FILE) {
        /* Linux answers with whatever has the name, where other servers refuse. */
        expect_named(model, slot, made);
        record->flags |= RECORD_UNEXPLAINED;
        keep_off_links(model, record, slot);
    } else if (found_existing(model, record, slot)) {
        open_existing(model, record, slot);
    } else {
        make_new(model, record, slot);
    }
}

static void drop_name(Model *model, Slot *slot)
{
    attributes_stamp(model, slot->object, &(Attributes){0});
    model_unlink(model, slot);
}

/* rm -r lists a folder until it is empty, and then removes it by a name that it had cached. */
static bool follows_empty_listing(const Model *model, const Record *record, const Slot *slot)
{
    const LostHandle *emptied = &model->emptied;
    return record->status == NFS_OK && !tree_slot_is_known(&model->tree, slot) && emptied->object &&
           emptied->object != slot->folder && emptied->client == record->client &&
           model->step->called - emptied->time < SECOND;
}

static void apply_remove(Model *model, Record *record, Slot *slot)
{
    Status status = record->status;
    /* NFSv4 has one operation for both. */
    if (record->version >= VERSION_4_0 &&
        (status == NFSERR_NOTEMPTY || (slot->object && model_is_folder(model, slot->object)) ||
         follows_empty_listing(model, record, slot)))
        record->op = OP_RMDIR;
    if (model->emptied.client == record->client)
        TREE_EDIT(&model->tree, &model->emptied)->object = NO_OBJECT;
    bool folder = record->op == OP_RMDIR;
    if (status == NFSERR_NOENT)
        expect_absent(model, slot);
    else if (folder && (status == NFSERR_NOTEMPTY || status == NFSERR_EXIST))
        expect_not_empty(model, expect_present(model, slot, TYPE_FOLDER));
    else if (folder && status == NFS_OK)
        expect_empty(model, expect_present(model, slot, TYPE_FOLDER));
    else if (status == NFSERR_ISDIR)
        expect_present(model, slot, TYPE_FOLDER);
    else if (status == NFS_OK || status == NFSERR_NOTDIR)
        expect_present_other_than(model, slot, TYPE_FOLDER);
    record->subject = slot->object;
    if (status == NFS_OK) {
        drop_name(model, slot);
        stamp(model, slot, &model->step->object.attributes, true);
    }
}

/* Makes it so that `from` can be renamed to `to`. */
static void clear_the_way(Model *model, Slot *from, Slot *to)
{
    bool onto_folder = to->object && model_is_folder(model, to->object);
    if (onto_folder && to->object != from->object && to->object != from->folder) {
        expect_outside(model, from->folder, to->object);
        expect_empty(model, to->object);
    }
    bool take_folder =
        onto_folder && (!from->object || model_node(model, from->object)->type_is_guess);
    ObjectId moved = expect_present(model, from, take_folder ? TYPE_FOLDER : TYPE_UNKNOWN);
    if (moved == to->object)
        return;
    expect_outside(model, to->folder, moved);
    if (to->object && model_is_folder(model, moved) && model_node(model, to->object)->type_is_guess)
        expect_present(model, to, TYPE_FOLDER);
    if (!to->object || model_is_folder(model, to->object) != model_is_folder(model, moved) ||
        model_node(model, to->object)->children)
        expect_absent(model, to);
    if (to->object && !model_is_folder(model, moved)) {
        expect_type_other_than(model, moved, TYPE_FOLDER);
        expect_type_other_than(model, to->object, TYPE_FOLDER);
    }
}

static void explain_failed_rename(Model *model, Status status, Slot *from, Slot *to)
{
    if (status == NFSERR_NOENT) {
        expect_absent(model, from);
    } else if (status == NFSERR_NOTEMPTY || (status == NFSERR_EXIST && !to->object)) {
        /* Even a file gets this answer if it is to replace a folder above it. */
        bool upward = to->object && tree_is_within(&model->tree, from->folder, to->object, false);
        expect_present(model, from, upward ? TYPE_UNKNOWN : TYPE_FOLDER);
        expect_not_empty(model, expect_present(model, to, TYPE_FOLDER));
    } else if (status == NFSERR_ISDIR || status == NFSERR_NOTDIR) {
        expect_present(model, status == NFSERR_ISDIR ? to : from, TYPE_FOLDER);
        expect_present_other_than(model, status == NFSERR_ISDIR ? from : to, TYPE_FOLDER);
    } else if (status == NFSERR_EXIST && model_is_folder(model, to->object)) {
        /* NFSv4's one answer for a full folder and for a target of the other kind. */
        if (model_is_folder(model, expect_present(model, from, TYPE_UNKNOWN)))
            expect_not_empty(model, to->object);
    }
}

static void apply_rename(Model *model, Record *record, Slot *from)
{
    const Step *step = model->step;
    Slot *to = tree_slot(&model->tree, record->other, step->name2);
    /* No repair can make a folder its own child. */
    if (record->status == NFS_OK && from->object == to->folder)
        repair_rename(model, from, repair_shelter(model, from->object));
    if (record->status == NFS_OK)
        clear_the_way(model, from, to);
    else
        explain_failed_rename(model, record->status, from, to);
    record->subject = from->object;
    record->replaced = to->object;
    if (record->status != NFS_OK || from->object == to->object)
        return;
    if (to->object) {
        drop_name(model, to);
        tree_edit_node(&model->tree, from->object)->is_distinct |=
            tree_is_alive(&model->tree, record->replaced);
    }
    tree_link(&model->tree, to, from->object);
    tree_edit_node(&model->tree, from->object)->moved = true;
    drop_name(model, from);
    stamp(model, from, &step->object.attributes, true);
    stamp(model, to, &step->other.attributes, true);
}

static void apply_link(Model *model, Record *record, Slot *slot)
{
    if (record->status == NFSERR_EXIST)
        record->replaced = expect_present(model, slot, TYPE_UNKNOWN);
    if (record->status != NFS_OK || !expect_type_other_than(model, record->subject, TYPE_FOLDER))
        return;
    expect_absent(model, slot);
    expect_alive(model, &model->step->subject, &record->subject);
    tree_link(&model->tree, slot, record->subject);
    attributes_stamp(model, record->subject, &(Attributes){0});
    stamp(model, slot, &model->step->object.attributes, true);
}

/* A hash of what is left without letter case, and without the characters that Unicode can spell in
 * two ways. Sets `has_marks` if the name has UTF-8's combining accents. */
static uint64_t hash_of_plain_letters(Bytes name, bool *has_marks)
{
    uint64_t hash = 0;
    for (size_t i = 0; i < name.size; i++) {
        bool is_marked = i + 1 < name.size && (name.data[i + 1] & 0xfe) == 0xcc;
        *has_marks |= is_marked;
        if (isascii(name.data[i]) && !is_marked)
            hash = hash_pair(hash, (uint64_t)tolower(name.data[i]));
    }
    return hash;
}

/* A server that ignores case or normalizes names finds an object under another spelling of its only
 * name. The target may not, so the call gets the spelling that the object has. */
static Slot *respell(Model *model, Record *record, Slot *slot)
{
    const SeenObject *found = &model->step->subject;
    if (slot->object || !found->handle || found->handle->made_up ||
        ((found->attributes.known & HAS_LINKS) && found->attributes.links > 1 &&
         found->attributes.type != TYPE_FOLDER))
        return slot;
    ObjectId id = found->handle->object;
    id = id ? id
            : identity_twin(&model->identities, &model->tree, found->handle, &found->attributes);
    Slot *known = id ? tree_name_of(&model->tree, id) : NULL;
    bool has_marks = false;
    if (!known || known->folder != slot->folder ||
        hash_of_plain_letters(slot_name(known), &has_marks) !=
            hash_of_plain_letters(record->name, &has_marks) ||
        !(has_marks ||
          (known->name_size == slot->name_size &&
           strncasecmp((char *)known->name, (char *)slot->name, slot->name_size) == 0)))
        return slot;
    record->name = slot_name(known);
    return known;
}

void model_apply_name(Model *model, Record *record)
{
    Slot *slot = tree_slot(&model->tree, record->object, model->step->name);
    if (!model->step->modifies)
        slot = respell(model, record, slot);
    if (record_creates(record))
        apply_create(model, record, slot);
    else if (record->op == OP_REMOVE || record->op == OP_RMDIR)
        apply_remove(model, record, slot);
    else if (record->op == OP_RENAME)
        apply_rename(model, record, slot);
    else if (record->op == OP_LINK)
        apply_link(model, record, slot);
    else
        apply_lookup(model, record, slot);
    if (record->op == OP_LOOKUP)
        stamp(model, slot, &model->step->object.attributes, false);
}
