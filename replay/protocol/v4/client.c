/* The NFSv4 protocol's life: keeping its leases, and leaving the server as it was found. */
#include <unistd.h>

#include "base/memory.h"
#include "base/random.h"
#include "replay/protocol/v4/control.h"

#define USUAL_LEASE (90 * SECOND)

enum { RENEWALS_PER_LEASE = 3, WRITE_LOCK = 2 };

void backend_note_limits(Backend *backend, const Session *session, const Nfs4Extras *extras,
                         FileSystemFacts *facts)
{
    facts->read_limit =
        MIN(facts->read_limit ? facts->read_limit : UINT32_MAX, session->read_limit);
    facts->write_limit =
        MIN(facts->write_limit ? facts->write_limit : UINT32_MAX, session->write_limit);
    if (extras->lease_seconds > 0)
        backend->lease = extras->lease_seconds * SECOND;
    if (extras->supported[0] != 0)
        memcpy(backend->abilities.attributes, extras->supported, sizeof extras->supported);
}

static bool renew_lease(Protocol *protocol, Nanos now, Record *record)
{
    Backend *backend = backend_of(protocol);
    while (backend->next_to_renew < backend->sessions.count) {
        uint32_t client = backend->next_to_renew++;
        Session *session = backend->sessions.items[client];
        if (session->phase != READY || now - session->renewed < backend->lease / RENEWALS_PER_LEASE)
            continue;
        session->renewed = now;
        *record = (Record){.op = OP_SEQUENCE, .client = client};
        return true;
    }
    backend->next_to_renew = 0;
    return false;
}

static bool release(Line *line, const State *state)
{
    const Session *session = line->backend->sessions.items[state->client];
    Record record = {.op = state->is_lock ? OP_LOCKU : OP_CLOSE,
                     .client = state->client,
                     .how = WRITE_LOCK,
                     .length = UINT64_MAX,
                     .compound.state = state->number};
    uint8_t handle[HANDLE_LIMIT];
    bytes_copy(handle, state_handle(state));
    Error unused;
    return state->epoch != session->epoch || session->phase != READY ||
           line_run(line, &record, (Bytes){handle, state->handle_size}, &unused);
}

/* A server may refuse to close a file that is locked, so the locks go first. */
static bool release_all(Line *line)
{
    States *states = &line->backend->states;
    TABLE_EACH(State, state, &states->table)
        if (state->is_lock && !release(line, state))
            return false;
    for (State *state; (state = table_first(&states->table));) {
        uint32_t client = state->client;
        uint32_t number = state->number;
        if (!state->is_lock && !release(line, state))
            return false;
        state = states_find(states, client, number, (Bytes){0});
        if (state)
            states_remove(states, state);
    }
    return true;
}

static void rest(Protocol *protocol)
{
    Backend *backend = backend_of(protocol);
    Line line;
    Error unused;
    if (table_count(&backend->states.table) > 0 && line_open(&line, backend, &unused)) {
        release_all(&line);
        line_close(&line);
    }
}

/* SEQUENCE goes first, since a session may only be ended from a connection that it knows. */
static bool end_session(Line *line, Session *session)
{
    Ticket ticket;
    if (session->phase <= NEEDS_SESSION || !session_take_slot(session, &ticket))
        return true;
    XdrOut out = line_begin(line);
    xdr_patch32(backend_put_head(line->backend, &out), 2);
    session_put_sequence(&out, session, ticket, false);
    xdr_put32(&out, OP4_DESTROY_SESSION);
    xdr_put_fixed(&out, (Bytes){session->id, sizeof session->id});
    return line_exchange(line, &out, &(XdrIn){0}, &(Error){0});
}

static bool end_client(Line *line, Session *session)
{
    if (session->phase == NEEDS_CLIENT_ID)
        return true;
    if (!end_session(line, session))
        return false;
    XdrOut out = line_begin(line);
    xdr_patch32(backend_put_head(line->backend, &out), 1);
    xdr_put32(&out, OP4_DESTROY_CLIENTID);
    xdr_put64(&out, session->client_id);
    return line_exchange(line, &out, &(XdrIn){0}, &(Error){0});
}

static void close_backend(Protocol *protocol, bool reachable)
{
    Backend *backend = backend_of(protocol);
    Line line;
    Error unused;
    protocol->events = backend->unseen_events;
    for (uint32_t index = 0; index < backend->depth; index++)
        backend_drop(protocol, &(Errand){.index = index});
    if (reachable && line_open(&line, backend, &unused)) {
        reachable = release_all(&line);
        for (uint32_t client = 0; reachable && client < backend->sessions.count; client++)
            reachable = end_client(&line, backend->sessions.items[client]);
        line_close(&line);
    }
    ARRAY_EACH(session, &backend->sessions)
        session_free(*session);
    ARRAY_FREE(&backend->sessions);
    states_free(&backend->states);
    free(backend->jobs);
    free(backend);
}

void backend_set_version(Backend *backend, Version version)
{
    backend->protocol.version = version;
    for (Opcode opcode = OP4_ALLOCATE; opcode < OP4_COUNT; opcode++)
        backend->abilities.lacks[opcode] = version < VERSION_4_2;
}

Backend *backend_new(Version version, uint32_t depth, Nanos timeout)
{
    Backend *backend = NEW(Backend);
    backend->protocol = (Protocol){.encode = backend_encode,
                                   .decode = backend_decode,
                                   .drop = backend_drop,
                                   .upkeep = renew_lease,
                                   .rest = rest,
                                   .close = close_backend,
                                   .joins_chains = true,
                                   .events = backend->unseen_events};
    backend_set_version(backend, version);
    bitmap_add(backend->abilities.attributes, ATTRS_OF_FILE | ATTRS_OF_FSINFO);
    backend->run = random_unique();
    backend->identity = (Credential){.uid = geteuid(), .gid = getegid()};
    backend->timeout = timeout;
    backend->lease = USUAL_LEASE;
    backend->depth = depth;
    backend->jobs = memory_alloc(depth + 1, sizeof(Job));
    states_init(&backend->states);
    return backend;
}
