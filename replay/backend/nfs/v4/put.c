/* A call as the operations of a COMPOUND. */
#include "nfs/nfsacl.h"
#include "replay/backend/nfs/v4/call.h"

enum { WANT_NO_DELEGATION = 0x400 };

static void put_stateid(XdrOut *out, const Stateid *id)
{
    xdr_put32(out, id->is_current ? CURRENT_STATEID_SEQUENCE : 0);
    xdr_put_fixed(out, (Bytes){id->other, sizeof id->other});
}

static void put_owner(XdrOut *out, const V4Call *call)
{
    xdr_put64(out, 0); /* the session tells the client */
    xdr_put32(out, 8);
    xdr_put32(out, call->owner_kind);
    xdr_put32(out, call->record.compound.owner);
}

static void put_share(XdrOut *out, uint32_t share, uint32_t wishes)
{
    xdr_put32(out, 0); /* sessions need no sequence number here */
    xdr_put32(out, (share & SHARE_BOTH) | wishes);
    xdr_put32(out, share >> SHARE_DENY_SHIFT);
}

static void put_range(XdrOut *out, const Record *record)
{
    xdr_put64(out, record->offset);
    xdr_put64(out, record->length);
}

static void put_short_range(XdrOut *out, const Record *record)
{
    xdr_put64(out, record->offset);
    xdr_put32(out, (uint32_t)MIN(record->length, UINT32_MAX));
}

static uint8_t *put_payload(XdrOut *out, const Record *record)
{
    xdr_put32(out, (uint32_t)record->length);
    return xdr_reserve(out, record->length);
}

static void put_create(XdrOut *out, const Record *record)
{
    FileType type = record_created_type(record);
    xdr_put32(out, type);
    if (type == TYPE_SYMLINK)
        xdr_put_opaque(out, record->link_target);
    else if (type == TYPE_BLOCK || type == TYPE_CHARACTER)
        xdr_put64(out, record->device);
    xdr_put_opaque(out, record->name);
    nfs4_put_settings(out, &record->set);
}

static void put_open(XdrOut *out, const V4Call *call)
{
    const Record *record = &call->record;
    put_share(out, record->compound.share, WANT_NO_DELEGATION);
    put_owner(out, call);
    bool creates = record->flags & RECORD_CREATES;
    xdr_put32(out, creates);
    if (creates) {
        bool exclusive = record->create_mode >= CREATE_EXCLUSIVE;
        xdr_put32(out, exclusive ? CREATE_EXCLUSIVE_4_1 : record->create_mode);
        if (exclusive)
            xdr_put64(out, call->wire.verifier);
        nfs4_put_settings(out, &record->set);
    }
    bool by_name = nfs4_moves_to_subject(record);
    xdr_put32(out, by_name ? CLAIM_NULL : CLAIM_FH);
    if (by_name)
        xdr_put_opaque(out, record->name);
}

static void put_lock(XdrOut *out, const V4Call *call)
{
    xdr_put32(out, call->record.lock_type);
    xdr_put32(out, false); /* no reclaim */
    put_range(out, &call->record);
    xdr_put32(out, call->first_lock);
    if (call->first_lock)
        xdr_put32(out, 0);
    put_stateid(out, &call->state);
    xdr_put32(out, 0);
    if (call->first_lock)
        put_owner(out, call);
}

static void put_readdir(XdrOut *out, const V4Call *call)
{
    xdr_put64(out, call->wire.cookie);
    xdr_put64(out, call->wire.cookie ? call->wire.verifier : 0);
    xdr_put32(out, call->record.lock_type);
    xdr_put32(out, (uint32_t)call->record.length);
    nfs4_put_bitmap(out, call->record.compound.attributes);
}

static void put_copy(XdrOut *out, const V4Call *call)
{
    put_stateid(out, &call->source);
    put_stateid(out, &call->state);
    xdr_put64(out, call->record.offset2);
    put_range(out, &call->record);
    if (call->opcode == OP4_CLONE)
        return;
    xdr_put32(out, true); /* consecutive */
    xdr_put32(out, true); /* before the reply, since we take no callbacks, */
    xdr_put32(out, 0);    /* no source server: the copy stays within this one */
}

/* The operations whose arguments start with a stateid. */
static uint8_t *put_stateful(XdrOut *out, const V4Call *call)
{
    const Record *record = &call->record;
    put_stateid(out, &call->state);
    switch (call->opcode) {
    case OP4_READ:
    case OP4_READ_PLUS:
        put_short_range(out, record);
        break;
    case OP4_WRITE:
    case OP4_SEEK:
        xdr_put64(out, record->offset);
        xdr_put32(out, record->how);
        return call->opcode == OP4_WRITE ? put_payload(out, record) : NULL;
    case OP4_ALLOCATE:
    case OP4_DEALLOCATE:
    case OP4_LOCKU:
        put_range(out, record);
        break;
    case OP4_SETATTR:
        if (record->op == OP_SETACL)
            nfs4_put_acl(out, acl_named_entries(record->length), record->set.mode);
        else
            nfs4_put_settings(out, &record->set);
        break;
    case OP4_OPEN_DOWNGRADE:
        put_share(out, record->compound.share, 0);
        break;
    default:
        break;
    }
    return NULL;
}

static uint8_t *put_arguments(XdrOut *out, const V4Call *call)
{
    const Record *record = &call->record;
    switch (call->opcode) {
    case OP4_LOCKU:
        xdr_put32(out, record->lock_type);
        /* fall through */
    case OP4_CLOSE:
        xdr_put32(out, 0);
        /* fall through */
    case OP4_ALLOCATE:
    case OP4_DEALLOCATE:
    case OP4_OPEN_DOWNGRADE:
    case OP4_READ:
    case OP4_READ_PLUS:
    case OP4_SEEK:
    case OP4_SETATTR:
    case OP4_WRITE:
        return put_stateful(out, call);
    case OP4_ACCESS:
    case OP4_SECINFO_NO_NAME:
        xdr_put32(out, record->how);
        break;
    case OP4_LINK:
    case OP4_LOOKUP:
    case OP4_REMOVE:
    case OP4_SECINFO:
        xdr_put_opaque(out, record->name);
        break;
    case OP4_RENAME:
        xdr_put_opaque(out, record->name);
        xdr_put_opaque(out, record->new_name);
        break;
    case OP4_GETXATTR:
    case OP4_REMOVEXATTR:
        xdr_put_opaque(out, record->xattr_key);
        break;
    case OP4_SETXATTR:
        xdr_put32(out, record->xattr_option);
        xdr_put_opaque(out, record->xattr_key);
        return put_payload(out, record);
    case OP4_COMMIT:
    case OP4_LISTXATTRS: /* whose cookie is the offset, 0 */
        put_short_range(out, record);
        break;
    case OP4_LOCKT:
        xdr_put32(out, record->lock_type);
        put_range(out, record);
        put_owner(out, call);
        break;
    case OP4_GETATTR:
        nfs4_put_bitmap(out, record->compound.attributes);
        break;
    case OP4_CLONE:
    case OP4_COPY:
        put_copy(out, call);
        break;
    case OP4_CREATE:
        put_create(out, record);
        break;
    case OP4_LOCK:
        put_lock(out, call);
        break;
    case OP4_OPEN:
        put_open(out, call);
        break;
    case OP4_PUTFH:
        xdr_put_opaque(out, call->wire.object);
        break;
    case OP4_READDIR:
        put_readdir(out, call);
        break;
    default:
        break;
    }
    return NULL;
}

static void put_opcode(XdrOut *out, V4Call *call, Opcode opcode)
{
    xdr_put32(out, opcode);
    call->operations++;
}

static void put_handle(XdrOut *out, V4Call *call, Bytes handle)
{
    put_opcode(out, call, OP4_PUTFH);
    xdr_put_opaque(out, handle);
}

static void put_getattr(XdrOut *out, V4Call *call)
{
    put_opcode(out, call, OP4_GETATTR);
    nfs4_put_bitmap(out, call->record.compound.attributes);
}

static void put_handles(XdrOut *out, V4Call *call)
{
    const WireArguments *wire = &call->wire;
    uint32_t companions = call->record.compound.companions;
    if (nfs4_uses_saved(call->record.op)) {
        bool renames = call->opcode == OP4_RENAME;
        put_handle(out, call, renames ? wire->object : wire->other);
        put_opcode(out, call, OP4_SAVEFH);
        put_handle(out, call, renames ? wire->other : wire->object);
        return;
    }
    if (wire->object.size > 0 && !(companions & WITHOUT_PUTFH) && call->opcode != OP4_PUTFH)
        put_handle(out, call, wire->object);
    if (companions & WITH_SAVED_GETATTR)
        put_opcode(out, call, OP4_SAVEFH);
}

static void put_followers(XdrOut *out, V4Call *call)
{
    uint32_t companions = call->record.compound.companions;
    if ((companions & WITH_GETFH) && !(companions & WITH_GETFH_LAST))
        put_opcode(out, call, OP4_GETFH);
    if (companions & WITH_ACCESS) {
        put_opcode(out, call, OP4_ACCESS);
        xdr_put32(out, companions >> COMPANION_ACCESS_SHIFT);
    }
    if (companions & WITH_GETATTR)
        put_getattr(out, call);
    if (companions & WITH_GETFH_LAST)
        put_opcode(out, call, OP4_GETFH);
    if (call->closes) {
        put_opcode(out, call, OP4_CLOSE);
        xdr_put32(out, 0);
        put_stateid(out, &(Stateid){.is_current = true});
    }
    if (companions & WITH_SAVED_GETATTR) {
        put_opcode(out, call, OP4_RESTOREFH);
        put_getattr(out, call);
    }
}

uint8_t *call_put(XdrOut *out, V4Call *call)
{
    call->operations = 0;
    if (call->opcode == OP4_SEQUENCE) /* which every COMPOUND has already */
        return NULL;
    put_handles(out, call);
    if (call->record.compound.companions & WITH_GETFH_BEFORE)
        put_opcode(out, call, OP4_GETFH);
    if (call->record.compound.companions & WITH_GETATTR_BEFORE)
        put_getattr(out, call);
    call->main_at = call->operations;
    put_opcode(out, call, call->opcode);
    uint8_t *payload = put_arguments(out, call);
    put_followers(out, call);
    return payload;
}

uint32_t call_measure(V4Call *call)
{
    XdrOut nowhere = {.failed = true};
    call_put(&nowhere, call);
    return call->operations;
}
