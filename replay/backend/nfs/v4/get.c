/* The results of one call's operations. */
#include "replay/backend/nfs/v4/call.h"

typedef struct ResultReader {
    Nfs4In in;
    const V4Call *call;
    Reply *reply;
    V4Results *outcome;
    Attributes *attributes; /* where the next GETATTR's belong */
    bool restored;          /* the current handle is no longer the one that was found */
} ResultReader;

/* Enough to tell whether root is squashed, where owners come back as names. */
static bool number_of_account(Nfs4Names *names, Bytes name, bool is_group, bool needed,
                              uint32_t *id)
{
    (void)names, (void)is_group, (void)needed;
    return nfs4_well_known_id(name, id);
}

static void get_companion(ResultReader *reading, uint32_t opcode)
{
    XdrIn *in = &reading->in.xdr;
    const Record *record = &reading->call->record;
    switch (opcode) {
    case OP4_GETATTR:
        nfs4_get_attributes(in, &(Nfs4Names){number_of_account}, reading->attributes,
                            reading->restored ? &(Nfs4Extras){0} : &reading->outcome->extras);
        break;
    case OP4_GETFH:
        reading->outcome->extras.handle = xdr_get_opaque(in, HANDLE_LIMIT);
        break;
    case OP4_RESTOREFH:
        reading->restored = true;
        reading->attributes = nfs4_saved_attributes(record, reading->reply);
        break;
    case OP4_ACCESS:
        xdr_skip(in, 8);
        break;
    case OP4_CLOSE:
        nfs4_get_stateid(in);
        reading->outcome->closed = true;
        break;
    case OP4_PUTFH:
    case OP4_SAVEFH:
        break;
    default:
        xdr_fail(in);
    }
}

static void get_main(ResultReader *reading, uint32_t opcode)
{
    const V4Call *call = reading->call;
    const uint8_t *start = reading->in.xdr.at;
    Nfs4State state = {0};
    reading->attributes = nfs4_current_attributes(&call->record, reading->reply);
    reading->outcome->extras.handle = (Bytes){0};
    if (opcode != call->opcode)
        xdr_fail(&reading->in.xdr);
    else if (opcode == OP4_GETATTR || opcode == OP4_GETFH)
        get_companion(reading, opcode);
    else
        nfs4_get_results(&reading->in, opcode, &call->record, NULL, reading->reply, &state);
    if (opcode == OP4_SECINFO || opcode == OP4_SECINFO_NO_NAME)
        reading->reply->data = (Bytes){start, (size_t)(reading->in.xdr.at - start)};
    bytes_copy(reading->outcome->granted.other, state.second);
}

/* Where no data follows, Linux answers SEEK with NXIO, and the RFC with success and EOF. */
static void reconcile_seek(const Record *record, Reply *reply)
{
    bool found_none = reply->status == NFSERR_NXIO || (reply->status == NFS_OK && reply->eof);
    bool traced_none = record->status == NFSERR_NXIO || (record->flags & RECORD_EOF);
    if (found_none && traced_none)
        reply->status = record->status;
}

void call_get(XdrIn *in, const V4Call *call, Reply *reply, V4Results *outcome)
{
    ResultReader reading = {
        {*in, excerpt_whole((Bytes){in->at, xdr_left(in)})}, call, reply, outcome};
    Attributes unused = {0};
    reply_clear(reply);
    *outcome = (V4Results){0};
    reading.attributes = record_modifies(&call->record) ? &unused : &reply->object;
    for (uint32_t i = 0; i < call->operations && outcome->stopped == NFS_OK; i++) {
        uint32_t opcode = xdr_get32(&reading.in.xdr);
        outcome->stopped = xdr_get32(&reading.in.xdr);
        if (i <= call->main_at)
            reply->status = outcome->stopped;
        if (outcome->stopped == NFS_OK && i == call->main_at)
            get_main(&reading, opcode);
        else if (outcome->stopped == NFS_OK)
            get_companion(&reading, opcode);
    }
    bool finds = nfs4_moves_to_subject(&call->record) || call->opcode == OP4_PUTROOTFH;
    if (finds && reply->status == NFS_OK)
        reply->handle = outcome->extras.handle;
    if (call->opcode == OP4_SEEK)
        reconcile_seek(&call->record, reply);
    if (call->record.op == OP_SETACL &&
        (reply->status == NFSERR_ATTRNOTSUPP || reply->status == NFSERR_BADOWNER))
        reply->status = NFSERR_NOTSUPP;
    if (outcome->extras.locations.size > 0)
        reply->data = outcome->extras.locations;
    reply->facts = outcome->extras.facts;
    *in = reading.in.xdr;
}
