#include "nfs/nfsacl.h"

#include <sys/stat.h>

#include "nfs/nfs2.h"
#include "nfs/nfs3_types.h"

enum {
    ENTRY_IS_DEFAULT = 0x1000,
    ALL_RIGHTS = 7,
};

Op nfsacl_op(uint32_t procedure)
{
    return procedure <= OP_SETACL - OP_ACL_NULL ? (Op)(OP_ACL_NULL + procedure) : OP_UNKNOWN;
}

/* Returns the number of entries. */
static uint32_t get_acl(XdrIn *in, uint32_t *mode)
{
    uint32_t rights[TAG_OF_OTHERS + 1] = {0};
    bool masked = false;
    xdr_get32(in); /* the count, which the array has again */
    uint32_t count = xdr_get_upto(in, ACL_ENTRY_LIMIT);
    for (uint32_t i = 0; i < count; i++) {
        uint32_t type = xdr_get32(in) & ~(uint32_t)ENTRY_IS_DEFAULT;
        xdr_get32(in);
        rights[type <= TAG_OF_OTHERS ? type : 0] = xdr_get32(in) & ALL_RIGHTS;
        masked |= type == TAG_OF_MASK;
    }
    *mode = rights[TAG_OF_OWNER] << 6 | rights[masked ? TAG_OF_MASK : TAG_OF_GROUP] << 3 |
            rights[TAG_OF_OTHERS];
    return count;
}

bool nfsacl_get_arguments(XdrIn *in, uint32_t procedure, Record *record, WireArguments *wire)
{
    record->op = nfsacl_op(procedure);
    if (record->op == OP_ACL_NULL)
        return true;
    wire->object =
        record->version == VERSION_2 ? xdr_get_fixed(in, NFS2_HANDLE_SIZE) : nfs3_get_fh(in);
    record->acl_mask = xdr_get32(in);
    if (record->op == OP_SETACL) {
        record->length = get_acl(in, &record->set.mode);
        record->set.which = record->length > 0 ? SET_MODE : 0;
        record->default_entries = get_acl(in, &(uint32_t){0});
    }
    return !in->failed && record->op != OP_UNKNOWN;
}

/* A reply starts as that to a GETATTR does in version 2, and as that to an ACCESS in version 3. */
bool nfsacl_get_results(XdrIn *in, const Record *call, Reply *reply)
{
    if (call->op == OP_ACL_NULL)
        return nfs3_get_results(in, OP_NULL, reply);
    if (call->version == VERSION_2)
        return nfs2_get_results(in, &(Record){.op = OP_GETATTR}, reply);
    XdrIn start = *in; /* a copy: SETACL's reply ends before ACCESS's does */
    bool has_status = nfs3_get_results(&start, OP_ACCESS, reply);
    reply->count = 0;
    return has_status;
}

static void put_acl(XdrOut *out, uint64_t entries, uint32_t mode, uint32_t kind)
{
    uint32_t count = acl_entry_count(entries);
    xdr_put32(out, count);
    xdr_put32(out, count);
    for (uint32_t i = 0; i < count; i++) {
        const AclEntry entry = acl_entry(i, count, mode);
        xdr_put32(out, kind | entry.tag);
        xdr_put32(out, entry.id);
        xdr_put32(out, entry.rights);
    }
}

uint32_t nfsacl_put_arguments(XdrOut *out, const Record *record, const WireArguments *wire)
{
    if (record->op != OP_ACL_NULL) {
        xdr_put_opaque(out, wire->object);
        xdr_put32(out, record->acl_mask);
    }
    if (record->op == OP_SETACL) {
        put_acl(out, record->length, record->set.mode, 0);
        /* These take nothing away from the mode that a new file asks for. */
        put_acl(out, record->default_entries, ACCESSPERMS, ENTRY_IS_DEFAULT);
    }
    return record->op - OP_ACL_NULL;
}
