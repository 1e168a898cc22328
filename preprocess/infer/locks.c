/* Who holds which bytes of a file. An open or a lock that a reply proves, and that no call took, is
 * taken just before; one that stands in the way of a granted lock is given up just before.
 *
 * A holder is a lock state's number. Inserted locks have NLM's form, which needs nothing but that
 * number, and goes over every version. */
#include "base/hash.h"
#include "nfs/nfs4_wire.h"
#include "preprocess/infer/model.h"

enum {
    /* Traced states count up from 1, and a replay has uses of its own for the two highest bits. */
    INVENTED_STATES = 1 << 29,
    UNSEEN_HOLDERS = 3 << 28, /* one for each file */
    NUMBER_MASK = (1 << 28) - 1,
    RANGE_LIMIT = 256, /* of a file: the older ones are forgotten, since each call reads all */
    GRANTED_LIMIT = 1 << 18, /* a CLOSE can be lost */
};

typedef struct Holder {
    uint32_t client;
    uint32_t state;
    uint32_t owner; /* like `open`, 0 unless NFSv4 has shown it */
    uint32_t open;
    uint32_t accesses; /* of an open: a bit for each share access that it was asked for with */
} Holder;

typedef struct Range {
    uint64_t first;
    uint64_t last;
    Holder holder;
    bool to_write;
    uint32_t next;
} Range;

void locks_init(Locks *locks)
{
    *locks = (Locks){.ranges = SPARSE_OF(Range), .granted = TABLE_OF(Holder)};
}

void locks_free(Locks *locks)
{
    sparse_free(&locks->ranges);
    table_free(&locks->granted);
}

static Range *range_at(Model *model, uint32_t index)
{
    return index ? sparse_at(&model->locks.ranges, index) : NULL;
}

#define RANGES_EACH(range, model, file)                                         \
    for (Range *range = range_at(model, model_node(model, file)->locks); range; \
         range = range_at(model, range->next))

static void add_range(Model *model, ObjectId file, Range range)
{
    Locks *locks = &model->locks;
    uint32_t index = locks->first_free;
    if (index)
        *TREE_EDIT(&model->tree, &locks->first_free) = range_at(model, index)->next;
    else
        index = ++*TREE_EDIT(&model->tree, &locks->last_range);
    range.next = model_node(model, file)->locks;
    *TREE_EDIT(&model->tree, range_at(model, index)) = range;
    tree_edit_node(&model->tree, file)->locks = index;
}

static bool overlap(const Range *a, const Range *b)
{
    return a->first <= b->last && b->first <= a->last;
}

/* Takes the bytes of `gone` out of its holder's ranges. */
static void release(Model *model, ObjectId file, const Range *gone)
{
    Range beyond = {0};
    uint32_t kept = 0;
    for (uint32_t *link = &tree_edit_node(&model->tree, file)->locks; *link;) {
        uint32_t index = *link;
        Range *range = range_at(model, index);
        bool affected = range->holder.state == gone->holder.state && overlap(range, gone);
        if (affected && range->last > gone->last) {
            beyond = *range;
            beyond.first = gone->last + 1;
        }
        if ((affected && range->first >= gone->first) || ++kept > RANGE_LIMIT) {
            *TREE_EDIT(&model->tree, link) = range->next;
            TREE_EDIT(&model->tree, range)->next = model->locks.first_free;
            *TREE_EDIT(&model->tree, &model->locks.first_free) = index;
            continue;
        }
        if (affected)
            TREE_EDIT(&model->tree, range)->last = gone->first - 1;
        link = &range->next;
    }
    if (beyond.first > 0)
        add_range(model, file, beyond);
}

void locks_forget_file(Model *model, ObjectId file)
{
    for (uint32_t index; (index = model_node(model, file)->locks);) {
        tree_edit_node(&model->tree, file)->locks = range_at(model, index)->next;
        range_at(model, index)->next = model->locks.first_free;
        model->locks.first_free = index;
    }
}

static void take(Model *model, ObjectId file, const Range *range)
{
    release(model, file, range);
    add_range(model, file, *range);
}

static const Holder *find_granted(const Model *model, uint32_t state)
{
    return table_find(&model->locks.granted, KEY_OF(state));
}

static void note_granted(Model *model, Holder holder)
{
    Table *granted = &model->locks.granted;
    if (model_on_trial(model) || holder.state == 0)
        return;
    *(Holder *)table_get_bounded(granted, GRANTED_LIMIT, KEY_OF(holder.state), NULL) = holder;
}

void locks_forget_state(Model *model, const Record *record)
{
    Holder *holder = table_find(&model->locks.granted, KEY_OF(record->compound.state));
    if (holder && record->status == NFS_OK && !model_on_trial(model))
        table_remove(&model->locks.granted, holder);
}

static Holder holder_of(Model *model, const Record *record)
{
    const Compound *compound = &record->compound;
    Holder holder = {record->client, record_lock_state(record), compound->owner};
    if (record->op == OP_LOCK && holder.owner)
        holder.open = compound->state;
    if (record->op == OP_LOCKT) { /* it names only an owner */
        RANGES_EACH(range, model, record->object)
            if (holder.owner && range->holder.owner == holder.owner)
                return range->holder;
    }
    const Holder *granted =
        holder.owner || op_is_side(record->op) ? NULL : find_granted(model, holder.state);
    return granted ? *granted : holder;
}

static Range range_of(Model *model, const Record *record)
{
    uint64_t last = record->length == 0 || record->length == TO_END_OF_FILE
                        ? UINT64_MAX
                        : add_saturating(record->offset, record->length - 1);
    return (Range){record->offset, last, holder_of(model, record), record_locks_to_write(record)};
}

static const Range *find_conflict(Model *model, ObjectId file, const Range *wanted)
{
    RANGES_EACH(range, model, file)
        if (range->holder.state != wanted->holder.state && overlap(range, wanted) &&
            (range->to_write || wanted->to_write))
            return range;
    return NULL;
}

bool locks_stand_in_way(Model *model, const Record *record)
{
    const Range wanted = range_of(model, record);
    return find_conflict(model, record->object, &wanted) != NULL;
}

static void insert(Model *model, Op op, ObjectId file, Range range)
{
    (op == OP_NLM_LOCK ? take : release)(model, file, &range);
    repair_state(model, (Record){
                            .op = op,
                            .client = range.holder.client,
                            .lock_type = range.to_write ? WRITE_LOCK : READ_LOCK,
                            .object = file,
                            .offset = range.first,
                            .length = range.last == UINT64_MAX ? TO_END_OF_FILE
                                                               : range.last - range.first + 1,
                            .compound.state = range.holder.state,
                        });
}

/* Narrows `wanted` to its first byte that its holder can lock now. False if there is none. */
static bool find_free_byte(Model *model, ObjectId file, Range *wanted)
{
    for (Range byte = *wanted;;) {
        byte.last = byte.first;
        const Range *conflict = find_conflict(model, file, &byte);
        if (!conflict) {
            *wanted = byte;
            return true;
        }
        if (conflict->last >= wanted->last)
            return false;
        byte.first = conflict->last + 1;
    }
}

/* The unseen holder gets the least that explains the refusal, so that it is seldom in the way. */
static void explain_denial(Model *model, Record *record, Range wanted)
{
    if (find_conflict(model, record->object, &wanted))
        return;
    wanted.holder = (Holder){.state = UNSEEN_HOLDERS | (record->object & NUMBER_MASK)};
    wanted.to_write = !wanted.to_write;
    if (find_free_byte(model, record->object, &wanted))
        insert(model, OP_NLM_LOCK, record->object, wanted);
    else
        record->flags |= RECORD_UNEXPLAINED;
}

static void clear_the_way(Model *model, ObjectId file, const Range *wanted)
{
    for (const Range *conflict; (conflict = find_conflict(model, file, wanted));)
        insert(model, OP_NLM_UNLOCK, file, *conflict);
}

/* NFSv4 can only give up what it holds. A trial does not know what is granted within it. */
static bool was_never_granted(const Model *model, uint32_t state)
{
    return state && !model_on_trial(model) && !find_granted(model, state);
}

static uint32_t access_bit(uint32_t share)
{
    return UINT32_C(1) << (share & SHARE_BOTH);
}

static void note_open(Model *model, const Compound *open)
{
    const Holder *known = find_granted(model, open->state2);
    note_granted(model,
                 (Holder){.state = open->state2,
                          .owner = open->owner,
                          .accesses = access_bit(open->share) | (known ? known->accesses : 0)});
}

/* For the state that the record presents. */
static void insert_open(Model *model, const Record *record, uint32_t share)
{
    uint32_t state = record->compound.state;
    const Holder *known = find_granted(model, state);
    const Compound open = {.share = share,
                           .owner = known ? known->owner : INVENTED_STATES | (state & NUMBER_MASK),
                           .state2 = state};
    repair_state(model, (Record){.op = OP_OPEN,
                                 .client = record->client,
                                 .object = record->object,
                                 .compound = open});
    note_open(model, &open);
}

static void apply_unlock(Model *model, const Record *record, const Range *range)
{
    if (record->op == OP_LOCKU && was_never_granted(model, range->holder.state)) {
        Range held = *range;
        held.to_write = false;
        if (find_free_byte(model, record->object, &held)) {
            insert(model, OP_NLM_LOCK, record->object, held);
            note_granted(model, held.holder);
        }
    }
    release(model, record->object, range);
}

/* Of all holders with the same state, the same open or the same owner. */
static void unlock_all(Model *model, ObjectId file, const Holder *like)
{
    for (bool again = true; again;) {
        again = false;
        RANGES_EACH(range, model, file) {
            if ((again = (like->state && range->holder.state == like->state) ||
                         (like->open && range->holder.open == like->open) ||
                         (like->owner && range->holder.owner == like->owner))) {
                insert(model, OP_NLM_UNLOCK, file, *range);
                break;
            }
        }
    }
}

void locks_lose_state(Model *model, const Record *record)
{
    uint32_t state = record->compound.state;
    if (record->object && tree_is_alive(&model->tree, record->object))
        unlock_all(model, record->object, &(Holder){.state = state, .open = state});
}

/* An owner has one open on a file. If it gets another, as after a restart, then the server has lost
 * the first, with its locks. Those that the client reclaims follow as new ones. */
static void lose_earlier_open(Model *model, const Record *record)
{
    ObjectId file = record->name.size > 0 ? record->subject : record->object;
    const Compound *open = &record->compound;
    if (!file || !open->state2)
        return;
    RANGES_EACH(range, model, file) {
        const Holder *earlier = find_granted(model, range->holder.open);
        if (earlier && earlier->owner == open->owner && earlier->state != open->state2) {
            unlock_all(model, file, &(Holder){.open = earlier->state});
            return;
        }
    }
}

/* A LOCK that names its owner is that owner's first on the file. */
static void prepare_first_lock(Model *model, Record *record)
{
    Compound *compound = &record->compound;
    if (was_never_granted(model, compound->state))
        insert_open(model, record, record_locks_to_write(record) ? SHARE_BOTH : SHARE_READ);
    /* Ganesha ties a lock's owner to one open's owner for good. */
    const Holder *open = find_granted(model, compound->state);
    if (open && (open->owner & INVENTED_STATES))
        compound->owner = INVENTED_STATES | (hash_pair(compound->owner, open->owner) & NUMBER_MASK);
    unlock_all(model, record->object, &(Holder){.owner = compound->owner});
    if (record->status == NFS_OK && !compound->state2) /* it was in the reply that was lost */
        compound->state2 =
            INVENTED_STATES |
            (++*TREE_EDIT(&model->tree, &model->locks.invented_states) & NUMBER_MASK);
}

static void apply_lock(Model *model, Record *record)
{
    Compound *compound = &record->compound;
    expect_type_other_than(model, record->object, TYPE_FOLDER);
    if (record->op == OP_LOCK && compound->owner)
        prepare_first_lock(model, record);
    const Range range = range_of(model, record);
    if (record->op == OP_LOCKT)
        compound->state = range.holder.state;
    if (record->status == NFSERR_DENIED && !op_unlocks(record->op))
        explain_denial(model, record, range);
    if (record->status != NFS_OK)
        return;
    if (op_unlocks(record->op)) {
        apply_unlock(model, record, &range);
        return;
    }
    clear_the_way(model, record->object, &range);
    if (op_takes_lock(record->op))
        take(model, record->object, &range);
    if (record->op == OP_LOCK || (record->flags & RECORD_REPAIR)) /* as apply_unlock inserts it */
        note_granted(model, range.holder);
}

/* An open can only be cut down to an access that it was once asked for with. */
static void apply_close_or_downgrade(Model *model, const Record *record)
{
    uint32_t state = record->compound.state;
    const Holder *known = find_granted(model, state);
    bool closes = record->op == OP_CLOSE;
    bool lacks_access = known && !closes && !(known->accesses & access_bit(record->compound.share));
    if (was_never_granted(model, state) || (lacks_access && !model_on_trial(model)))
        insert_open(model, record, closes ? SHARE_READ : record->compound.share);
    if (!closes)
        return;
    /* Some servers give an open's locks up with it, and others refuse to close it. */
    unlock_all(model, record->object, &(Holder){.open = state});
    locks_forget_state(model, record);
}

void locks_apply(Model *model, Record *record)
{
    if (op_concerns_locks(record->op) && record->op != OP_NLM_CANCEL)
        apply_lock(model, record);
    if (record->status != NFS_OK)
        return;
    if (record->op == OP_OPEN) {
        lose_earlier_open(model, record);
        note_open(model, &record->compound);
    } else if (record->op == OP_CLOSE || record->op == OP_OPEN_DOWNGRADE) {
        apply_close_or_downgrade(model, record);
    }
}

/* A lock that waited is sent once, when it can be had. That took no longer than the time from the
 * grant to its client's next call. */
bool locks_join_wait(const Model *model, Step *step)
{
    Record *lock = &step->record;
    bool is_blocked = lock->status == NFSERR_DENIED && lock->lock_type >= READ_LOCK_WAIT;
    for (size_t i = 0; (is_blocked || lock->waited) && i < model->upcoming_count; i++) {
        const Record *next = &model->upcoming[i]->record;
        if (next->client != lock->client)
            continue;
        if (!is_blocked) {
            lock->latency = MIN(lock->latency, MAX(next->time - lock->time, MICROSECOND));
            break;
        }
        if (next->op == OP_NLM_LOCK && next->compound.state == lock->compound.state &&
            next->waited > 0 && next->waited >= (uint64_t)(next->time - lock->time))
            return true;
    }
    return false;
}
