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
    NLM_TEST_MSG,
    NLM_UNLOCK_MSG = 9,
    NLM_GRANTED_MSG,
    NLM_SM_NOTIFY = 16,
    NLM_NM_LOCK = 22,
};
enum { NETOBJ_LIMIT = 1024 };

Op nlm_op(uint32_t procedure)
{
    if (procedure == NLM_NM_LOCK)
        return OP_NLM_LOCK;
    if (procedure >= NLM_TEST_MSG && procedure <= NLM_UNLOCK_MSG)
        procedure -= NLM_TEST_MSG - NLM_TEST;
    return procedure <= NLM_UNLOCK ? (Op)(OP_NLM_NULL + procedure) : OP_UNKNOWN;
}

bool nlm_is_callback(uint32_t procedure)
{
    return procedure == NLM_GRANTED || (procedure >= NLM_GRANTED_MSG && procedure <= NLM_SM_NOTIFY);
}

static bool may_wait(Op op)
{
    return op == OP_NLM_LOCK || op == OP_NLM_CANCEL;
}

bool nlm_get_arguments(XdrIn *in, uint32_t procedure, Record *record, WireArguments *wire,
                       uint64_t *owner)
{
    record->op = nlm_op(procedure);
    if (record->op == OP_NLM_NULL)
        return true;
    xdr_get_opaque(in, NETOBJ_LIMIT); /* the cookie */
    bool waits = may_wait(record->op) && xdr_get32(in);
    bool writes = record->op == OP_NLM_UNLOCK || xdr_get32(in);
    record->lock_type =
        writes ? (waits ? WRITE_LOCK_WAIT : WRITE_LOCK) : (waits ? READ_LOCK_WAIT : READ_LOCK);
    Bytes caller = xdr_get_opaque(in, NETOBJ_LIMIT);
    wire->object = xdr_get_opaque(in, HANDLE_LIMIT);
    /* A server goes by the process's number: some clients vary the owner's handle for one process.
     */
    xdr_get_opaque(in, NETOBJ_LIMIT);
    *owner = hash_bytes(caller, hash_bytes(wire->object, xdr_get32(in)));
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
    xdr_get_opaque(in, NETOBJ_LIMIT);
    uint32_t status = xdr_get32(in);
    reply->status = statuses[MIN(status, COUNT_OF(statuses) - 1)];
    return !in->failed;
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
