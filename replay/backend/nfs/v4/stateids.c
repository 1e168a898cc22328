/* Which stateid a call presents, and what becomes of it. */
#include "replay/backend/nfs/v4/client.h"

/* Flips a lock's number into one for the open that stands in for the lock's own, unseen one. */
#define STAND_IN_OPEN UINT32_C(0x40000000)

static bool is_live(const State *state, const V4Job *job)
{
    return state && state->epoch == job->session->epoch;
}

static State *find(V4Client *v4, const V4Call *call, uint32_t number, Bytes handle)
{
    return states_find(&v4->states, call->record.client, number, handle);
}

static Binding open_first(V4Call *call, Bytes handle, uint32_t number, const State *lost,
                          uint32_t access)
{
    Compound compound = {.share = access | (lost ? lost->share : 0),
                         .owner = lost && lost->owner ? lost->owner : number,
                         .state2 = number};
    *call = (V4Call){
        .record = {.op = OP_OPEN, .client = call->record.client, .compound = compound},
        .wire = {.object = handle},
        .opcode = OP4_OPEN,
        .owner_kind = lost && lost->owner ? OWNER_TRACED : OWNER_OF_STATE,
    };
    return BOUND_TO_OPEN;
}

/* The anonymous stateid serves where the OPEN was not captured, or was closed under a delegation
 * that went on, or does not allow the access. */
static Binding bind_io(V4Client *v4, V4Job *job, V4Call *call, uint32_t number, Bytes handle,
                       uint32_t access, Stateid *id)
{
    const State *state = find(v4, call, number, handle);
    const State *open = state && state->is_lock ? state->open : state;
    if (!open || !(open->share & access))
        return BOUND;
    if (is_live(state, job) || is_live(open, job))
        *id = is_live(state, job) ? state->id : open->id;
    else if (!job->opened)
        return open_first(call, handle, open->number, open, 0);
    return BOUND;
}

/* A LOCK names its owner only when it presents an open, for the first lock on a file. */
static uint32_t open_number(V4Client *v4, const V4Call *call)
{
    const Compound *compound = &call->record.compound;
    const State *used = find(v4, call, compound->state, call->wire.object);
    if (used && used->is_lock && used->open)
        return used->open->number;
    return compound->owner ? compound->state : compound->state ^ STAND_IN_OPEN;
}

static Binding bind_lock(V4Client *v4, V4Job *job, V4Call *call)
{
    Record *record = &call->record;
    Compound *compound = &record->compound;
    Bytes handle = call->wire.object;
    const State *lock = find(v4, call, record_lock_state(record), handle);
    bool held = is_live(lock, job) && lock->is_lock;
    uint32_t number = held && lock->open ? lock->open->number : open_number(v4, call);
    const State *open = find(v4, call, number, handle);
    uint32_t access = record_locks_to_write(record) ? SHARE_WRITE : SHARE_READ;
    if (!job->opened && !(is_live(open, job) && (open->share & access)))
        return open_first(call, handle, number, open, access);
    if (held) {
        call->state = lock->id;
        return BOUND;
    }
    if (!is_live(open, job))
        return UNBOUND;
    call->first_lock = true;
    call->state = open->id;
    call->open_number = number;
    if (compound->owner == 0) {
        compound->state2 = compound->owner = compound->state;
        call->owner_kind = OWNER_OF_STATE;
    }
    return BOUND;
}

/* For the calls that give up state, or part of it. A lost lock is not taken again just for that. */
static Binding bind_release(V4Client *v4, V4Job *job, V4Call *call, bool of_lock)
{
    const State *state = find(v4, call, call->record.compound.state, call->wire.object);
    if (!state || state->is_lock != of_lock)
        return UNBOUND;
    if (is_live(state, job)) {
        call->state = state->id;
        return BOUND;
    }
    if (of_lock || job->opened)
        return UNBOUND;
    return open_first(call, call->wire.object, state->number, state, 0);
}

Binding stateids_prepare(V4Client *v4, V4Job *job, V4Call *call)
{
    Compound *compound = &call->record.compound;
    Bytes handle = call->wire.object;
    switch (call->opcode) {
    case OP4_OPEN:
        if (call->closes) { /* under an owner of its own, so as to close nobody else's open */
            call->owner_kind = OWNER_OF_REQUEST;
            compound->owner = (uint32_t)(job - v4->jobs);
        }
        return BOUND;
    case OP4_CLOSE:
    case OP4_OPEN_DOWNGRADE:
        return bind_release(v4, job, call, false);
    case OP4_LOCKU:
        return bind_release(v4, job, call, true);
    case OP4_LOCK:
        return bind_lock(v4, job, call);
    case OP4_COPY:
    case OP4_CLONE:
        if (bind_io(v4, job, call, compound->state2, call->wire.other, SHARE_READ, &call->source) ==
            BOUND_TO_OPEN)
            return BOUND_TO_OPEN;
        /* fall through */
    default:
        return bind_io(v4, job, call, compound->state, handle,
                       record_modifies(&call->record) ? SHARE_WRITE : SHARE_READ, &call->state);
    }
}

static void note_open(V4Client *v4, const V4Job *job, const V4Call *call, Bytes handle, Stateid id)
{
    const Compound *compound = &call->record.compound;
    State *open = states_get(&v4->states, call->record.client, compound->state2, handle);
    if (open->is_lock)
        return;
    open->share = compound->share | (is_live(open, job) ? open->share : 0);
    open->owner = call->owner_kind == OWNER_TRACED ? compound->owner : 0;
    open->epoch = job->session->epoch;
    open->id = id;
}

static void note_lock(V4Client *v4, const V4Job *job, const V4Call *call, Stateid id)
{
    State *open = find(v4, call, call->open_number, call->wire.object);
    if (!open || open->is_lock)
        return;
    State *lock = states_get(&v4->states, call->record.client, call->record.compound.state2,
                             call->wire.object);
    if (lock->share != 0) /* the trace has one number for an open and for a lock */
        lock = states_get(&v4->states, call->record.client, 0, call->wire.object);
    states_attach(lock, open);
    lock->epoch = job->session->epoch;
    lock->id = id;
}

void stateids_note(V4Client *v4, const V4Job *job, const V4Call *call, const Reply *reply,
                   const V4Results *results)
{
    Stateid id = results->granted;
    Bytes handle = nfs4_moves_to_subject(&call->record) ? reply->handle : call->wire.object;
    Opcode opcode = call->opcode;
    if (opcode == OP4_OPEN && !results->closed && handle.size > 0) {
        note_open(v4, job, call, handle, id);
    } else if (opcode == OP4_LOCK && call->first_lock) {
        note_lock(v4, job, call, id);
    } else if (opcode == OP4_CLOSE || opcode == OP4_OPEN_DOWNGRADE) {
        State *state = find(v4, call, call->record.compound.state, call->wire.object);
        if (state && opcode == OP4_OPEN_DOWNGRADE)
            state->share = call->record.compound.share;
        else if (state)
            states_remove(&v4->states, state);
    }
}

static bool same_id(const Stateid *a, const Stateid *b)
{
    return memcmp(a, b, sizeof *a) == 0;
}

static void lose_if_presented(State *state, const V4Call *call)
{
    if (state && (same_id(&state->id, &call->state) || same_id(&state->id, &call->source)))
        state->epoch = 0;
}

bool stateids_lose(V4Client *v4, const V4Call *call)
{
    static const Stateid anonymous;
    const Compound *compound = &call->record.compound;
    const uint32_t numbers[] = {compound->state, compound->state2, call->open_number};
    for (size_t i = 0; i < COUNT_OF(numbers); i++) {
        State *state = find(v4, call, numbers[i], (Bytes){0});
        lose_if_presented(state, call);
        lose_if_presented(state ? state->open : NULL, call);
    }
    return !same_id(&call->state, &anonymous) || !same_id(&call->source, &anonymous);
}
