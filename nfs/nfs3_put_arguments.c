/* NFSv3 calls, from a record to the wire. */
#include "nfs/nfs3_types.h"
#include "rpc/message.h"

static void put_set_time(XdrOut *out, bool given, bool now, Nanos time)
{
    if (given) {
        xdr_put32(out, NFS3_TIME_OF_CLIENT);
        nfs3_put_time(out, time);
    } else {
        xdr_put32(out, now ? NFS3_TIME_OF_SERVER : NFS3_TIME_UNCHANGED);
    }
}

static void put_sattr3(XdrOut *out, const Settings *set)
{
    if (nfs3_put_bool(out, set->which & SET_MODE))
        xdr_put32(out, set->mode);
    if (nfs3_put_bool(out, set->which & SET_UID))
        xdr_put32(out, set->uid);
    if (nfs3_put_bool(out, set->which & SET_GID))
        xdr_put32(out, set->gid);
    if (nfs3_put_bool(out, set->which & SET_SIZE))
        xdr_put64(out, set->size);
    put_set_time(out, set->which & SET_ATIME, set->which & SET_ATIME_NOW, set->atime);
    put_set_time(out, set->which & SET_MTIME, set->which & SET_MTIME_NOW, set->mtime);
}

static void put_count3(XdrOut *out, uint64_t count)
{
    xdr_put32(out, (uint32_t)MIN(count, UINT32_MAX));
}

static void put_range(XdrOut *out, const Record *record)
{
    xdr_put64(out, record->offset);
    put_count3(out, record->length);
}

static uint8_t *put_write_arguments(XdrOut *out, const Record *record)
{
    put_range(out, record);
    xdr_put32(out, record->stability);
    put_count3(out, record->length);
    return xdr_reserve(out, (size_t)MIN(record->length, UINT32_MAX));
}

static void put_createhow3(XdrOut *out, const Record *record, const WireArguments *wire)
{
    xdr_put32(out, record->create_mode);
    if (record->create_mode == CREATE_EXCLUSIVE)
        xdr_put64(out, wire->verifier);
    else
        put_sattr3(out, &record->set);
}

static void put_mknoddata3(XdrOut *out, const Record *record)
{
    xdr_put32(out, record->node_type);
    if (nfs3_is_special(record->node_type))
        put_sattr3(out, &record->set);
    if (nfs3_is_device(record->node_type))
        xdr_put64(out, record->device);
}

static void put_listing_arguments(XdrOut *out, const Record *record, const WireArguments *wire)
{
    xdr_put64(out, wire->cookie);
    xdr_put64(out, wire->verifier);
    if (record->op == OP_READDIRPLUS)
        put_count3(out, record->dircount ? record->dircount : record->length);
    put_count3(out, record->length);
}

/* What follows the first handle and name. */
static uint8_t *put_particulars(XdrOut *out, const Record *record, const WireArguments *wire)
{
    switch (record->op) {
    case OP_SETATTR:
        put_sattr3(out, &record->set);
        if (nfs3_put_bool(out, record->flags & RECORD_GUARDED))
            nfs3_put_time(out, wire->guard);
        break;
    case OP_ACCESS:
        xdr_put32(out, record->access);
        break;
    case OP_READ:
    case OP_COMMIT:
        put_range(out, record);
        break;
    case OP_WRITE:
        return put_write_arguments(out, record);
    case OP_CREATE:
        put_createhow3(out, record, wire);
        break;
    case OP_MKDIR:
        put_sattr3(out, &record->set);
        break;
    case OP_SYMLINK:
        put_sattr3(out, &record->set);
        xdr_put_opaque(out, record->link_target);
        break;
    case OP_MKNOD:
        put_mknoddata3(out, record);
        break;
    case OP_RENAME:
        xdr_put_opaque(out, wire->other);
        xdr_put_opaque(out, record->new_name);
        break;
    case OP_READDIR:
    case OP_READDIRPLUS:
        put_listing_arguments(out, record, wire);
        break;
    default:
        break;
    }
    return NULL;
}

XDR_CODEC uint8_t *nfs3_put_arguments(XdrOut *out, const Record *record, const WireArguments *wire)
{
    XdrOut cursor = *out;
    cursor.failed |= record->op >= OP_V3_COUNT;
    if (record->op == OP_LINK)
        xdr_put_opaque(&cursor, wire->other);
    if (record->op != OP_NULL)
        xdr_put_opaque(&cursor, wire->object);
    if (record_has_name(record))
        xdr_put_opaque(&cursor, record->name);
    uint8_t *data = put_particulars(&cursor, record, wire);
    *out = cursor;
    return data;
}
