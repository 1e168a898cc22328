/* Opens and locks. Files are closed in the order in which they were opened. Every lock is shared,
 * so that none is ever refused. */
#include "replay/load/workload/generator/generator.h"

enum { TO_READ = 1, TO_WRITE = 2 }; /* share access */
enum { STATE_MASK = (1 << 28) - 1 };

static FileState new_state(OpenState *open_state, ObjectId object, uint32_t client)
{
    open_state->last_state = open_state->last_state % STATE_MASK + 1;
    return (FileState){object, client, open_state->last_state};
}

static const FileState *find(const FileState *open_state, uint32_t count, ObjectId object)
{
    for (uint32_t i = 0; i < count; i++)
        if (open_state[i].object == object)
            return &open_state[i];
    return NULL;
}

bool open_state_has_lock(const OpenState *open_state, ObjectId object)
{
    return find(open_state->lockers, open_state->locker_count, object) != NULL;
}

bool open_state_has_open(const OpenState *open_state, ObjectId object)
{
    return find(open_state->opens, open_state->open_count, object) != NULL;
}

static void use_state(const FileState *held, Op op, Record *record)
{
    record->op = op;
    record->flags &= ~(uint32_t)RECORD_LOOSE;
    record->object = held->object;
    record->client = held->client;
    record->compound.state = held->state;
}

static void close_at(OpenState *open_state, size_t index, Record *record)
{
    use_state(&open_state->opens[index], OP_CLOSE, record);
    memmove(open_state->opens + index, open_state->opens + index + 1,
            (--open_state->open_count - index) * sizeof(FileState));
}

Made open_state_close(OpenState *open_state, ObjectId object, Record *record)
{
    close_at(open_state,
             (size_t)(find(open_state->opens, open_state->open_count, object) - open_state->opens),
             record);
    record->flags |= RECORD_REPAIR;
    return MADE_REPAIR;
}

/* When too many are open, it gains no state, and so is closed again in the same call. */
static Made open_file(Generator *generator, Action action, Record *record)
{
    OpenState *open_state = &generator->open_state;
    if (action == ACTION_OPEN_CREATING) {
        if (namespace_change(generator, OP_CREATE, record) == MADE_NOTHING)
            return MADE_NOTHING;
        record->flags |= RECORD_CREATES;
    } else if (action == ACTION_OPEN_BY_HANDLE) {
        record->object = inventory_pick(&generator->inventory, ROLE_FILE);
        record->flags &= ~(uint32_t)RECORD_LOOSE;
    } else {
        namespace_name(generator, inventory_pick(&generator->inventory, ROLE_FILE), record);
    }
    record->op = OP_OPEN;
    record->compound.share = action == ACTION_OPEN_CREATING ? TO_WRITE : TO_READ;
    if (open_state->open_count < OPEN_LIMIT) {
        FileState held = new_state(open_state, record->subject ? record->subject : record->object,
                                   record->client);
        held.share = record->compound.share;
        open_state->opens[open_state->open_count++] = held;
        record->compound.owner = record->compound.state2 = held.state;
    }
    return MADE_CALL;
}

/* A new locker starts with a lock, as a repair: NFSv4 cannot unlock without one. */
static Made use_lock(Generator *generator, Op op, Record *record)
{
    OpenState *open_state = &generator->open_state;
    uint32_t index = (uint32_t)random_below(&generator->inventory.random, LOCKER_COUNT);
    bool is_new = index >= open_state->locker_count;
    if (is_new) {
        index = open_state->locker_count++;
        open_state->lockers[index] =
            new_state(open_state, inventory_pick(&generator->inventory, ROLE_FILE), record->client);
        record->flags |= RECORD_REPAIR;
    }
    use_state(&open_state->lockers[index], is_new ? OP_NLM_LOCK : op, record);
    record->lock_type = READ_LOCK;
    record->length = 1;
    return is_new ? MADE_REPAIR : MADE_CALL;
}

Made open_state_change(Generator *generator, Action action, Record *record)
{
    if (op_concerns_locks((Op)action))
        return use_lock(generator, (Op)action, record);
    if (action != (Action)OP_CLOSE && action != (Action)OP_OPEN_DOWNGRADE)
        return open_file(generator, action, record);
    OpenState *open_state = &generator->open_state;
    if (open_state->open_count == 0) {
        open_file(generator, ACTION_OPEN_BY_HANDLE, record);
        record->flags |= RECORD_REPAIR;
        return MADE_REPAIR;
    }
    if (action == (Action)OP_CLOSE) {
        close_at(open_state, 0, record);
    } else {
        use_state(open_state->opens, OP_OPEN_DOWNGRADE, record);
        record->compound.share = open_state->opens->share;
    }
    return MADE_CALL;
}
