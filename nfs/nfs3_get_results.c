/* NFSv3 replies, from the wire to a Reply. */
#include "nfs/nfs3_types.h"

/* The AttributeBits are in fattr3's order, so the fields that fit in `size` are the low bits. */
static uint32_t fattr3_fields_within(size_t size)
{
    static const uint8_t field_ends[] = {4, 8, 12, 16, 20, 28, 36, 44, 52, 60, 68, 76, 84};
    if (size >= NFS3_FATTR_SIZE)
        return HAS_ALL;
    uint32_t known = 0;
    for (size_t i = 0; field_ends[i] <= size; i++)
        known |= 1U << i;
    return known;
}

static inline void get_fattr3_fields(XdrIn *in, Attributes *attributes)
{
    uint32_t type = xdr_get32(in);
    attributes->type = type < TYPE_COUNT ? (FileType)type : TYPE_UNKNOWN;
    attributes->mode = xdr_get32(in) & NFS3_MODE_BITS;
    attributes->links = xdr_get32(in);
    attributes->uid = xdr_get32(in);
    attributes->gid = xdr_get32(in);
    attributes->size = xdr_get64(in);
    attributes->used = xdr_get64(in);
    attributes->device = xdr_get64(in);
    attributes->fsid = xdr_get64(in);
    attributes->fileid = xdr_get64(in);
    attributes->atime = nfs3_get_time(in);
    attributes->mtime = nfs3_get_time(in);
    attributes->ctime = nfs3_get_time(in);
}

__attribute__((flatten)) static void get_fattr3(XdrIn *in, Attributes *attributes)
{
    attributes->known = fattr3_fields_within(xdr_left(in));
    if (attributes->known == HAS_ALL) {
        /* A cursor of constant size lets the compiler drop every bounds check. */
        XdrIn whole = {.at = in->at, .end = in->at + NFS3_FATTR_SIZE};
        get_fattr3_fields(&whole, attributes);
        in->at = whole.end;
    } else {
        get_fattr3_fields(in, attributes);
    }
    if (attributes->type == TYPE_UNKNOWN)
        attributes->known &= ~(uint32_t)HAS_TYPE;
}

static void get_post_op_attr(XdrIn *in, Attributes *attributes)
{
    if (xdr_get_bool(in))
        get_fattr3(in, attributes);
}

static void get_pre_op_attr(XdrIn *in, Attributes *attributes)
{
    if (!xdr_get_bool(in))
        return;
    attributes->size = xdr_get64(in);
    if (!in->failed)
        attributes->known = HAS_SIZE;
    attributes->mtime = nfs3_get_time(in);
    attributes->ctime = nfs3_get_time(in);
    if (!in->failed)
        attributes->known |= HAS_MTIME | HAS_CTIME;
}

static void get_wcc_data(XdrIn *in, Attributes *before, Attributes *after)
{
    get_pre_op_attr(in, before);
    get_post_op_attr(in, after);
}

static Bytes get_post_op_fh3(XdrIn *in)
{
    return xdr_get_bool(in) ? nfs3_get_fh(in) : (Bytes){0};
}

/* Zero, not half a number, when the message ends inside it. */
static uint64_t get_whole64(XdrIn *in)
{
    uint64_t value = xdr_get64(in);
    return in->failed ? 0 : value;
}

/* At the end of the list, leaves the cursor at `eof` and the listing spent. */
static bool next_entry3(Listing *listing, ListedName *entry)
{
    XdrIn *in = &listing->in;
    if (xdr_get_bool(in)) {
        entry->attributes.known = HAS_FILEID;
        entry->attributes.fileid = xdr_get64(in);
        entry->name = xdr_get_opaque(in, NAME_LIMIT);
        entry->cookie = xdr_get64(in);
        entry->handle = (Bytes){0};
        if (!in->failed)
            return true;
    }
    listing->next = NULL;
    return false;
}

static bool next_entryplus3(Listing *listing, ListedName *entry)
{
    if (!next_entry3(listing, entry))
        return false;
    get_post_op_attr(&listing->in, &entry->attributes);
    entry->handle = get_post_op_fh3(&listing->in);
    return true;
}

static void get_dirlist3(XdrIn *in, Op op, Reply *reply)
{
    reply->verifier = get_whole64(in);
    reply->listing = (Listing){.next = op == OP_READDIR ? next_entry3 : next_entryplus3, .in = *in};
    Listing walk = reply->listing;
    for (ListedName entry; listing_next(&walk, &entry);) {
        reply->count++;
        reply->cookie = entry.cookie;
    }
    *in = walk.in;
    reply->eof = xdr_get_bool(in);
}

static void get_read3resok(XdrIn *in, Reply *reply)
{
    reply->count = xdr_get32(in);
    reply->eof = xdr_get_bool(in);
    uint32_t size = xdr_get32(in);
    reply->data = nfs3_peek_data(in, (size_t)MIN(size, reply->count));
    xdr_skip(in, size);
    if (size != reply->count)
        xdr_fail(in);
}

static void get_write3resok(XdrIn *in, Reply *reply)
{
    reply->count = xdr_get32(in);
    reply->committed = (Stability)xdr_get_upto(in, WRITE_FILE_SYNC);
    reply->verifier = get_whole64(in);
}

static void get_fsstat3resok(XdrIn *in, FileSystemFacts *facts)
{
    facts->total_bytes = get_whole64(in);
    xdr_get64(in); /* fbytes */
    facts->available_bytes = get_whole64(in);
    facts->total_files = get_whole64(in);
    xdr_get64(in); /* ffiles */
    facts->available_files = get_whole64(in);
    xdr_get32(in); /* invarsec */
}

static void get_fsinfo3resok(XdrIn *in, FileSystemFacts *facts)
{
    facts->read_limit = xdr_get32(in);
    xdr_skip(in, 8); /* rtpref, rtmult */
    facts->write_limit = xdr_get32(in);
    xdr_skip(in, 32); /* wtpref, wtmult, dtpref, maxfilesize, time_delta, properties */
}

static void get_pathconf3resok(XdrIn *in, FileSystemFacts *facts)
{
    xdr_get32(in); /* linkmax */
    facts->name_limit = xdr_get32(in);
    xdr_skip(in, 8); /* no_trunc, chown_restricted */
    facts->ignores_case = xdr_get32(in);
    xdr_get32(in); /* case_preserving */
}

/* The handle and attributes, which come first, and which most failures carry as well. */
static void get_objects(XdrIn *in, Op op, Reply *reply)
{
    bool ok = reply->status == NFS_OK;
    if (op == OP_GETATTR) {
        if (ok)
            get_fattr3(in, &reply->object);
        return;
    }
    if (ok && nfs3_returns_handle(op))
        reply->handle = op == OP_LOOKUP ? nfs3_get_fh(in) : get_post_op_fh3(in);
    if ((ok && nfs3_returns_handle(op)) || op == OP_LINK)
        get_post_op_attr(in, &reply->subject);
    if (nfs3_returns_wcc(op))
        get_wcc_data(in, &reply->object_before, &reply->object);
    else
        get_post_op_attr(in, &reply->object);
    if (op == OP_RENAME) {
        Attributes unused;
        get_wcc_data(in, &unused, &reply->other);
    }
}

static void get_resok(XdrIn *in, Op op, Reply *reply)
{
    switch (op) {
    case OP_ACCESS:
        reply->count = xdr_get32(in);
        break;
    case OP_READLINK:
        reply->data = xdr_get_opaque(in, LINK_TARGET_LIMIT);
        break;
    case OP_READ:
        get_read3resok(in, reply);
        break;
    case OP_WRITE:
        get_write3resok(in, reply);
        break;
    case OP_READDIR:
    case OP_READDIRPLUS:
        get_dirlist3(in, op, reply);
        break;
    case OP_FSSTAT:
        get_fsstat3resok(in, &reply->facts);
        break;
    case OP_FSINFO:
        get_fsinfo3resok(in, &reply->facts);
        break;
    case OP_PATHCONF:
        get_pathconf3resok(in, &reply->facts);
        break;
    case OP_COMMIT:
        reply->verifier = get_whole64(in);
        break;
    default:
        break;
    }
}

bool nfs3_get_results(XdrIn *in, Op op, Reply *reply)
{
    reply_clear(reply);
    if (op == OP_NULL)
        return true;
    if (op >= OP_FSSTAT && op <= OP_PATHCONF)
        reply->facts = (FileSystemFacts){0};
    reply->status = xdr_get32(in);
    if (in->failed)
        return false;
    get_objects(in, op, reply);
    if (reply->status == NFS_OK)
        get_resok(in, op, reply);
    return true;
}
