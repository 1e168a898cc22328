/* NFSv3 calls, from the wire to a record. */
#include "nfs/nfs3_types.h"

static bool get_is_set(XdrIn *in, Settings *set, SettingBit bit)
{
    bool is_set = xdr_get_bool(in);
    if (is_set)
        set->which |= bit;
    return is_set;
}

static Nanos get_set_time(XdrIn *in, Settings *set, SettingBit given, SettingBit now)
{
    uint32_t how = xdr_get_upto(in, NFS3_TIME_OF_CLIENT);
    if (how == NFS3_TIME_OF_SERVER)
        set->which |= now;
    if (how != NFS3_TIME_OF_CLIENT)
        return 0;
    set->which |= given;
    return nfs3_get_time(in);
}

static void get_sattr3(XdrIn *in, Settings *set)
{
    if (get_is_set(in, set, SET_MODE))
        set->mode = xdr_get32(in) & NFS3_MODE_BITS;
    if (get_is_set(in, set, SET_UID))
        set->uid = xdr_get32(in);
    if (get_is_set(in, set, SET_GID))
        set->gid = xdr_get32(in);
    if (get_is_set(in, set, SET_SIZE))
        set->size = xdr_get64(in);
    set->atime = get_set_time(in, set, SET_ATIME, SET_ATIME_NOW);
    set->mtime = get_set_time(in, set, SET_MTIME, SET_MTIME_NOW);
}

static Bytes get_filename3(XdrIn *in)
{
    return xdr_get_opaque(in, NAME_LIMIT);
}

static void get_sattrguard3(XdrIn *in, Record *record, WireArguments *wire)
{
    if (xdr_get_bool(in)) {
        record->flags |= RECORD_GUARDED;
        wire->guard = nfs3_get_time(in);
    }
}

static void get_range(XdrIn *in, Record *record)
{
    record->offset = xdr_get64(in);
    record->length = xdr_get32(in);
}

/* Works on a copy of the cursor, because missing data is no failure. */
static Bytes get_write_data(XdrIn rest)
{
    uint32_t size = xdr_get32(&rest);
    return nfs3_peek_data(&rest, size);
}

static void get_createhow3(XdrIn *in, Record *record, WireArguments *wire)
{
    record->create_mode = xdr_get_upto(in, CREATE_EXCLUSIVE);
    if (record->create_mode == CREATE_EXCLUSIVE)
        wire->verifier = xdr_get64(in);
    else
        get_sattr3(in, &record->set);
}

static void get_mknoddata3(XdrIn *in, Record *record)
{
    record->node_type = xdr_get_upto(in, TYPE_FIFO);
    if (nfs3_is_special(record->node_type))
        get_sattr3(in, &record->set);
    if (nfs3_is_device(record->node_type))
        record->device = xdr_get64(in);
}

static void get_listing_arguments(XdrIn *in, Record *record, WireArguments *wire)
{
    wire->cookie = xdr_get64(in);
    wire->verifier = xdr_get64(in);
    if (record->op == OP_READDIRPLUS)
        record->dircount = xdr_get32(in);
    record->length = xdr_get32(in);
    if (wire->cookie != 0)
        record->flags |= RECORD_CONTINUES;
}

/* What follows the first handle and name. */
static void get_particulars(XdrIn *in, Record *record, WireArguments *wire)
{
    switch (record->op) {
    case OP_SETATTR:
        get_sattr3(in, &record->set);
        get_sattrguard3(in, record, wire);
        break;
    case OP_ACCESS:
        record->access = xdr_get32(in);
        break;
    case OP_READ:
    case OP_COMMIT:
        get_range(in, record);
        break;
    case OP_WRITE:
        get_range(in, record);
        record->stability = xdr_get_upto(in, WRITE_FILE_SYNC);
        wire->data = get_write_data(*in);
        break;
    case OP_CREATE:
        get_createhow3(in, record, wire);
        break;
    case OP_MKDIR:
        get_sattr3(in, &record->set);
        break;
    case OP_SYMLINK:
        get_sattr3(in, &record->set);
        record->link_target = xdr_get_opaque(in, LINK_TARGET_LIMIT);
        break;
    case OP_MKNOD:
        get_mknoddata3(in, record);
        break;
    case OP_RENAME:
        wire->other = nfs3_get_fh(in);
        record->new_name = get_filename3(in);
        break;
    case OP_READDIR:
    case OP_READDIRPLUS:
        get_listing_arguments(in, record, wire);
        break;
    default:
        break;
    }
}

bool nfs3_get_arguments(XdrIn *in, uint32_t procedure, Record *record, WireArguments *wire)
{
    if (procedure >= OP_V3_COUNT) {
        xdr_fail(in);
        return false;
    }
    record->op = (Op)procedure;
    if (record->op == OP_LINK)
        wire->other = nfs3_get_fh(in);
    if (record->op != OP_NULL)
        wire->object = nfs3_get_fh(in);
    if (record_has_name(record))
        record->name = get_filename3(in);
    get_particulars(in, record, wire);
    return !in->failed;
}
