#include "replay/backend/nfs/v4/states.h"

static uint64_t key_of(uint32_t client, uint32_t number)
{
    return (uint64_t)client << 32 | number;
}

void states_init(States *states)
{
    *states = (States){.table = TABLE_OF(State)};
}

void states_free(States *states)
{
    table_free(&states->table);
}

State *states_find(const States *states, uint32_t client, uint32_t number, Bytes handle)
{
    uint64_t key = key_of(client, number);
    State *state = number ? table_find(&states->table, KEY_OF(key)) : NULL;
    return state && (handle.size == 0 || bytes_equal(handle, state_handle(state))) ? state : NULL;
}

/* Traces count up from 1, so these count down. */
static uint32_t spare_number(States *states)
{
    return UINT32_MAX - states->spare_numbers++ % INT32_MAX;
}

static State *add(States *states, uint32_t client, uint32_t number)
{
    uint64_t key = key_of(client, number);
    State *state = table_get(&states->table, KEY_OF(key), NULL);
    state->client = client;
    state->number = number;
    return state;
}

static void detach(State *lock)
{
    if (!lock->open)
        return;
    State **link = &lock->open->locks;
    while (*link != lock)
        link = &(*link)->locks;
    *link = lock->locks;
    lock->open = lock->locks = NULL;
}

void states_attach(State *lock, State *open)
{
    detach(lock);
    lock->is_lock = true;
    lock->open = open;
    lock->locks = open->locks;
    open->locks = lock;
}

void states_remove(States *states, State *state)
{
    detach(state);
    for (State *lock = state->locks, *next; lock; lock = next) {
        next = lock->locks;
        table_remove(&states->table, lock);
    }
    table_remove(&states->table, state);
}

State *states_get(States *states, uint32_t client, uint32_t number, Bytes handle)
{
    State *state = states_find(states, client, number, (Bytes){0});
    if (state && bytes_equal(handle, state_handle(state)))
        return state;
    /* A number that stands for another file already was never closed: the old one stays, so that
     * it is closed in the end, and the new one is used as if the trace had lost its OPEN. */
    state = add(states, client, state || number == 0 ? spare_number(states) : number);
    state->handle_size = (uint8_t)handle.size;
    bytes_copy(state->handle, handle);
    return state;
}
