#include <sys/stat.h>

#include "preprocess/readers/nfsdump/decode.h"
#include "preprocess/readers/nfsdump/token.h"
#include "rpc/xdr_cursor.h"

enum { V2_FIFO = 8, V2_BLOCK_SIZE = 512 };

/* One of the Harvard servers gave these on replies that are otherwise sound. */
static bool is_harmless_bad_mtime(Bytes token)
{
    return token_is(token, "1025711813.4075311") || token_is(token, "1025710163.2383279");
}

static void get_type(Fields *fields, Version version, Attributes *attributes)
{
    uint32_t type = fields_get32(fields, KEY_FTYPE);
    if (version == VERSION_2 && type >= TYPE_FIFO)
        type = type == V2_FIFO ? TYPE_FIFO : TYPE_UNKNOWN;
    attributes->type = type < TYPE_COUNT ? (FileType)type : TYPE_UNKNOWN;
    if (attributes->type == TYPE_UNKNOWN)
        attributes->known &= ~(uint32_t)HAS_TYPE;
}

/* An impossible time is the sign of a block that was decoded from the wrong bytes. */
static void get_times(Fields *fields, Attributes *attributes)
{
    bool sound = fields_get_time(fields, KEY_ATIME, &attributes->atime);
    sound &= fields_get_time(fields, KEY_CTIME, &attributes->ctime);
    if (is_harmless_bad_mtime(fields->values[KEY_MTIME]))
        attributes->known &= ~(uint32_t)HAS_MTIME;
    else
        sound &= fields_get_time(fields, KEY_MTIME, &attributes->mtime);
    if (!sound)
        attributes->known = 0;
}

static void get_attributes(Fields *fields, Version version, Attributes *attributes)
{
    if (!fields_have(fields, KEY_FTYPE))
        return;
    attributes->known = HAS_ALL;
    get_type(fields, version, attributes);
    attributes->mode = fields_get32(fields, KEY_MODE) & ALLPERMS;
    attributes->links = fields_get32(fields, KEY_NLINK);
    attributes->uid = fields_get32(fields, KEY_UID);
    attributes->gid = fields_get32(fields, KEY_GID);
    attributes->size = fields_get64(fields, KEY_SIZE);
    attributes->fsid = fields_get64(fields, KEY_FSID);
    attributes->fileid = fields_get64(fields, KEY_FILEID);
    uint64_t device = fields_get32(fields, KEY_RDEV);
    if (version == VERSION_2) {
        attributes->used = (uint64_t)fields_get32(fields, KEY_BLOCKS) * V2_BLOCK_SIZE;
        attributes->device = (device >> 8 & 0xff) << 32 | (device & 0xff);
    } else {
        attributes->used = fields_get64(fields, KEY_USED);
        attributes->device = device << 32 | fields_get32(fields, KEY_RDEV2);
    }
    get_times(fields, attributes);
}

static void get_before(Fields *fields, Attributes *before)
{
    if (!fields_have(fields, KEY_PRE_SIZE))
        return;
    before->size = fields_get64(fields, KEY_PRE_SIZE);
    bool sound = fields_get_time(fields, KEY_PRE_MTIME, &before->mtime);
    sound &= fields_get_time(fields, KEY_PRE_CTIME, &before->ctime);
    before->known = sound ? HAS_SIZE | HAS_MTIME | HAS_CTIME : 0;
}

/* The Harvard dialect prints the folder's attributes after those of what LOOKUP found. When only a
 * folder's are there, it does not say whose they are. */
static void get_subject(Fields *fields, const Columns *columns, DumpReply *dump)
{
    Reply *reply = &dump->reply;
    if (columns->op == OP_LOOKUP || fields_have(fields, KEY_FH))
        reply->handle = fields_get_handle(fields, KEY_FH, dump->handle);
    get_attributes(fields, columns->version, &reply->subject);
    fields_turn_to_second(fields);
    if (fields_have(fields, KEY_FTYPE))
        get_attributes(fields, columns->version, &reply->object);
    else if (columns->op == OP_LOOKUP && columns->version == VERSION_3 &&
             fields->has_harvard_trailer && reply->subject.known &&
             reply->subject.type == TYPE_FOLDER)
        reply->subject.known = 0;
}

static bool next_entry(Listing *listing, ListedName *entry)
{
    DumpReply *dump = listing->context;
    Bytes rest = {listing->in.at, xdr_left(&listing->in)};
    Fields fields;
    if (!fields_parse_entry(&fields, &rest))
        return false;
    listing->in.at = rest.data;
    entry->attributes.known = HAS_FILEID;
    entry->attributes.fileid = fields_get64(&fields, KEY_FILEID);
    entry->name = fields_get_string(&fields, KEY_NAME, dump->text, NAME_LIMIT);
    entry->cookie = fields_get64(&fields, KEY_COOKIE);
    entry->handle = fields_have(&fields, KEY_FH) ? fields_get_handle(&fields, KEY_FH, dump->handle)
                                                 : (Bytes){0};
    if (fields.failed)
        xdr_fail(&listing->in);
    return !fields.failed;
}

static void get_listing(Fields *fields, DumpReply *dump)
{
    Reply *reply = &dump->reply;
    if (fields->entries.size == 0)
        return; /* `eof` alone would pass for an empty folder */
    reply->listing = (Listing){next_entry, xdr_reader(fields->entries), dump};
    reply->eof = fields_get_letter(fields, KEY_EOF, "01");
    Listing walk = reply->listing;
    for (ListedName entry; listing_next(&walk, &entry);) {
        reply->count++;
        reply->cookie = entry.cookie;
    }
    fields->failed |= walk.in.failed;
}

static void get_success(Fields *fields, const Columns *columns, DumpReply *dump)
{
    Reply *reply = &dump->reply;
    bool is_v3 = columns->version == VERSION_3;
    switch (columns->op) {
    case OP_GETATTR:
        fields->failed |= !fields_have(fields, KEY_FTYPE);
        break;
    case OP_ACCESS:
        reply->count = fields_get32(fields, KEY_ACC);
        break;
    case OP_READLINK:
        reply->data = fields_get_string(fields, KEY_NAME, dump->text, LINK_TARGET_LIMIT);
        break;
    case OP_READ:
        reply->count = fields_get32(fields, KEY_COUNT);
        reply->eof = is_v3 && fields_get_letter(fields, KEY_EOF, "01");
        break;
    case OP_WRITE:
        reply->count = is_v3 ? fields_get32(fields, KEY_COUNT) : 0;
        reply->committed =
            is_v3 ? (Stability)fields_get_letter(fields, KEY_STABLE, "UDF") : WRITE_FILE_SYNC;
        break;
    case OP_READDIR:
    case OP_READDIRPLUS:
        get_listing(fields, dump);
        break;
    default:
        break;
    }
}

/* RFC 1813 does not let LOOKUP fail with PERM: nfsdump prints that for some that share a packet. */
static bool parse_status(Bytes token, Op op, Status *status)
{
    uint64_t number = NFS_OK;
    if (!token_is(token, "OK") && !token_hex(token, &number))
        return false;
    *status = (Status)number;
    return number <= NFSERR_JUKEBOX && !(op == OP_LOOKUP && number == NFSERR_PERM);
}

bool decode_reply(LineKind kind, const Columns *columns, DumpReply *dump)
{
    Reply *reply = &dump->reply;
    *reply = (Reply){0};
    Bytes text = columns->rest;
    Op op = columns->op;
    if ((op != OP_NULL || kind == LINE_MOUNT) &&
        !parse_status(token_next(&text), op, &reply->status))
        return false;
    Fields fields;
    fields_parse(&fields, columns->version, text);
    bool ok = reply->status == NFS_OK;
    if (kind == LINE_MOUNT || op == OP_LOOKUP || (op >= OP_CREATE && op <= OP_MKNOD)) {
        if (ok)
            get_subject(&fields, columns, dump);
    } else {
        get_before(&fields, &reply->object_before);
        get_attributes(&fields, columns->version, &reply->object);
        if (ok)
            get_success(&fields, columns, dump);
    }
    return !fields.failed;
}
