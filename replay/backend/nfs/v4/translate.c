/* From a record of any version to the NFSv4 call that comes nearest. */
#include "replay/backend/nfs/v4/call.h"

enum {
    ACCESS_BITS = 0x3f,
    ACCESS_BITS_WITH_XATTRS = 0x1ff,
    ATTR_XATTR_SUPPORT = 82,
    TIME_SETTINGS = SET_ATIME | SET_MTIME | SET_ATIME_NOW | SET_MTIME_NOW,
    FINDS = WITH_GETFH | WITH_GETATTR,
};

#define ATTRS_OF_ENTRY (ATTR_BIT(READ_ERROR) | ATTR_BIT(MOUNTED_ON_FILEID))
#define ATTRS_TO_SET_ONLY (ATTR_BIT(ATIME_SET) | ATTR_BIT(MTIME_SET))

/* How each NFSv3 operation and side call is sent: much as the Linux client does the same job. */
static const struct {
    Opcode opcode;
    uint32_t companions;
    uint64_t attributes;
    bool renamed;
} twins[OP_V4_BASE] = {
    [OP_NULL] = {OP4_SEQUENCE},
    [OP_GETATTR] = {OP4_GETATTR, 0, ATTRS_OF_FILE},
    [OP_SETATTR] = {OP4_SETATTR, WITH_GETATTR, ATTRS_OF_FILE},
    [OP_LOOKUP] = {OP4_LOOKUP, FINDS, ATTRS_OF_FILE},
    [OP_ACCESS] = {OP4_ACCESS, WITH_GETATTR, ATTRS_OF_FILE},
    [OP_READLINK] = {OP4_READLINK},
    [OP_READ] = {OP4_READ},
    [OP_WRITE] = {OP4_WRITE, WITH_GETATTR,
                  ATTR_BIT(CHANGE) | ATTR_BIT(SIZE) | ATTR_BIT(CTIME) | ATTR_BIT(MTIME)},
    [OP_CREATE] = {OP4_OPEN, FINDS, ATTRS_OF_FILE, true},
    [OP_MKDIR] = {OP4_CREATE, FINDS, ATTRS_OF_FILE, true},
    [OP_SYMLINK] = {OP4_CREATE, FINDS, ATTRS_OF_FILE, true},
    [OP_MKNOD] = {OP4_CREATE, FINDS, ATTRS_OF_FILE, true},
    [OP_REMOVE] = {OP4_REMOVE},
    [OP_RMDIR] = {OP4_REMOVE, 0, 0, true},
    [OP_RENAME] = {OP4_RENAME},
    [OP_LINK] = {OP4_LINK, WITH_SAVED_GETATTR, ATTRS_OF_FILE},
    [OP_READDIR] = {OP4_READDIR, 0, ATTRS_OF_ENTRY},
    [OP_READDIRPLUS] = {OP4_READDIR, 0, ATTRS_OF_ENTRY | ATTRS_OF_FILE | ATTR_BIT(HANDLE), true},
    [OP_FSSTAT] = {OP4_GETATTR, 0, ATTRS_OF_FSSTAT, true},
    [OP_FSINFO] = {OP4_GETATTR, 0, ATTRS_OF_FSINFO, true},
    [OP_PATHCONF] = {OP4_GETATTR, 0, ATTRS_OF_PATHCONF, true},
    [OP_COMMIT] = {OP4_COMMIT},
    [OP_GETACL] = {OP4_GETATTR, 0, ATTR_BIT(ACL), true},
    [OP_SETACL] = {OP4_SETATTR, WITH_GETATTR, ATTRS_OF_FILE, true},
    [OP_NLM_TEST] = {OP4_LOCKT, 0, 0, true},
    [OP_NLM_LOCK] = {OP4_LOCK, 0, 0, true},
    [OP_NLM_UNLOCK] = {OP4_LOCKU, 0, 0, true},
};

/* The rest look after the traced client's own session, delegations and layouts, or have arguments
 * that a record does not keep. */
static const bool replayed[OP4_COUNT] = {
    [OP4_CLOSE] = true,    [OP4_GETFH] = true,           [OP4_LOCK] = true,
    [OP4_LOCKT] = true,    [OP4_LOCKU] = true,           [OP4_LOOKUPP] = true,
    [OP4_OPEN] = true,     [OP4_OPEN_DOWNGRADE] = true,  [OP4_PUTFH] = true,
    [OP4_SECINFO] = true,  [OP4_SECINFO_NO_NAME] = true, [OP4_ALLOCATE] = true,
    [OP4_COPY] = true,     [OP4_DEALLOCATE] = true,      [OP4_READ_PLUS] = true,
    [OP4_SEEK] = true,     [OP4_CLONE] = true,           [OP4_GETXATTR] = true,
    [OP4_SETXATTR] = true, [OP4_LISTXATTRS] = true,      [OP4_REMOVEXATTR] = true,
};

/* NFSv4 has no dots: they are the folder itself, and LOOKUPP. */
static void adapt_dots(V4Call *call)
{
    call->translated = true;
    call->opcode = call->record.name.size == 1 ? OP4_PUTFH : OP4_LOOKUPP;
}

/* An unchecked CREATE of a file that exists needs leave to write only if it truncates. */
static void adapt_create(V4Call *call)
{
    Record *record = &call->record;
    bool only_finds = record->create_mode == CREATE_UNCHECKED && !(record->set.which & SET_SIZE);
    record->op = OP_OPEN;
    record->flags |= RECORD_CREATES;
    record->compound.share = only_finds ? SHARE_READ : SHARE_WRITE;
}

/* A refusal that rests on a check which NFSv4 does not make: sent, the call would succeed. */
static bool fails_only_in_v3(const Record *record)
{
    Status status = record->status;
    if (record->op == OP_REMOVE)
        return status == NFSERR_ISDIR || status == NFSERR_PERM;
    if (record->op == OP_RMDIR)
        return status == NFSERR_NOTDIR;
    return status == NFSERR_NOT_SYNC;
}

/* The state stands for the owner too, as it does for a lock that was taken before the capture. */
static void adapt_lock(V4Call *call, uint32_t state)
{
    Record *record = &call->record;
    record->op = (Op)(OP_V4_BASE + call->opcode);
    record->compound.state = state;
    if (record->op == OP_LOCKT) {
        record->compound.owner = state;
        call->owner_kind = OWNER_OF_STATE;
    }
}

static bool adapt_from_v3(V4Call *call, const Abilities *abilities)
{
    Record *record = &call->record;
    Op op = record->op;
    uint32_t state = record->compound.state;
    if (op_service(op) == SERVICE_NFSACL && (!(abilities->attributes[0] & ATTR_BIT(ACL)) ||
                                             (op == OP_SETACL && !(record->set.which & SET_MODE))))
        return false;
    record->compound = (Compound){.companions = twins[op].companions,
                                  .state = version_is_smb(record->version) ? state : 0};
    bitmap_add(record->compound.attributes, twins[op].attributes);
    call->translated = twins[op].renamed && record->version != VERSION_ANY;
    if (op == OP_CREATE)
        adapt_create(call);
    else if (op == OP_LOOKUP && name_is_dots(record->name))
        adapt_dots(call);
    else if (op_service(op) == SERVICE_NLM)
        adapt_lock(call, state);
    else if (op == OP_READDIR)
        record->dircount = (uint32_t)MIN(record->length, UINT32_MAX);
    return !fails_only_in_v3(record);
}

/* Leaves out what the target does not know, since it may refuse the whole call for that. */
static void fit_to_target(Record *record, const Abilities *abilities)
{
    Compound *compound = &record->compound;
    for (size_t i = 0; i < BITMAP_WORDS; i++)
        compound->attributes[i] &= abilities->attributes[i];
    compound->attributes[1] &= ~(uint32_t)(ATTRS_TO_SET_ONLY >> 32);

    bool xattrs = abilities->attributes[ATTR_XATTR_SUPPORT / 32] >> ATTR_XATTR_SUPPORT % 32 & 1;
    uint32_t access = xattrs ? ACCESS_BITS_WITH_XATTRS : ACCESS_BITS;
    compound->companions &= ~(~access << COMPANION_ACCESS_SHIFT);
    if (record->op == OP_ACCESS)
        record->access &= access;
}

static void fit_settings(Record *record)
{
    if (record->op == OP_OPEN && record->create_mode == CREATE_EXCLUSIVE)
        record->set.which &= ~(uint32_t)TIME_SETTINGS; /* they hold the verifier */
    else if (record->op != OP_OPEN && record->op != OP_SETATTR)
        record->set.which &= ~(uint32_t)SET_SIZE;
}

bool call_adapt(V4Call *call, const Record *record, const WireArguments *wire,
                const Abilities *abilities)
{
    *call = (V4Call){.record = *record, .wire = *wire};
    bool has_twin = record->op < OP_V4_BASE;
    call->opcode = has_twin ? twins[record->op].opcode : (Opcode)(record->op - OP_V4_BASE);
    bool is_ours =
        record->version == VERSION_ANY &&
        (call->opcode == OP4_SEQUENCE || call->opcode == OP4_PUTROOTFH); /* to renew, or to mount */
    if (call->opcode == 0 || call->opcode >= OP4_COUNT ||
        !(has_twin || is_ours || replayed[call->opcode]))
        return false;
    if (has_twin && record->version < VERSION_4_0 && !adapt_from_v3(call, abilities))
        return false;

    Record *own = &call->record;
    if (record->op == OP_OPEN && record->version < VERSION_4_0) {
        own->compound.companions |= WITH_GETATTR;
        bitmap_add(own->compound.attributes, ATTRS_OF_FILE);
    }
    if (call->opcode == OP4_PUTROOTFH || (own->op != OP_LOOKUP && own->op != OP_LOOKUPP &&
                                          nfs4_moves_to_subject(own) && own->status == NFS_OK))
        own->compound.companions |= WITH_GETFH;
    if (own->op == OP_OPEN) /* without the handle, it could not be closed after a later failure */
        own->compound.companions &= ~(uint32_t)WITH_GETFH_LAST;
    if (op_concerns_locks(own->op)) /* a server may keep a lock for a client that says it waits */
        own->lock_type = record_locks_to_write(own) ? WRITE_LOCK : READ_LOCK;
    call->closes = own->op == OP_OPEN && own->compound.state2 == 0 && own->status == NFS_OK;
    call->closes |= record->op == OP_CREATE;
    fit_to_target(own, abilities);
    fit_settings(own);
    return !abilities->lacks[call->opcode];
}

bool call_needs_caching(const V4Call *call)
{
    const Record *record = &call->record;
    return (record_modifies(record) && record->op != OP_WRITE) || op_changes_state(record->op);
}
