/* The results of each main operation, for captures and for replay alike. */
#include "nfs/nfs4_attributes.h"

enum { CONTENT_DATA, CONTENT_HOLE };
enum { RESULT_NO_OPEN_STATEID = 0x10 };
enum { DELEGATION_NONE = 0, DELEGATION_NONE_WITH_REASON = 3 };

/* A delegation that comes without an open (RFC 9754, section 4) stands for one. That gets an owner
 * of its own, since it outlasts any CLOSE by the traced owner. */
static void get_open(XdrIn *in, Nfs4State *state)
{
    state->second = nfs4_get_stateid(in);
    XdrIn ahead = *in;
    nfs4_skip(&ahead, "whh");
    bool has_open = !(xdr_get32(&ahead) & RESULT_NO_OPEN_STATEID);
    nfs4_skip(&ahead, "b");
    uint32_t delegation = xdr_get32(&ahead);
    if (delegation != DELEGATION_NONE && delegation != DELEGATION_NONE_WITH_REASON)
        state->delegation = nfs4_get_stateid(&ahead);
    if (!has_open && state->delegation.size > 0)
        state->second = state->owner = state->delegation;
    nfs4_skip(in, nfs4_layout(OP4_OPEN)->results);
}

static void get_layouts(XdrIn *in, Nfs4State *state)
{
    XdrIn ahead = *in;
    nfs4_skip(&ahead, "ws");
    state->layouts = (Bytes){ahead.at, xdr_left(&ahead)};
    nfs4_skip(in, nfs4_layout(OP4_LAYOUTGET)->results);
}

static void get_payload(Nfs4In *in, Reply *reply)
{
    uint32_t size;
    reply->data = nfs4_get_data(in, &size);
    reply->count = size;
}

/* A hole may reach past both ends of what was asked for. Only leading data is kept. */
static void get_read_plus(Nfs4In *message, const Record *record, Reply *reply)
{
    XdrIn *in = &message->xdr;
    bool eof = xdr_get_bool(in);
    uint32_t left = xdr_get32(in);
    for (; left > 0 && !in->failed; left--) {
        uint32_t content = xdr_get_upto(in, CONTENT_HOLE);
        uint64_t offset = xdr_get64(in);
        Reply segment;
        segment.data = (Bytes){0};
        if (content == CONTENT_DATA)
            get_payload(message, &segment);
        else
            segment.count = xdr_get64(in);
        uint64_t end = add_saturating(offset, segment.count);
        if (offset == record->offset)
            reply->data = segment.data;
        if (end > record->offset && (!in->failed || message->ended_in_data))
            reply->count = MIN(end - record->offset, record->length);
    }
    /* Without the last segment, the count does not say where the file ends. */
    reply->eof = eof && left == 0 && (!in->failed || message->ended_in_data);
}

static void get_written(XdrIn *in, uint64_t count, Reply *reply)
{
    reply->count = in->failed ? 0 : count;
    reply->committed = (Stability)xdr_get_upto(in, WRITE_FILE_SYNC);
    reply->verifier = xdr_get64(in);
}

/* A copy that goes on in the background reports no count: take it to do all that was asked. */
static void get_copy(XdrIn *in, const Record *record, Reply *reply)
{
    bool in_background = xdr_get_bool(in);
    if (in_background)
        nfs4_get_stateid(in);
    uint64_t count = xdr_get64(in);
    get_written(in, in_background ? record->length : count, reply);
    nfs4_skip(in, "ww");
}

void nfs4_get_results(Nfs4In *message, Opcode opcode, const Record *record, Nfs4Names *names,
                      Reply *reply, Nfs4State *state)
{
    XdrIn *in = &message->xdr;
    switch (opcode) {
    case OP4_ACCESS:
        xdr_get32(in);
        reply->count = xdr_get32(in);
        break;
    case OP4_COMMIT:
        reply->verifier = xdr_get64(in);
        break;
    case OP4_COPY:
        get_copy(in, record, reply);
        break;
    case OP4_GETXATTR:
        get_payload(message, reply);
        break;
    case OP4_LAYOUTGET:
        get_layouts(in, state);
        break;
    case OP4_LOCK:
        state->second = nfs4_get_stateid(in);
        break;
    case OP4_OPEN:
        get_open(in, state);
        break;
    case OP4_READ:
        reply->eof = xdr_get_bool(in);
        get_payload(message, reply);
        reply->eof &= !in->failed || message->ended_in_data;
        break;
    case OP4_READ_PLUS:
        get_read_plus(message, record, reply);
        break;
    case OP4_READDIR:
        nfs4_get_listing(in, names, reply);
        break;
    case OP4_READLINK:
        reply->data = xdr_get_opaque(in, LINK_TARGET_LIMIT);
        break;
    case OP4_SEEK:
        reply->eof = xdr_get_bool(in);
        reply->count = xdr_get64(in);
        break;
    case OP4_WRITE:
        get_written(in, xdr_get32(in), reply);
        break;
    default:
        nfs4_skip(in, nfs4_layout(opcode)->results);
    }
}
