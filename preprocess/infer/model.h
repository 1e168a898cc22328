/* Runs a trace against the tree. Each step teaches the tree something, or is made possible by
 * repairs; then its record, with its objects filled in, goes to the spill file.
 *
 * Each file calls only those after it: apply, names, predict, permission, xattrs, locks,
 * attributes, expect, repair, model. The one recursion, between expect and repair, is the design.
 * An inserted operation has preconditions as a traced one has (a REMOVE needs a name that is no
 * folder's), and the same code makes them true. */
#pragma once

#include "fsimage/layout.h"
#include "preprocess/infer/declared.h"
#include "preprocess/infer/step.h"
#include "traceformat/codec.h"

/* In a trial, what each kind of surprise counts against the order being tried. */
enum { COST_ODDITY = 1, COST_CONTRADICTION = 4, COST_REPAIR = 100 };

/* In the spill file: the outcome of a lookup that was never answered, of a name not known yet. */
#define STATUS_UNDECIDED UINT32_MAX

enum { LOST_HANDLE_LIMIT = 16 };

/* An object whose handle was in a reply that was lost. Its client is about to use that handle. */
typedef struct LostHandle {
    ObjectId object;
    uint32_t client;
    Nanos time;
} LostHandle;

/* Open and lock state. Only locks.c looks inside. */
typedef struct Locks {
    Sparse ranges; /* from 1; a node's `locks` leads to its first */
    uint32_t last_range;
    uint32_t first_free;
    Table granted; /* the NFSv4 states that a record has gained, oldest first */
    uint32_t invented_states;
} Locks;

typedef struct XattrState {
    ObjectId object;
    bool present;
} XattrState;

typedef struct Model {
    Tree tree;
    Identities identities;
    ARRAY(MountPoint) mounts;
    Arena mount_paths;
    Table xattrs; /* by object and key */
    Locks locks;
    BlockUsage usage;
    Declared declared;
    Summary *summary;
    SectionWriter spill;
    ItemContext spill_context;
    size_t next_sweep;

    const Step *step;      /* the one being applied */
    Step *const *upcoming; /* those not applied yet, in call order */
    size_t upcoming_count;
    unsigned cost;
    uint64_t grown;
    LostHandle lost_handles[LOST_HANDLE_LIMIT];
    size_t lost_handle_count;
    LostHandle emptied; /* the last folder with no known place that was listed as empty */
} Model;

static inline bool model_on_trial(const Model *model)
{
    return model->tree.trials > 0;
}

static inline const Node *model_node(const Model *model, ObjectId id)
{
    return tree_node(&model->tree, id);
}

/* Who made the call in hand; NULL if that is not known. */
static inline const Credential *model_caller(const Model *model)
{
    uint32_t credential = model->step->credential;
    return credential ? &model->summary->credentials.items[credential - 1] : NULL;
}

static inline bool model_is_folder(const Model *model, ObjectId id)
{
    return model_node(model, id)->type == TYPE_FOLDER;
}

/* upkeep.c. Call model_free whatever the outcome of model_init. */
bool model_init(Model *model, Summary *summary, Error *error);
void model_free(Model *model);
void model_mount(Model *model, uint32_t server, Bytes path, Bytes bytes);
/* Between steps. */
void model_sweep_if_due(Model *model);

/* apply.c */
void model_apply(Model *model, const Step *step);

/* names.c: operations on a name. Fills in the record's objects and changes the tree. */
void model_apply_name(Model *model, Record *record);

/* predict.c */
Status model_predict(Model *model, const Record *record);
/* For a call whose reply was not captured. */
void model_assume_outcome(Model *model, Record *record);
/* False if the call failed on an object's type or place, and the tree shows no reason for that. */
bool model_explains_misuse(Model *model, const Record *record);

/* permission.c: whether the mode bits, as known, give the record's caller its outcome. */
bool model_mode_explains(Model *model, const Record *record);

/* xattrs.c */
void xattrs_apply(Model *model, const Record *record);
void xattrs_sweep(Model *model);

/* locks.c */
void locks_init(Locks *locks);
void locks_free(Locks *locks);
/* Whether another owner's lock conflicts with the one that the record takes or tests. */
bool locks_stand_in_way(Model *model, const Record *record);
/* For a record that changes open or lock state. */
void locks_apply(Model *model, Record *record);
/* Whether the step only begins a wait whose grant is in view. Shortens the latency of a grant. */
bool locks_join_wait(const Model *model, Step *step);
void locks_forget_state(Model *model, const Record *record);
/* For a record whose stateid the server no longer has. */
void locks_lose_state(Model *model, const Record *record);
void locks_forget_file(Model *model, ObjectId file);

/* expect.c: what a reply proves, learnt where that was unknown and repaired where it was not so. */
ObjectId expect_object(Model *model, const SeenObject *seen, FileType type);
void expect_alive(Model *model, const SeenObject *seen, ObjectId *id);
void expect_dead(Model *model, ObjectId id);
/* Some servers make a handle from a path, so that a rename of the object, or of a folder above it,
 * changes it. Whether that can have happened; and whether `seen` is then the object's new handle.
 */
bool expect_handle_may_change(Model *model, ObjectId id);
bool expect_is_new_handle(Model *model, ObjectId id, const SeenObject *seen);
/* The folder that stands for the object's named attributes, which OPENATTR found as `seen`. */
ObjectId expect_attribute_folder(Model *model, ObjectId id, SeenObject seen);
ObjectId expect_present(Model *model, Slot *slot, FileType type);
ObjectId expect_named(Model *model, Slot *slot, const SeenObject *seen);
ObjectId expect_present_other_than(Model *model, Slot *slot, FileType type);
/* False if it is known to have that type. */
bool expect_type_other_than(Model *model, ObjectId id, FileType type);
void expect_absent(Model *model, Slot *slot);
void expect_empty(Model *model, ObjectId folder);
void expect_not_empty(Model *model, ObjectId folder);
void expect_outside(Model *model, ObjectId folder, ObjectId ancestor);

/* attributes.c */
void attributes_observe(Model *model, ObjectId id, const Attributes *attributes, uint32_t which);
void attributes_read(Model *model, const Record *record);
/* Notes that the step changes the object, and checks the order of changes by their ctimes. */
void attributes_stamp(Model *model, ObjectId id, const Attributes *after);

/* repair.c: each inserts a record. */
ObjectId repair_create(Model *model, Slot *slot, FileType type, const Attributes *attributes);
void repair_remove(Model *model, Slot *slot);
void repair_rename(Model *model, Slot *from, Slot *to);
void repair_link(Model *model, ObjectId id, Slot *slot);
/* For what changes by other ways than NFS calls, such as an ACL: no sign of a loss. */
void repair_adjust(Model *model, Record record);
/* An open, a lock or an unlock, by the record's own client. */
void repair_state(Model *model, Record record);
void repair_size(Model *model, ObjectId id, uint64_t size);
/* For one that came with the input, as in a script. */
void repair_count_given(Model *model, const Record *record);
/* A free name in the orphanage. */
Slot *repair_shelter(Model *model, ObjectId id);

/* model.c */
void model_emit(Model *model, const Record *record, uint32_t credential);
void model_learn(Metadata *metadata, const Settings *settings);
void model_set(Model *model, ObjectId id, const Settings *settings);
void model_raise_unknown_size(Model *model, ObjectId id, uint64_t size);
void model_write(Model *model, const Record *record);
/* Drops a name, and with the last one the object's data. */
void model_unlink(Model *model, Slot *slot);
/* Adds the object that a successful creating record makes. */
ObjectId model_create(Model *model, Slot *slot, const Record *record);

/* race.c: how many steps beyond the next one race_choose should have in view. */
enum { RACE_LOOK_AHEAD = 256 };

/* For Step.touches. */
uint64_t race_filter(const Step *step);
/* Which of the waiting steps, in call order, to apply next. Nearly always the first. */
size_t race_choose(Model *model, Step *const *steps, size_t count);

/* rewrite.c: the second pass, from the spill file and the finished tree to the trace file. */
bool rewrite_trace(Model *model, FILE *stream, const Watch *watch, Error *error);
