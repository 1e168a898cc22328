/* Reads the reply to a request's message, and decides what comes next. */
#include "replay/backend/nfs/v4/client.h"

/* How often a request starts afresh for lost sessions and state before it takes the failure. */
enum { SETBACK_LIMIT = 16 };

static Decoded end_with(Request *request, Status status)
{
    reply_clear(&request->reply);
    request->reply.status = status;
    return DECODED_DONE;
}

static Decoded try_again(V4Client *v4, V4Job *job, Request *request, Status status)
{
    if (status == NFSERR_JUKEBOX)
        return DECODED_DELAY;
    if (status != NFSERR_GRACE)
        return job->setbacks++ < SETBACK_LIMIT ? DECODED_AGAIN : end_with(request, status);
    return grace_may_end(&v4->grace, clock_now()) ? DECODED_GRACE : end_with(request, status);
}

static bool ends_client_id(Status status)
{
    return status == NFS4ERR_STALE_CLIENTID || status == NFS4ERR_EXPIRED;
}

static bool ends_session(Status status)
{
    return status == NFS4ERR_BADSESSION || status == NFS4ERR_DEADSESSION ||
           status == NFS4ERR_SEQ_MISORDERED || status == NFS4ERR_SEQ_FALSE_RETRY ||
           status == NFS4ERR_BADSLOT || status == NFS4ERR_BAD_HIGH_SLOT ||
           status == NFS4ERR_CONN_NOT_BOUND_TO_SESSION;
}

static bool ends_state(Status status)
{
    return status == NFS4ERR_BAD_STATEID || status == NFS4ERR_STALE_STATEID ||
           status == NFS4ERR_OLD_STATEID || status == NFS4ERR_EXPIRED ||
           status == NFS4ERR_ADMIN_REVOKED || status == NFS4ERR_OPENMODE;
}

static Decoded sequence_failed(V4Client *v4, V4Job *job, Request *request, Status status)
{
    Session *session = job->session;
    if (status == NFSERR_JUKEBOX) { /* the slot may still be at work on this very message */
        job->repeats = true;
        return DECODED_DELAY;
    }
    bool is_news = session_honours(session, job->ticket);
    bool is_mended = is_news && session_mend_slot(session, job->ticket.slot, status);
    session_return_slot(session, &job->ticket, status == NFS4ERR_RETRY_UNCACHED_REP);
    if (status == NFS4ERR_RETRY_UNCACHED_REP || is_mended)
        return try_again(v4, job, request, status);
    if (!ends_session(status) && !ends_client_id(status))
        return end_with(request, status);
    if (is_news) {
        session->phase = ends_session(status) ? NEEDS_SESSION : NEEDS_CLIENT_ID;
        session->lost_state = true;
        v4->protocol.events[EVENT_SESSION_RECOVERY]++;
    }
    return try_again(v4, job, request, status);
}

static Decoded set_up_failed(V4Client *v4, V4Job *job, Request *request, Status status)
{
    Session *session = job->session;
    bool name_refused = status == NFS4ERR_CLID_INUSE || status == NFS4ERR_WRONG_CRED;
    session->alias += name_refused; /* the server ties a name to the first user who gave it */
    if (name_refused || ends_client_id(status) || status == NFS4ERR_SEQ_MISORDERED)
        session->phase = NEEDS_CLIENT_ID;
    else if (status != NFSERR_JUKEBOX && status != NFSERR_GRACE &&
             status != NFS4ERR_RETRY_UNCACHED_REP)
        return end_with(request, status);
    return try_again(v4, job, request, status);
}

static Decoded get_set_up(V4Client *v4, V4Job *job, Request *request, Status status, XdrIn *in)
{
    Session *session = job->session;
    if (status != NFS_OK && status != NFS4ERR_COMPLETE_ALREADY)
        return set_up_failed(v4, job, request, status);
    if (job->phase == NEEDS_CLIENT_ID) {
        session_get_exchange_id(in, session);
    } else if (job->phase == NEEDS_SESSION) {
        session_get_create(in, session);
    } else if (session->phase == NEEDS_RECLAIM_COMPLETE) {
        session->phase = READY;
        session->being_set_up = job->sets_up = false;
    }
    return DECODED_AGAIN;
}

static bool is_refusal(const V4Call *call, Status status)
{
    return call->opcode >= OP4_ALLOCATE &&
           (status == NFSERR_NOTSUPP || status == NFS4ERR_OP_ILLEGAL ||
            status == NFS4ERR_OFFLOAD_NO_REQS);
}

/* A server may take state away, but must then say so (RFC 8881, 8.5). The other two errors are
 * about how we use a stateid. */
static bool may_have_lost_state(const Session *session, Status status)
{
    return session->lost_state ||
           (status != NFS4ERR_BAD_STATEID && status != NFS4ERR_STALE_STATEID);
}

/* Whether the failure is not the record's outcome, since another try can do better. */
static bool can_overcome(V4Client *v4, const V4Job *job, Request *part)
{
    const V4Call *call = &v4_job(v4, part)->call;
    Status status = part->reply.status;
    if (is_refusal(call, status))
        return v4->abilities.lacks[call->opcode] = true;
    if (ends_state(status))
        return part->lost_state = (stateids_lose(v4, call) || call->state.is_current) &&
                                  may_have_lost_state(job->session, status);
    return status == NFSERR_JUKEBOX || status == NFSERR_GRACE ||
           status == NFS4ERR_RETRY_UNCACHED_REP;
}

/* Returns whether the server went on past the call. */
static bool get_call(V4Client *v4, const V4Job *job, Request *part, XdrIn *in)
{
    const V4Call *call = &v4_job(v4, part)->call;
    V4Results outcome;
    call_get(in, call, &part->reply, &outcome);
    if (in->failed || part->reply.status != NFS_OK)
        return false;
    part->later_error = part->later_error ? part->later_error : outcome.stopped;
    stateids_note(v4, job, call, &part->reply, &outcome);
    if (call->record.op == OP_FSINFO)
        v4_note_limits(v4, job->session, &outcome.extras, &part->reply.facts);
    return outcome.stopped == NFS_OK;
}

/* The first part's outcome stands even if what follows is malformed, so this reads a copy. */
static void get_followers(V4Client *v4, const V4Job *job, const Request *request, XdrIn in)
{
    Request *part = request->chained;
    bool went_on = true;
    for (uint32_t i = 1; part && i < job->part_count && went_on; i++, part = part->chained) {
        went_on = get_call(v4, job, part, &in);
        part->answered = !in.failed && !can_overcome(v4, job, part);
    }
}

static Decoded get_calls(V4Client *v4, V4Job *job, Request *request, XdrIn *in)
{
    bool went_on = get_call(v4, job, request, in);
    if (in->failed)
        return DECODED_MALFORMED;
    if (can_overcome(v4, job, request))
        return try_again(v4, job, request, request->reply.status);
    if (job->purpose == FOR_OPEN) {
        job->opened = true;
        return DECODED_AGAIN;
    }
    if (went_on)
        get_followers(v4, job, request, *in);
    return DECODED_DONE;
}

static Status get_status(XdrIn *in, Opcode expected)
{
    uint32_t opcode = xdr_get32(in);
    Status status = xdr_get32(in);
    if (opcode != expected && status == NFS_OK)
        xdr_fail(in);
    return status;
}

static Decoded get_compound(V4Client *v4, V4Job *job, Request *request, XdrIn *in)
{
    static const Opcode set_up[] = {OP4_EXCHANGE_ID, OP4_CREATE_SESSION, OP4_RECLAIM_COMPLETE};
    bool has_sequence = job->purpose != FOR_SET_UP || job->phase == NEEDS_RECLAIM_COMPLETE;
    Status status = xdr_get32(in);
    xdr_get_opaque(in, NFS4_OPAQUE_LIMIT); /* the tag */
    if (xdr_get32(in) > 0 || status == NFS_OK)
        status = get_status(in, has_sequence ? OP4_SEQUENCE : set_up[job->phase]);
    if (in->failed)
        return DECODED_MALFORMED;
    if (!has_sequence)
        return get_set_up(v4, job, request, status, in);
    if (status != NFS_OK)
        return sequence_failed(v4, job, request, status);

    session_get_sequence(in, job->session, job->ticket);
    v4->protocol.slots = job->session->slots_allowed;
    if (job->purpose != FOR_SET_UP)
        return get_calls(v4, job, request, in);
    status = get_status(in, OP4_RECLAIM_COMPLETE);
    return in->failed ? DECODED_MALFORMED : get_set_up(v4, job, request, status, in);
}

Decoded v4_decode(Protocol *protocol, Request *request, XdrIn *in)
{
    V4Client *v4 = v4_of(protocol);
    V4Job *job = v4_job(v4, request);
    if (call_is_ping(&request->record))
        return end_with(request, NFS_OK);
    Decoded decoded = get_compound(v4, job, request, in);
    if (in->failed) /* it keeps its slot, where a second try finds the reply in the cache */
        return DECODED_MALFORMED;
    if (!job->repeats)
        session_return_slot(job->session, &job->ticket, true);
    return decoded;
}
