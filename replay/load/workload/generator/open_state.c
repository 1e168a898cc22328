/* Opens and locks. Files are closed in the order in which they were opened. Every lock is shared,
 * so that none is ever refused. */
#include "replay/load/workload/generator/generator.h"

enum { TO_READ = 1, TO_WRITE = 2 }; /* share access */
enum { STATE_MASK = (1 << 28) - 1 };

static Hold new_hold(Holds *holds, ObjectId object, uint32_t client)
{
    holds->last_state = holds->last_state % STATE_MASK + 1;
    return (Hold){object, client, holds->last_state};
}

static const Hold *find(const Hold *holds, uint32_t count, ObjectId object)
{
    for (uint32_t i = 0; i < count; i++)
        if (holds[i].object == object)
            return &holds[i];
    return NULL;
}

bool holds_lock(const Holds *holds, ObjectId object)
{
    return find(holds->lockers, holds->locker_count, object) != NULL;
}

bool holds_open(const Holds *holds, ObjectId object)
{
    return find(holds->opens, holds->open_count, object) != NULL;
}

static void use_hold(const Hold *hold, Op op, Record *record)
{
    record->op = op;
    record->flags &= ~(uint32_t)RECORD_LOOSE;
    record->object = hold->object;
    record->client = hold->client;
    record->compound.state = hold->state;
}

static void close_at(Holds *holds, size_t index, Record *record)
{
    use_hold(&holds->opens[index], OP_CLOSE, record);
    memmove(holds->opens + index, holds->opens + index + 1,
            (--holds->open_count - index) * sizeof(Hold));
}

Made holds_close(Holds *holds, ObjectId object, Record *record)
{
    close_at(holds, (size_t)(find(holds->opens, holds->open_count, object) - holds->opens), record);
    record->flags |= RECORD_REPAIR;
    return MADE_REPAIR;
}

/* When too many are open, it gains no state, and so is closed again in the same call. */
static Made open_file(Generator *generator, Action action, Record *record)
{
    Holds *holds = &generator->holds;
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
    if (holds->open_count < OPEN_LIMIT) {
        Hold hold =
            new_hold(holds, record->subject ? record->subject : record->object, record->client);
        hold.share = record->compound.share;
        holds->opens[holds->open_count++] = hold;
        record->compound.owner = record->compound.state2 = hold.state;
    }
    return MADE_CALL;
}

/* A new locker starts with a lock, as a repair: NFSv4 cannot unlock without one. */
static Made use_lock(Generator *generator, Op op, Record *record)
{
    Holds *holds = &generator->holds;
    uint32_t index = (uint32_t)random_below(&generator->inventory.random, LOCKER_COUNT);
    bool is_new = index >= holds->locker_count;
    if (is_new) {
        index = holds->locker_count++;
        holds->lockers[index] =
            new_hold(holds, inventory_pick(&generator->inventory, ROLE_FILE), record->client);
        record->flags |= RECORD_REPAIR;
    }
    use_hold(&holds->lockers[index], is_new ? OP_NLM_LOCK : op, record);
    record->how = READ_LOCK;
    record->length = 1;
    return is_new ? MADE_REPAIR : MADE_CALL;
}

Made holds_change(Generator *generator, Action action, Record *record)
{
    if (op_concerns_locks((Op)action))
        return use_lock(generator, (Op)action, record);
    if (action != (Action)OP_CLOSE && action != (Action)OP_OPEN_DOWNGRADE)
        return open_file(generator, action, record);
    Holds *holds = &generator->holds;
    if (holds->open_count == 0) {
        open_file(generator, ACTION_OPEN_BY_HANDLE, record);
        record->flags |= RECORD_REPAIR;
        return MADE_REPAIR;
    }
    if (action == (Action)OP_CLOSE) {
        close_at(holds, 0, record);
    } else {
        use_hold(holds->opens, OP_OPEN_DOWNGRADE, record);
        record->compound.share = holds->opens->share;
    }
    return MADE_CALL;
}
