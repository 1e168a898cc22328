/* The NFSv4 protocol's life: keeping its leases, and leaving the server as it was found. */
#include <unistd.h>

#include "base/memory.h"
#include "base/random.h"
#include "replay/backend/nfs/v4/control.h"

#define USUAL_LEASE (90 * SECOND)

enum { RENEWALS_PER_LEASE = 3 };

void v4_note_limits(V4Client *v4, const Session *session, const Nfs4Extras *extras,
                    FileSystemFacts *facts)
{
    facts->read_limit =
        MIN(facts->read_limit ? facts->read_limit : UINT32_MAX, session->read_limit);
    facts->write_limit =
        MIN(facts->write_limit ? facts->write_limit : UINT32_MAX, session->write_limit);
    if (extras->lease_seconds > 0)
        v4->lease = extras->lease_seconds * SECOND;
    if (extras->supported[0] != 0)
        memcpy(v4->abilities.attributes, extras->supported, sizeof extras->supported);
}

static bool renew_lease(Protocol *protocol, Nanos now, Record *record)
{
    V4Client *v4 = v4_of(protocol);
    while (v4->next_to_renew < v4->sessions.count) {
        uint32_t client = v4->next_to_renew++;
        Session *session = v4->sessions.items[client];
        if (session->phase != READY || now - session->renewed < v4->lease / RENEWALS_PER_LEASE)
            continue;
        session->renewed = now;
        *record = (Record){.op = OP_SEQUENCE, .client = client};
        return true;
    }
    v4->next_to_renew = 0;
    return false;
}

static bool release(Control *control, const State *state)
{
    const Session *session = control->v4->sessions.items[state->client];
    Record record = {.op = state->is_lock ? OP_LOCKU : OP_CLOSE,
                     .client = state->client,
                     .lock_type = WRITE_LOCK,
                     .length = TO_END_OF_FILE,
                     .compound.state = state->number};
    uint8_t handle[HANDLE_LIMIT];
    bytes_copy(handle, state_handle(state));
    return state->epoch != session->epoch || session->phase != READY ||
           control_run(control, &record, (Bytes){handle, state->handle_size}, &(Error){0});
}

/* A server may refuse to close a file that is locked, so the locks go first. */
static bool release_all(Control *control)
{
    States *states = &control->v4->states;
    TABLE_EACH(State, state, &states->table)
        if (state->is_lock && !release(control, state))
            return false;
    for (State *state; (state = table_first(&states->table));) {
        uint32_t client = state->client;
        uint32_t number = state->number;
        if (!state->is_lock && !release(control, state))
            return false;
        state = states_find(states, client, number, (Bytes){0});
        if (state)
            states_remove(states, state);
    }
    return true;
}

static void release_state(Protocol *protocol)
{
    V4Client *v4 = v4_of(protocol);
    Control control;
    if (table_count(&v4->states.table) > 0 && control_open(&control, v4, &(Error){0})) {
        release_all(&control);
        control_close(&control);
    }
}

/* SEQUENCE goes first, since a session may only be ended from a connection that it knows. */
static bool end_session(Control *control, Session *session)
{
    SlotTicket ticket;
    if (session->phase <= NEEDS_SESSION || !session_take_slot(session, &ticket))
        return true;
    XdrOut out = rpc_client_arguments(&control->rpc);
    xdr_patch32(v4_put_head(control->v4, &out), 2);
    session_put_sequence(&out, session, ticket, false);
    xdr_put32(&out, OP4_DESTROY_SESSION);
    xdr_put_fixed(&out, (Bytes){session->id, sizeof session->id});
    return control_exchange(control, &out, &(Error){0});
}

static bool end_client(Control *control, uint32_t client)
{
    Session *session = control->v4->sessions.items[client];
    if (session->phase == NEEDS_CLIENT_ID)
        return true;
    if (!control_reach(control, client, &(Error){0}) || !end_session(control, session))
        return false;
    XdrOut out = rpc_client_arguments(&control->rpc);
    xdr_patch32(v4_put_head(control->v4, &out), 1);
    xdr_put32(&out, OP4_DESTROY_CLIENTID);
    xdr_put64(&out, session->client_id);
    return control_exchange(control, &out, &(Error){0});
}

static void close_client(Protocol *protocol, bool reachable)
{
    V4Client *v4 = v4_of(protocol);
    Control control;
    protocol->events = v4->unseen_events;
    for (uint32_t index = 0; index < v4->depth; index++)
        v4_drop(protocol, &(Request){.index = index});
    if (reachable && control_open(&control, v4, &(Error){0})) {
        reachable = release_all(&control);
        for (uint32_t client = 0; reachable && client < v4->sessions.count; client++)
            reachable = end_client(&control, client);
        control_close(&control);
    }
    ARRAY_EACH(session, &v4->sessions)
        session_free(*session);
    ARRAY_FREE(&v4->sessions);
    states_free(&v4->states);
    free(v4->jobs);
    free(v4);
}

void v4_set_version(V4Client *v4, Version version)
{
    v4->protocol.version = version;
    for (Opcode opcode = OP4_ALLOCATE; opcode < OP4_COUNT; opcode++)
        v4->abilities.lacks[opcode] = version < VERSION_4_2;
}

V4Client *v4_new(Version version, uint32_t depth, Nanos timeout)
{
    V4Client *v4 = NEW(V4Client);
    v4->protocol = (Protocol){.encode = v4_encode,
                              .decode = v4_decode,
                              .drop = v4_drop,
                              .upkeep = renew_lease,
                              .release_state = release_state,
                              .close = close_client,

                              .events = v4->unseen_events};
    v4_set_version(v4, version);
    bitmap_add(v4->abilities.attributes, ATTRS_OF_FILE | ATTRS_OF_FSINFO);
    v4->run = random_unique();
    v4->identity = (Credential){.uid = geteuid(), .gid = getegid()};
    v4->timeout = timeout;
    v4->lease = USUAL_LEASE;
    v4->depth = depth;
    v4->jobs = memory_alloc(depth + 1, sizeof(V4Job));
    states_init(&v4->states);
    return v4;
}
