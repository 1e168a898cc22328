/* The arguments of each main operation, into a record. */
#include "nfs/nfs4_attributes.h"

static Bytes get_name(XdrIn *in)
{
    return xdr_get_opaque(in, NAME_LIMIT);
}

/* With its client ID, which means nothing from version 4.1 on. */
static Bytes get_owner(XdrIn *in)
{
    xdr_get64(in);
    return xdr_get_opaque(in, NFS4_OPAQUE_LIMIT);
}

/* The bits that wish for a delegation are dropped. */
static uint32_t get_share(XdrIn *in)
{
    uint32_t access = xdr_get32(in) & SHARE_BOTH;
    return access | (xdr_get32(in) & SHARE_BOTH) << SHARE_DENY_SHIFT;
}

static void get_range(XdrIn *in, Record *record)
{
    record->offset = xdr_get64(in);
    record->length = xdr_get64(in);
}

static void get_create(XdrIn *in, Nfs4Names *names, Record *record)
{
    uint32_t type = xdr_get32(in);
    if (type == TYPE_FOLDER) {
        record->op = OP_MKDIR;
    } else if (type == TYPE_SYMLINK) {
        record->op = OP_SYMLINK;
        record->link_target = xdr_get_opaque(in, LINK_TARGET_LIMIT);
    } else {
        record->node_type = type < TYPE_COUNT ? type : TYPE_UNKNOWN;
        if (type == TYPE_BLOCK || type == TYPE_CHARACTER)
            record->device = xdr_get64(in);
    }
    record->name = get_name(in);
    nfs4_get_settings(in, names, &record->set);
}

static void get_create_how(XdrIn *in, Nfs4Names *names, Nfs4Part *part)
{
    uint32_t mode = xdr_get_upto(in, CREATE_EXCLUSIVE_4_1);
    part->record.flags |= RECORD_CREATES;
    part->record.create_mode = MIN(mode, CREATE_EXCLUSIVE);
    if (mode >= CREATE_EXCLUSIVE)
        part->wire.verifier = xdr_get64(in);
    if (mode != CREATE_EXCLUSIVE)
        nfs4_get_settings(in, names, &part->record.set);
}

static void get_open(XdrIn *in, Nfs4Names *names, Nfs4Part *part)
{
    Record *record = &part->record;
    xdr_get32(in);
    record->compound.share = get_share(in);
    part->state.owner = get_owner(in);
    if (xdr_get_bool(in))
        get_create_how(in, names, part);

    OpenClaim claim = (OpenClaim)xdr_get_upto(in, CLAIM_DELEG_PREV_FH);
    if (claim == CLAIM_PREVIOUS)
        xdr_get32(in);
    if (claim == CLAIM_DELEGATE_CUR || claim == CLAIM_DELEG_CUR_FH)
        nfs4_get_stateid(in);
    if (claim == CLAIM_NULL || claim == CLAIM_DELEGATE_CUR || claim == CLAIM_DELEGATE_PREV)
        record->name = get_name(in);
    else
        record->flags &= ~(uint32_t)RECORD_CREATES;
}

static void get_lock(XdrIn *in, Nfs4Part *part)
{
    part->record.lock_type = xdr_get32(in);
    xdr_get_bool(in); /* reclaim */
    get_range(in, &part->record);
    bool new_owner = xdr_get_bool(in);
    if (new_owner)
        xdr_get32(in);
    part->state.used = nfs4_get_stateid(in);
    xdr_get32(in);
    if (new_owner)
        part->state.owner = get_owner(in);
}

static void get_readdir(XdrIn *in, Nfs4Part *part)
{
    Record *record = &part->record;
    part->wire.cookie = xdr_get64(in);
    part->wire.verifier = xdr_get64(in);
    record->dircount = xdr_get32(in);
    record->length = xdr_get32(in);
    nfs4_get_bitmap(in, record->compound.attributes);
    if (part->wire.cookie != 0)
        record->flags |= RECORD_CONTINUES;
    uint64_t in_plain_entry = ATTR_BIT(TYPE) | ATTR_BIT(FILEID);
    if (bitmap_low(record->compound.attributes) & (ATTRS_OF_FILE | ATTR_BIT(HANDLE)) &
        ~in_plain_entry)
        record->op = OP_READDIRPLUS;
}

static Bytes get_payload(Nfs4In *in, Record *record)
{
    uint32_t size;
    Bytes data = nfs4_get_data(in, &size);
    record->length = size;
    return data;
}

static void get_copy(XdrIn *in, Opcode opcode, Nfs4Part *part)
{
    part->state.second = nfs4_get_stateid(in);
    part->state.used = nfs4_get_stateid(in);
    part->record.offset2 = xdr_get64(in);
    get_range(in, &part->record);
    nfs4_skip(in, nfs4_layout(opcode)->arguments);
}

/* The operations whose arguments start with a stateid. */
static void get_stateful(Nfs4In *message, Opcode opcode, Nfs4Names *names, Nfs4Part *part)
{
    XdrIn *in = &message->xdr;
    Record *record = &part->record;
    part->state.used = nfs4_get_stateid(in);
    switch (opcode) {
    case OP4_READ:
    case OP4_READ_PLUS:
        record->offset = xdr_get64(in);
        record->length = xdr_get32(in);
        break;
    case OP4_WRITE:
        record->offset = xdr_get64(in);
        record->stability = xdr_get_upto(in, WRITE_FILE_SYNC);
        part->wire.data = get_payload(message, record);
        break;
    case OP4_SEEK:
        record->offset = xdr_get64(in);
        record->seek_content = xdr_get32(in);
        break;
    case OP4_ALLOCATE:
    case OP4_DEALLOCATE:
    case OP4_LOCKU:
        get_range(in, record);
        break;
    case OP4_SETATTR:
        nfs4_get_settings(in, names, &record->set);
        break;
    case OP4_OPEN_DOWNGRADE:
        xdr_get32(in);
        record->compound.share = get_share(in);
        break;
    default:
        break;
    }
}

void nfs4_get_arguments(Nfs4In *message, Opcode opcode, Nfs4Names *names, Nfs4Part *part)
{
    XdrIn *in = &message->xdr;
    Record *record = &part->record;
    record->op = nfs4_op(opcode);
    switch (opcode) {
    case OP4_LOCKU:
        record->lock_type = xdr_get32(in);
        /* fall through */
    case OP4_CLOSE:
        xdr_get32(in);
        /* fall through */
    case OP4_ALLOCATE:
    case OP4_DEALLOCATE:
    case OP4_DELEGRETURN:
    case OP4_FREE_STATEID:
    case OP4_OPEN_DOWNGRADE:
    case OP4_READ:
    case OP4_READ_PLUS:
    case OP4_SEEK:
    case OP4_SETATTR:
    case OP4_WRITE:
        get_stateful(message, opcode, names, part);
        break;
    case OP4_ACCESS:
    case OP4_SECINFO_NO_NAME:
        record->how = xdr_get32(in);
        break;
    case OP4_LINK:
    case OP4_LOOKUP:
    case OP4_REMOVE:
    case OP4_SECINFO:
        record->name = get_name(in);
        break;
    case OP4_RENAME:
        record->name = get_name(in);
        record->new_name = get_name(in);
        break;
    case OP4_GETXATTR:
    case OP4_REMOVEXATTR:
        record->xattr_key = get_name(in);
        break;
    case OP4_SETXATTR:
        record->xattr_option = xdr_get32(in);
        record->xattr_key = get_name(in);
        get_payload(message, record);
        break;
    case OP4_LISTXATTRS:
        xdr_get64(in);
        record->length = xdr_get32(in);
        break;
    case OP4_COMMIT:
        record->offset = xdr_get64(in);
        record->length = xdr_get32(in);
        break;
    case OP4_LOCKT:
        record->lock_type = xdr_get32(in);
        get_range(in, record);
        /* fall through */
    case OP4_RELEASE_LOCKOWNER:
        part->state.owner = get_owner(in);
        break;
    case OP4_CLONE:
    case OP4_COPY:
        get_copy(in, opcode, part);
        break;
    case OP4_CREATE:
        get_create(in, names, record);
        break;
    case OP4_LOCK:
        get_lock(in, part);
        break;
    case OP4_OPEN:
        get_open(in, names, part);
        break;
    case OP4_READDIR:
        get_readdir(in, part);
        break;
    default:
        nfs4_skip(in, nfs4_layout(opcode)->arguments);
    }
}
