#include "nfs/nfs2.h"

#include "nfs/nfs3_types.h"

enum {
    NFS2_BLOCK_SIZE = 512,  /* what servers count `blocks` in, whatever the RFC says */
    NFS2_TIME_NOW = 1000000 /* as microseconds: Sun's way to ask for the server's time */
};
#define NFS2_UNSET UINT32_MAX

static FileType type_of_mode(uint32_t mode)
{
    static const FileType types[16] = {
        [001] = TYPE_FIFO, [002] = TYPE_CHARACTER, [004] = TYPE_FOLDER, [006] = TYPE_BLOCK,
        [010] = TYPE_FILE, [012] = TYPE_SYMLINK,   [014] = TYPE_SOCKET,
    };
    return types[mode >> 12 & 15];
}

/* Eight bits each for major and minor, as Linux extends them. */
static uint64_t device_of(uint32_t number)
{
    return (uint64_t)(number >> 8 & 0xfff) << 32 | (number & 0xff) | (number >> 12 & 0xfff00);
}

static Bytes get_fhandle(XdrIn *in)
{
    return xdr_get_fixed(in, NFS2_HANDLE_SIZE);
}

static Nanos get_timeval(XdrIn *in)
{
    Nanos seconds = xdr_get32(in);
    return seconds * SECOND + xdr_get32(in) * MICROSECOND;
}

static uint32_t get_setting(XdrIn *in, Settings *set, SettingBit bit)
{
    uint32_t value = xdr_get32(in);
    if (value == NFS2_UNSET)
        return 0;
    set->which |= bit;
    return value;
}

static Nanos get_time_setting(XdrIn *in, Settings *set, SettingBit given, SettingBit now)
{
    uint32_t seconds = xdr_get32(in);
    uint32_t microseconds = xdr_get32(in);
    if (seconds == NFS2_UNSET || microseconds == NFS2_UNSET)
        return 0;
    set->which |= microseconds == NFS2_TIME_NOW ? now : given;
    return microseconds == NFS2_TIME_NOW ? 0 : seconds * SECOND + microseconds * MICROSECOND;
}

/* Returns the type that the mode names. */
static FileType get_sattr(XdrIn *in, Settings *set)
{
    uint32_t mode = get_setting(in, set, SET_MODE);
    if (mode == UINT16_MAX) /* old Sun clients leave it unset in sixteen bits */
        set->which = mode = 0;
    set->mode = mode & NFS3_MODE_BITS;
    set->uid = get_setting(in, set, SET_UID);
    set->gid = get_setting(in, set, SET_GID);
    set->size = get_setting(in, set, SET_SIZE);
    set->atime = get_time_setting(in, set, SET_ATIME, SET_ATIME_NOW);
    set->mtime = get_time_setting(in, set, SET_MTIME, SET_MTIME_NOW);
    if ((set->which & SET_MTIME_NOW) && (set->which & SET_ATIME)) { /* it speaks for both */
        set->which ^= SET_ATIME | SET_ATIME_NOW;
        set->atime = 0;
    }
    return type_of_mode(mode);
}

static Bytes get_diropargs(XdrIn *in, Bytes *name)
{
    Bytes folder = get_fhandle(in);
    *name = xdr_get_opaque(in, NAME_LIMIT);
    return folder;
}

/* A special file's device number travels as its size; a character device without one is a FIFO. */
static void get_new_attributes(XdrIn *in, Record *record)
{
    Settings *set = &record->set;
    FileType type = get_sattr(in, set);
    if (record->op == OP_CREATE && !nfs3_is_special(type))
        return;
    if (record->op == OP_CREATE) {
        record->op = OP_MKNOD;
        record->node_type = type == TYPE_CHARACTER && !(set->which & SET_SIZE) ? TYPE_FIFO : type;
        record->device = nfs3_is_device(record->node_type) ? device_of((uint32_t)set->size) : 0;
    }
    set->which &= ~(uint32_t)SET_SIZE;
    set->size = 0;
}

static void get_writeargs(XdrIn *in, Record *record, WireArguments *wire)
{
    xdr_get32(in); /* beginoffset */
    record->offset = xdr_get32(in);
    xdr_get32(in); /* totalcount */
    record->length = xdr_get32(in);
    record->stability = WRITE_FILE_SYNC;
    wire->data = nfs3_peek_data(in, record->length);
}

/* What follows the first handle, and the name if there is one. */
static void get_further_arguments(XdrIn *in, Record *record, WireArguments *wire)
{
    switch (record->op) {
    case OP_SETATTR:
        get_sattr(in, &record->set);
        break;
    case OP_READ:
        record->offset = xdr_get32(in);
        record->length = xdr_get32(in);
        break;
    case OP_WRITE:
        get_writeargs(in, record, wire);
        break;
    case OP_SYMLINK:
        record->link_target = xdr_get_opaque(in, LINK_TARGET_LIMIT);
        get_new_attributes(in, record);
        break;
    case OP_CREATE:
    case OP_MKDIR:
        get_new_attributes(in, record);
        break;
    case OP_RENAME:
        wire->other = get_diropargs(in, &record->new_name);
        break;
    case OP_READDIR:
        wire->cookie = xdr_get32(in);
        record->length = xdr_get32(in);
        record->flags |= wire->cookie ? RECORD_CONTINUES : 0;
        break;
    default:
        break;
    }
}

bool nfs2_get_arguments(XdrIn *in, uint32_t procedure, Record *record, WireArguments *wire)
{
    static const Op ops[] = {
        OP_NULL, OP_GETATTR, OP_SETATTR, OP_NULL,   OP_LOOKUP,  OP_READLINK,
        OP_READ, OP_NULL,    OP_WRITE,   OP_CREATE, OP_REMOVE,  OP_RENAME,
        OP_LINK, OP_SYMLINK, OP_MKDIR,   OP_RMDIR,  OP_READDIR, OP_FSSTAT,
    };
    if (procedure >= COUNT_OF(ops))
        return false;
    record->op = ops[procedure];
    if (record->op == OP_NULL)
        return true;
    if (record->op == OP_LINK)
        wire->other = get_fhandle(in);
    wire->object = record_has_name(record) ? get_diropargs(in, &record->name) : get_fhandle(in);
    get_further_arguments(in, record, wire);
    return !in->failed;
}

static void get_fattr(XdrIn *in, Attributes *attributes)
{
    uint32_t type = xdr_get32(in);
    uint32_t mode = xdr_get32(in);
    attributes->mode = mode & NFS3_MODE_BITS;
    attributes->links = xdr_get32(in);
    attributes->uid = xdr_get32(in);
    attributes->gid = xdr_get32(in);
    attributes->size = xdr_get32(in);
    xdr_get32(in); /* blocksize */
    uint32_t device = xdr_get32(in);
    attributes->used = (uint64_t)xdr_get32(in) * NFS2_BLOCK_SIZE;
    attributes->fsid = xdr_get32(in);
    attributes->fileid = xdr_get32(in);
    attributes->atime = get_timeval(in);
    attributes->mtime = get_timeval(in);
    attributes->ctime = get_timeval(in);

    /* The RFC has no number for a socket or a FIFO, so the mode says more than the type. */
    attributes->type = type_of_mode(mode);
    if (attributes->type == TYPE_UNKNOWN && type <= TYPE_SOCKET)
        attributes->type = (FileType)type;
    if (attributes->type == TYPE_CHARACTER && device == NFS2_UNSET)
        attributes->type = TYPE_FIFO;
    attributes->device = nfs3_is_device(attributes->type) ? device_of(device) : 0;
    attributes->known = attributes->type == TYPE_UNKNOWN ? HAS_ALL & ~HAS_TYPE : HAS_ALL;
    if (in->failed)
        attributes->known = 0;
}

static bool next_entry(Listing *listing, ListedName *entry)
{
    XdrIn *in = &listing->in;
    if (!xdr_get_bool(in)) {
        listing->next = NULL;
        return false;
    }
    entry->attributes.known = HAS_FILEID;
    entry->attributes.fileid = xdr_get32(in);
    entry->name = xdr_get_opaque(in, NAME_LIMIT);
    entry->cookie = xdr_get32(in);
    entry->handle = (Bytes){0};
    return !in->failed;
}

static void get_readdirres(XdrIn *in, Reply *reply)
{
    reply->listing = (Listing){.next = next_entry, .in = *in};
    Listing rest = reply->listing;
    for (ListedName entry; next_entry(&rest, &entry); reply->count++)
        reply->cookie = entry.cookie;
    *in = rest.in;
    reply->eof = xdr_get_bool(in);
}

static void get_readres(XdrIn *in, const Record *call, Reply *reply)
{
    get_fattr(in, &reply->object);
    reply->count = xdr_get32(in);
    reply->data = nfs3_peek_data(in, reply->count);
    reply->eof = !in->failed && call->offset + reply->count >= reply->object.size;
}

static void get_statfsres(XdrIn *in, FileSystemFacts *facts)
{
    *facts = (FileSystemFacts){0};
    facts->read_limit = facts->write_limit = xdr_get32(in);
    uint64_t block_size = xdr_get32(in);
    facts->total_bytes = block_size * xdr_get32(in);
    xdr_get32(in); /* bfree */
    facts->available_bytes = block_size * xdr_get32(in);
}

static void get_success(XdrIn *in, const Record *call, Reply *reply)
{
    switch (call->op) {
    case OP_WRITE:
        reply->count = call->length;
        reply->committed = WRITE_FILE_SYNC;
        get_fattr(in, &reply->object);
        break;
    case OP_GETATTR:
    case OP_SETATTR:
        get_fattr(in, &reply->object);
        break;
    case OP_LOOKUP:
    case OP_CREATE:
    case OP_MKDIR:
    case OP_MKNOD:
        reply->handle = get_fhandle(in);
        get_fattr(in, &reply->subject);
        break;
    case OP_READLINK:
        reply->data = xdr_get_opaque(in, LINK_TARGET_LIMIT);
        break;
    case OP_READ:
        get_readres(in, call, reply);
        break;
    case OP_READDIR:
        get_readdirres(in, reply);
        break;
    case OP_FSSTAT:
        get_statfsres(in, &reply->facts);
        break;
    default:
        break;
    }
}

bool nfs2_get_results(XdrIn *in, const Record *call, Reply *reply)
{
    reply_clear(reply);
    if (call->op == OP_NULL)
        return true;
    reply->status = xdr_get32(in);
    if (in->failed)
        return false;
    if (reply->status == NFS_OK)
        get_success(in, call, reply);
    return true;
}
