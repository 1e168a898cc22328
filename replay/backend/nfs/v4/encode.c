/* Chooses a request's next message, and writes it. */
#include "replay/backend/nfs/v4/client.h"

enum { PART_SIZE = 384 }; /* of one call or its results, generously, without names and data */

void v4_drop(Protocol *protocol, Request *request)
{
    V4Job *job = v4_job(v4_of(protocol), request);
    if (job->session) {
        /* A call that went unanswered has most likely been run. If not, the slot's next user is
         * told so, and starts a new session. */
        session_return_slot(job->session, &job->ticket, true);
        job->session->being_set_up &= !job->sets_up;
    }
    job->session = NULL;
}

static void begin_job(V4Client *v4, V4Job *job, const Record *record)
{
    memset(job, 0, offsetof(V4Job, call));
    while (v4->sessions.count <= record->client)
        ARRAY_PUSH(&v4->sessions, NEW(Session));
    job->session = v4->sessions.items[record->client];
}

static bool reply_is_long(const Record *record)
{
    return op_reads(record->op) || op_lists(record->op) || record->op == OP_LISTXATTRS;
}

/* Returns the bytes that it may take up in the call or in the reply. */
static uint64_t fit_to_session(V4Call *call, const Session *session)
{
    Record *record = &call->record;
    if (record->op == OP_WRITE || record->op == OP_SETXATTR)
        return record->length = MIN(record->length, session->write_limit);
    if (reply_is_long(record))
        return record->length = MIN(record->length, session->read_limit);
    return 0;
}

/* NO_OBJECT after LOOKUPP and PUTROOTFH keeps a COMPOUND from climbing out of the run's folder. */
static ObjectId left_current(const V4Call *call)
{
    const Record *record = &call->record;
    if (call->opcode == OP4_LOOKUPP || call->opcode == OP4_PUTROOTFH ||
        call->opcode == OP4_SECINFO || call->opcode == OP4_SECINFO_NO_NAME ||
        (record->compound.companions & WITH_SAVED_GETATTR) || name_is_dots(record->name))
        return NO_OBJECT;
    if (nfs4_moves_to_subject(record))
        return record->subject;
    return record->op == OP_RENAME ? record->other : record->object;
}

/* Returns whether the call can do with the handles that it has. */
static bool follow_on(V4Call *call, const V4Call *before)
{
    const Record *record = &call->record;
    bool inherits = before && record->object != NO_OBJECT && !nfs4_uses_saved(record->op) &&
                    left_current(before) == record->object &&
                    ((record->compound.companions & WITHOUT_PUTFH) || call->wire.object.size == 0);
    call->record.compound.companions &= ~(uint32_t)WITHOUT_PUTFH;
    call->record.compound.companions |= inherits ? WITHOUT_PUTFH : 0;
    if (call->opcode == OP4_SEQUENCE || call->opcode == OP4_PUTROOTFH)
        return !before;
    return inherits ||
           (call->wire.object.size > 0 && (!nfs4_uses_saved(record->op) || call->wire.other.size));
}

/* A part that uses what an OPEN earlier in this COMPOUND gains presents the current stateid. */
static bool bind_follower(V4Client *v4, V4Job *job, V4Call *call, uint32_t *current_state)
{
    const Compound *compound = &call->record.compound;
    if (!(compound->companions & WITHOUT_PUTFH))
        *current_state = 0;
    if (*current_state == 0 || compound->state != *current_state)
        return stateids_prepare(v4, job, call) == BOUND;
    call->state.is_current = true;
    return call->opcode != OP4_LOCK;
}

/* Takes as many further parts of a traced COMPOUND as the session has room for. */
static void choose_followers(V4Client *v4, V4Job *job, const Request *request, uint64_t bytes)
{
    const Session *session = job->session;
    const V4Call *last = &job->call;
    uint32_t operations = 1 + call_measure(&job->call);
    uint32_t current_state = 0;
    for (const Request *part = request->chained; part; part = part->chained, job->part_count++) {
        V4Call *call = &v4_job(v4, part)->call;
        if (last->opcode == OP4_OPEN)
            current_state = last->record.compound.state2;
        if (!call_adapt(call, &part->record, &part->wire, &v4->abilities) ||
            !follow_on(call, last) || !bind_follower(v4, job, call, &current_state))
            return;
        bytes += PART_SIZE + fit_to_session(call, session) + call->record.name.size +
                 call->record.name2.size;
        operations += call_measure(call);
        if (operations > session->operation_limit ||
            bytes > MIN(session->read_limit, session->write_limit) + PART_SIZE)
            return;
        last = call;
    }
}

static Encoded choose_set_up(V4Job *job)
{
    Session *session = job->session;
    if (session->being_set_up && !job->sets_up)
        return ENCODED_LATER;
    session->being_set_up = job->sets_up = true;
    job->purpose = FOR_SET_UP;
    job->phase = session->phase;
    bool has_slot = job->phase < NEEDS_RECLAIM_COMPLETE || session_take_slot(session, &job->ticket);
    return has_slot ? ENCODED_CALL : ENCODED_LATER;
}

static Encoded choose_message(V4Client *v4, V4Job *job, const Request *request)
{
    Session *session = job->session;
    V4Call *call = &job->call;
    session_return_slot(session, &job->ticket, false);
    if (session->phase == READY && !session_take_slot(session, &job->ticket))
        return ENCODED_LATER;
    if (!call_adapt(call, &request->record, &request->wire, &v4->abilities) ||
        !follow_on(call, NULL))
        return ENCODED_NOTHING;
    if (session->phase != READY)
        return choose_set_up(job);

    Binding binding = stateids_prepare(v4, job, call);
    if (binding == UNBOUND)
        return ENCODED_NOTHING;
    job->purpose = binding == BOUND_TO_OPEN ? FOR_OPEN : FOR_RECORD;
    job->part_count = 1;
    uint64_t bytes = fit_to_session(call, session);
    if (request->chained && job->purpose == FOR_RECORD)
        choose_followers(v4, job, request, bytes);
    return ENCODED_CALL;
}

uint8_t *v4_put_head(const V4Client *v4, XdrOut *out)
{
    xdr_put32(out, 0); /* no tag */
    xdr_put32(out, v4->protocol.version - VERSION_4_0);
    return xdr_reserve(out, 4);
}

static uint32_t put_set_up(V4Client *v4, const V4Job *job, uint32_t client, XdrOut *out)
{
    if (job->phase == NEEDS_CLIENT_ID) {
        session_put_exchange_id(out, job->session, v4->run, client);
    } else if (job->phase == NEEDS_SESSION) {
        session_put_create(out, job->session);
    } else {
        session_put_sequence(out, job->session, job->ticket, false);
        xdr_put32(out, OP4_RECLAIM_COMPLETE);
        xdr_put32(out, false); /* for all file systems */
        return 2;
    }
    return 1;
}

/* A server refuses to run what it is asked to cache and cannot. */
static bool asks_for_caching(V4Client *v4, const V4Job *job, const Request *part)
{
    bool needed = false;
    uint64_t size = 0;
    for (uint32_t i = 0; part && i < job->part_count; i++, part = part->chained) {
        const V4Call *call = &v4_job(v4, part)->call;
        needed |= call_needs_caching(call);
        size += PART_SIZE + (reply_is_long(&call->record) ? call->record.length : 0);
    }
    return needed && size <= job->session->cached_limit;
}

static uint32_t put_calls(V4Client *v4, const V4Job *job, Request *part, Encoding *encoding)
{
    XdrOut *out = encoding->out;
    uint32_t operations = 1;
    session_put_sequence(out, job->session, job->ticket, asks_for_caching(v4, job, part));
    for (uint32_t i = 0; part && i < job->part_count; i++, part = part->chained) {
        V4Call *call = &v4_job(v4, part)->call;
        encoding_add_room(encoding, part, call_put(out, call), &call->record);
        part->translated |= call->translated;
        operations += call->operations;
    }
    return operations;
}

static bool can_repeat(const V4Job *job)
{
    if (job->purpose == FOR_SET_UP && job->phase != NEEDS_RECLAIM_COMPLETE)
        return job->phase == job->session->phase;
    return session_honours(job->session, job->ticket);
}

Encoded v4_encode(Protocol *protocol, Request *request, Encoding *encoding)
{
    V4Client *v4 = v4_of(protocol);
    XdrOut *out = encoding->out;
    V4Job *job = v4_job(v4, request);
    encoding->procedure = call_is_ping(&request->record) ? OP_NULL : NFS4_PROCEDURE_COMPOUND;
    if (encoding->procedure == OP_NULL)
        return ENCODED_CALL;
    if (!job->session)
        begin_job(v4, job, &request->record);
    job->resent |= encoding->resending;
    if (!((encoding->resending || job->repeats) && can_repeat(job))) {
        request->may_have_run |= job->resent; /* and only its old slot would have known */
        Encoded encoded = choose_message(v4, job, request);
        if (encoded == ENCODED_NOTHING)
            session_return_slot(job->session, &job->ticket, false);
        if (encoded != ENCODED_CALL)
            return encoded;
    }
    job->repeats = false;
    uint8_t *count = v4_put_head(v4, out);
    xdr_patch32(count, job->purpose == FOR_SET_UP ? put_set_up(v4, job, request->record.client, out)
                                                  : put_calls(v4, job, request, encoding));
    return ENCODED_CALL;
}
