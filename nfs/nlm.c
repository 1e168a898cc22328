#include "nfs/nlm.h"

#include "base/hash.h"
#include "base/table.h"

enum {
    NLM_NULL,
    NLM_TEST,
    NLM_LOCK,
    NLM_CANCEL,
    NLM_UNLOCK,
    NLM_GRANTED,
    NLM_TEST_MSG, /* the same five as messages, and then their results */
    NLM_TEST_RES = 11,
    NLM_SM_NOTIFY = 16,
    NLM_NM_LOCK = 22,
};
enum { NETOBJ_LIMIT = 1024, NLM_BLOCKED = 3 };

NlmForm nlm_form(uint32_t procedure)
{
    if (procedure < NLM_TEST_MSG || procedure >= NLM_SM_NOTIFY)
        return NLM_PLAIN;
    return procedure < NLM_TEST_RES ? NLM_MESSAGE : NLM_RESULT;
}

uint32_t nlm_plain_procedure(uint32_t procedure)
{
    return procedure - nlm_form(procedure) * (NLM_TEST_MSG - NLM_TEST);
}

bool nlm_grants(uint32_t procedure)
{
    return nlm_plain_procedure(procedure) == NLM_GRANTED;
}

Op nlm_op(uint32_t procedure)
{
    if (nlm_form(procedure) == NLM_RESULT)
        return OP_UNKNOWN;
    if (procedure == NLM_NM_LOCK || nlm_grants(procedure))
        return OP_NLM_LOCK;
    procedure = nlm_plain_procedure(procedure);
    return procedure <= NLM_UNLOCK ? (Op)(OP_NLM_NULL + procedure) : OP_UNKNOWN;
}

bool nlm_is_callback(uint32_t procedure)
{
    return nlm_grants(procedure) || nlm_form(procedure) == NLM_RESULT || procedure == NLM_SM_NOTIFY;
}

Bytes nlm_get_cookie(XdrIn *in)
{
    return xdr_get_opaque(in, NETOBJ_LIMIT);
}

static bool may_wait(Op op)
{
    return op == OP_NLM_LOCK || op == OP_NLM_CANCEL;
}

bool nlm_get_arguments(XdrIn *in, uint32_t procedure, Record *record, WireArguments *wire,
                       NlmOwner *owner)
{
    record->op = nlm_op(procedure);
    if (record->op == OP_NLM_NULL)
        return true;
    nlm_get_cookie(in);
    bool waits = nlm_grants(procedure) || (may_wait(record->op) && xdr_get32(in));
    bool writes = record->op == OP_NLM_UNLOCK || xdr_get32(in);
    record->lock_type =
        writes ? (waits ? WRITE_LOCK_WAIT : WRITE_LOCK) : (waits ? READ_LOCK_WAIT : READ_LOCK);
    Bytes caller = xdr_get_opaque(in, NETOBJ_LIMIT);
    wire->object = xdr_get_opaque(in, HANDLE_LIMIT);
    /* A server goes by the process's number: some clients vary the owner's handle for one process.
     */
    xdr_get_opaque(in, NETOBJ_LIMIT);
    owner->process = hash_bytes(wire->object, xdr_get32(in));
    owner->whole = hash_bytes(caller, owner->process);
    bool narrow = record->version == VERSION_2;
    record->offset = narrow ? xdr_get32(in) : xdr_get64(in);
    record->length = narrow ? xdr_get32(in) : xdr_get64(in);
    if (record->length == 0 || add_saturating(record->offset, record->length) > INT64_MAX)
        record->length = TO_END_OF_FILE;
    return !in->failed && record->op != OP_UNKNOWN;
}

bool nlm_get_results(XdrIn *in, Op op, Reply *reply)
{
    static const Status statuses[] = {
        NFS_OK,          NFSERR_DENIED, NFSERR_RESOURCE, NFSERR_DENIED, NFSERR_GRACE,
        NFSERR_DEADLOCK, NFSERR_ROFS,   NFSERR_STALE,    NFSERR_FBIG,   NFSERR_SERVERFAULT,
    };
    reply_clear(reply);
    if (op == OP_NLM_NULL)
        return true;
    nlm_get_cookie(in);
    uint32_t status = xdr_get32(in);
    reply->status = statuses[MIN(status, COUNT_OF(statuses) - 1)];
    return !in->failed;
}

bool nlm_is_blocked(XdrIn results)
{
    nlm_get_cookie(&results);
    return xdr_get32(&results) == NLM_BLOCKED;
}

uint32_t nlm_put_arguments(XdrOut *out, const Record *record, const WireArguments *wire,
                           Bytes caller)
{
    if (record->op == OP_NLM_NULL)
        return NLM_NULL;
    uint32_t state = record->compound.state;
    xdr_put_opaque(out, KEY_OF(state)); /* the cookie, which only asynchronous calls need */
    if (may_wait(record->op))
        xdr_put32(out, record->op == OP_NLM_CANCEL);
    if (record->op != OP_NLM_UNLOCK)
        xdr_put32(out, record_locks_to_write(record));
    xdr_put_opaque(out, caller);
    xdr_put_opaque(out, wire->object);
    xdr_put_opaque(out, KEY_OF(state));
    xdr_put32(out, state);
    xdr_put64(out, record->offset);
    xdr_put64(out, record->length == TO_END_OF_FILE ? 0 : record->length);
    if (record->op != OP_NLM_LOCK)
        return record->op - OP_NLM_NULL;
    xdr_put32(out, false); /* no reclaim */
    xdr_put32(out, 0);     /* the state of a status monitor, which we have not */
    return NLM_NM_LOCK;
}
