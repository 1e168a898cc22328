/* The target's stateids, by the numbers that the trace has for its own. */
#pragma once

#include "base/table.h"
#include "nfs/nfs4_wire.h"

/* All zeros is the anonymous stateid. The sequence number is always sent as 0, "the latest". */
typedef struct Stateid {
    uint8_t other[STATEID_OTHER_SIZE];
    bool is_current; /* whatever an earlier operation of the same COMPOUND gained */
} Stateid;

typedef struct State {
    uint32_t client;
    uint32_t number;
    uint32_t epoch; /* the session's when it was granted; 0 once the server has lost it */
    Stateid id;
    uint32_t owner;
    uint32_t share;
    bool is_lock;
    struct State *open;  /* a lock's, until that is closed */
    struct State *locks; /* an open's first; a lock's next */
    uint8_t handle_size;
    uint8_t handle[HANDLE_LIMIT];
} State;

typedef struct States {
    Table table;
    uint32_t spare_numbers;
} States;

void states_init(States *states);
void states_free(States *states);

/* NULL unless it is there, and is for the file with that handle, or `handle` is empty. */
State *states_find(const States *states, uint32_t client, uint32_t number, Bytes handle);
/* Finds or adds one. With number 0 it is new, and only kept so that it can be closed. */
State *states_get(States *states, uint32_t client, uint32_t number, Bytes handle);
void states_attach(State *lock, State *open);
/* An open takes its locks with it. */
void states_remove(States *states, State *state);

static inline Bytes state_handle(const State *state)
{
    return (Bytes){state->handle, state->handle_size};
}
