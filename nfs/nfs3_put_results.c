/* NFSv3 replies, from a Reply to the wire. */
#include "nfs/nfs3_types.h"
#include "rpc/message.h"

enum { PREFERRED_MULTIPLE = 4096, LIST_END_SIZE = 8 };
enum { FSF3_LINK = 1, FSF3_SYMLINK = 2, FSF3_HOMOGENEOUS = 8, FSF3_CANSETTIME = 16 };

XDR_CODEC static void put_fattr3(XdrOut *out, const Attributes *attributes)
{
    uint8_t *room = xdr_reserve(out, NFS3_FATTR_SIZE);
    if (!room)
        return;
    XdrOut whole = xdr_writer(room, NFS3_FATTR_SIZE); /* of constant size, so it needs no checks */
    xdr_put32(&whole, attributes->type);
    xdr_put32(&whole, attributes->mode);
    xdr_put32(&whole, attributes->links);
    xdr_put32(&whole, attributes->uid);
    xdr_put32(&whole, attributes->gid);
    xdr_put64(&whole, attributes->size);
    xdr_put64(&whole, attributes->used);
    xdr_put64(&whole, attributes->device);
    xdr_put64(&whole, attributes->fsid);
    xdr_put64(&whole, attributes->fileid);
    nfs3_put_time(&whole, attributes->atime);
    nfs3_put_time(&whole, attributes->mtime);
    nfs3_put_time(&whole, attributes->ctime);
}

static void put_post_op_attr(XdrOut *out, const Attributes *attributes)
{
    if (nfs3_put_bool(out, attributes->known == HAS_ALL))
        put_fattr3(out, attributes);
}

static void put_pre_op_attr(XdrOut *out, const Attributes *attributes)
{
    if (nfs3_put_bool(out, attributes->known != 0)) {
        xdr_put64(out, attributes->size);
        nfs3_put_time(out, attributes->mtime);
        nfs3_put_time(out, attributes->ctime);
    }
}

static void put_post_op_fh3(XdrOut *out, Bytes handle)
{
    if (nfs3_put_bool(out, handle.size > 0))
        xdr_put_opaque(out, handle);
}

static void put_entry3(XdrOut *out, Op op, const ListedName *entry)
{
    xdr_put32(out, true);
    xdr_put64(out, entry->attributes.fileid);
    xdr_put_opaque(out, entry->name);
    xdr_put64(out, entry->cookie);
    if (op == OP_READDIRPLUS) {
        put_post_op_attr(out, &entry->attributes);
        put_post_op_fh3(out, entry->handle);
    }
}

/* `limit` is what the call allows for the entries and the list's end. False if it is too small. */
static bool put_dirlist3(XdrOut *out, Op op, Listing listing, size_t limit)
{
    limit = MIN(limit, (size_t)(out->end - out->at));
    if (limit < LIST_END_SIZE)
        return false;
    XdrOut entries = xdr_writer(out->at, limit - LIST_END_SIZE);
    const uint8_t *first = out->at;
    for (ListedName entry; !entries.failed && listing_next(&listing, &entry);) {
        put_entry3(&entries, op, &entry);
        if (!entries.failed)
            out->at = entries.at;
    }
    if (entries.failed && out->at == first)
        return false;
    xdr_put32(out, false);
    xdr_put32(out, !entries.failed);
    return true;
}

static void put_readdir3resok(XdrOut *out, uint8_t *status, const Record *call, const Reply *reply)
{
    uint8_t *failure_end = out->at;
    xdr_put64(out, reply->verifier);
    if (out->failed)
        return;
    uint64_t spent = (uint64_t)(out->at - status) - 4;
    size_t limit = (size_t)(call->length - MIN(spent, call->length));
    if (!put_dirlist3(out, call->op, reply->listing, limit)) {
        xdr_patch32(status, NFSERR_TOOSMALL);
        out->at = failure_end;
    }
}

static uint8_t *put_read3resok(XdrOut *out, const Reply *reply)
{
    xdr_put32(out, (uint32_t)reply->count);
    xdr_put32(out, reply->eof);
    xdr_put32(out, (uint32_t)reply->count);
    return xdr_reserve(out, (size_t)reply->count);
}

static void put_total_free_available(XdrOut *out, uint64_t total, uint64_t available)
{
    xdr_put64(out, total);
    xdr_put64(out, available);
    xdr_put64(out, available);
}

static void put_most_preferred_multiple(XdrOut *out, uint32_t limit)
{
    xdr_put32(out, limit);
    xdr_put32(out, limit);
    xdr_put32(out, MIN(limit, PREFERRED_MULTIPLE));
}

static void put_fsinfo3resok(XdrOut *out, const FileSystemFacts *facts)
{
    put_most_preferred_multiple(out, facts->read_limit);
    put_most_preferred_multiple(out, facts->write_limit);
    xdr_put32(out, MAX(facts->read_limit, PREFERRED_MULTIPLE)); /* dtpref */
    xdr_put64(out, INT64_MAX);                                  /* maxfilesize */
    nfs3_put_time(out, 1);                                      /* time_delta */
    xdr_put32(out, FSF3_LINK | FSF3_SYMLINK | FSF3_HOMOGENEOUS | FSF3_CANSETTIME);
}

static void put_pathconf3resok(XdrOut *out)
{
    xdr_put32(out, INT32_MAX); /* linkmax */
    xdr_put32(out, NFS3_USUAL_NAME_LIMIT);
    xdr_put32(out, true);  /* no_trunc */
    xdr_put32(out, true);  /* chown_restricted */
    xdr_put32(out, false); /* case_insensitive */
    xdr_put32(out, true);  /* case_preserving */
}

/* The handle and attributes, which come first, and which most failures carry as well. */
static void put_objects(XdrOut *out, Op op, const Reply *reply, const Attributes *other_before)
{
    bool found = reply->status == NFS_OK && nfs3_returns_handle(op);
    if (op == OP_GETATTR) {
        if (reply->status == NFS_OK)
            put_fattr3(out, &reply->object);
        return;
    }
    if (found && op == OP_LOOKUP)
        xdr_put_opaque(out, reply->handle);
    else if (found)
        put_post_op_fh3(out, reply->handle);
    if (found || op == OP_LINK)
        put_post_op_attr(out, &reply->subject);
    if (nfs3_returns_wcc(op))
        put_pre_op_attr(out, &reply->object_before);
    put_post_op_attr(out, &reply->object);
    if (op == OP_RENAME) {
        put_pre_op_attr(out, other_before);
        put_post_op_attr(out, &reply->other);
    }
}

static uint8_t *put_resok(XdrOut *out, uint8_t *status, const Record *call, const Reply *reply)
{
    switch (call->op) {
    case OP_ACCESS:
        xdr_put32(out, (uint32_t)reply->count);
        break;
    case OP_READLINK:
        xdr_put_opaque(out, reply->data);
        break;
    case OP_READ:
        return put_read3resok(out, reply);
    case OP_WRITE:
        xdr_put32(out, (uint32_t)reply->count);
        xdr_put32(out, reply->committed);
        xdr_put64(out, reply->verifier);
        break;
    case OP_READDIR:
    case OP_READDIRPLUS:
        put_readdir3resok(out, status, call, reply);
        break;
    case OP_FSSTAT:
        put_total_free_available(out, reply->facts.total_bytes, reply->facts.available_bytes);
        put_total_free_available(out, reply->facts.total_files, reply->facts.available_files);
        xdr_put32(out, 0); /* invarsec */
        break;
    case OP_FSINFO:
        put_fsinfo3resok(out, &reply->facts);
        break;
    case OP_PATHCONF:
        put_pathconf3resok(out);
        break;
    case OP_COMMIT:
        xdr_put64(out, reply->verifier);
        break;
    default:
        break;
    }
    return NULL;
}

uint8_t *nfs3_put_results(XdrOut *out, const Record *call, const Reply *reply,
                          const Attributes *other_before)
{
    if (call->op == OP_NULL)
        return NULL;
    uint8_t *status = xdr_reserve(out, 4);
    xdr_patch32(status, reply->status);
    put_objects(out, call->op, reply, other_before);
    return reply->status == NFS_OK ? put_resok(out, status, call, reply) : NULL;
}
