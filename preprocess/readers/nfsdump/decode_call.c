#include <sys/stat.h>

#include "preprocess/readers/nfsdump/decode.h"
#include "preprocess/readers/nfsdump/token.h"

/* 2003-09-09: until then, nfsdump swapped the halves of a size that SETATTR set. */
#define SIZE_SWAP_FIXED (1063065600 * SECOND)

static bool is_v2(const DumpCall *call)
{
    return call->record.version == VERSION_2;
}

/* NFSv2 leaves an attribute alone by setting it to all ones. */
static bool is_set(const Fields *fields, FieldKey key, DumpCall *call, SettingBit bit)
{
    Bytes token = fields->values[key];
    bool all_ones = token_is(token, "ffffffff") || (key == KEY_MODE && token_is(token, "ffff"));
    if (token.size == 0 || (is_v2(call) && all_ones))
        return false;
    call->record.set.which |= bit;
    return true;
}

/* NFSv2 asks for the server's time with a million microseconds. */
static Nanos get_set_time(Fields *fields, FieldKey key, Settings *set, SettingBit given,
                          SettingBit now)
{
    Bytes token = fields->values[key];
    Nanos time = 0;
    if (token.size > 0 && !token_is(token, "-1.-1"))
        set->which |=
            !token_is(token, "SERVER") && fields_get_time(fields, key, &time) ? given : now;
    return time;
}

static void get_settings(Fields *fields, DumpCall *call)
{
    Settings *set = &call->record.set;
    if (is_set(fields, KEY_MODE, call, SET_MODE))
        set->mode = fields_get32(fields, KEY_MODE) & ALLPERMS;
    if (is_set(fields, KEY_UID, call, SET_UID))
        set->uid = fields_get32(fields, KEY_UID);
    if (is_set(fields, KEY_GID, call, SET_GID))
        set->gid = fields_get32(fields, KEY_GID);
    if (is_set(fields, KEY_SIZE, call, SET_SIZE))
        set->size = fields_get64(fields, KEY_SIZE);
    set->atime = get_set_time(fields, KEY_ATIME, set, SET_ATIME, SET_ATIME_NOW);
    set->mtime = get_set_time(fields, KEY_MTIME, set, SET_MTIME, SET_MTIME_NOW);
}

static void get_setattr(Fields *fields, DumpCall *call)
{
    Record *record = &call->record;
    get_settings(fields, call);
    if (record->time < SIZE_SWAP_FIXED && (uint32_t)record->set.size == 0)
        record->set.size >>= 32;
    if (fields_have(fields, KEY_CTIME) && fields_get_time(fields, KEY_CTIME, &call->wire.guard))
        record->flags |= RECORD_GUARDED;
}

/* Early traces show one bit of the mask as a capital letter. */
static void get_access(Fields *fields, DumpCall *call)
{
    static const char bits[] = "RLMEDX";
    Bytes token = fields->values[KEY_ACC];
    call->vague_access = token.size == 1 && token.data[0] >= 'A' && token.data[0] <= 'Z';
    if (!call->vague_access) {
        call->record.access = fields_get32(fields, KEY_ACC);
        return;
    }
    const char *bit = strchr(bits, token.data[0]);
    call->record.access = 1U << (bit ? bit - bits : 0);
}

static void get_range(Fields *fields, Record *record, FieldKey length)
{
    record->offset = fields_get64(fields, KEY_OFF);
    record->length = fields_get32(fields, length);
}

static void get_create(Fields *fields, DumpCall *call, uint32_t xid)
{
    call->record.create_mode =
        is_v2(call) ? CREATE_UNCHECKED : fields_get_letter(fields, KEY_HOW, "UGX");
    if (call->record.create_mode == CREATE_EXCLUSIVE)
        call->wire.verifier = xid; /* not printed, but surely not that of another call */
    else
        get_settings(fields, call);
}

static void get_listing(Fields *fields, DumpCall *call)
{
    Record *record = &call->record;
    call->wire.cookie = fields_get64(fields, KEY_COOKIE);
    record->flags |= call->wire.cookie != 0 ? RECORD_CONTINUES : 0;
    record->length = fields_get32(fields, KEY_COUNT);
    if (record->op == OP_READDIRPLUS) {
        record->dircount = (uint32_t)record->length;
        record->length = fields_get32(fields, KEY_MAXCNT);
    }
}

/* What follows the handles and the first name. */
static void get_particulars(Fields *fields, DumpCall *call, uint32_t xid)
{
    Record *record = &call->record;
    switch (record->op) {
    case OP_SETATTR:
        get_setattr(fields, call);
        break;
    case OP_ACCESS:
        get_access(fields, call);
        break;
    case OP_READ:
    case OP_COMMIT:
        get_range(fields, record, KEY_COUNT);
        break;
    case OP_WRITE:
        get_range(fields, record, is_v2(call) ? KEY_TCOUNT : KEY_COUNT);
        record->stability =
            is_v2(call) ? WRITE_FILE_SYNC : fields_get_letter(fields, KEY_STABLE, "UDF");
        break;
    case OP_CREATE:
        get_create(fields, call, xid);
        break;
    case OP_MKDIR:
        get_settings(fields, call);
        break;
    case OP_SYMLINK:
        get_settings(fields, call);
        record->link_target = fields_get_string(fields, KEY_NAME2, call->name2, LINK_TARGET_LIMIT);
        break;
    case OP_MKNOD:
        record->node_type = TYPE_FIFO; /* not printed; the reply may tell */
        break;
    case OP_RENAME:
        record->new_name = fields_get_string(fields, KEY_NAME2, call->name2, NAME_LIMIT);
        break;
    case OP_READDIR:
    case OP_READDIRPLUS:
        get_listing(fields, call);
        break;
    default:
        break;
    }
}

static void get_objects(Fields *fields, DumpCall *call)
{
    Op op = call->record.op;
    if (op != OP_NULL)
        call->wire.object =
            fields_get_handle(fields, op == OP_LINK ? KEY_FH2 : KEY_FH, call->handles[0]);
    if (op == OP_LINK || op == OP_RENAME)
        call->wire.other =
            fields_get_handle(fields, op == OP_LINK ? KEY_FH : KEY_FH2, call->handles[1]);
    if (record_has_name(&call->record))
        call->record.name = fields_get_string(fields, KEY_NAME, call->name, NAME_LIMIT);
}

static void get_credential(Fields *fields, DumpCall *call)
{
    if (!fields_have(fields, KEY_EUID))
        return;
    call->who.uid = fields_get32(fields, KEY_EUID);
    call->who.gid = fields_get32(fields, KEY_EGID);
    call->record.who = &call->who;
}

bool decode_call(LineKind kind, const Columns *columns, DumpCall *call)
{
    memset(call, 0, offsetof(DumpCall, handles));
    Record *record = &call->record;
    record->time = columns->time;
    record->op = columns->op;
    record->version = columns->version;

    Bytes text = columns->rest;
    if (kind == LINE_MOUNT &&
        !token_string(token_next(&text), call->name, NAME_LIMIT, &record->name))
        return false;
    Fields fields;
    fields_parse(&fields, columns->version, text);
    call->arguments = fields.pairs;
    get_objects(&fields, call);
    get_particulars(&fields, call, columns->xid);
    get_credential(&fields, call);
    return !fields.failed;
}

/* NFSv2 makes special files with CREATE, and puts their device number in the size. */
static void reconcile_special(Record *record, const Attributes *made)
{
    if (!(made->known & HAS_TYPE) || made->type == TYPE_FILE || made->type == TYPE_FOLDER ||
        made->type == TYPE_SYMLINK)
        return;
    record->op = OP_MKNOD;
    record->node_type = made->type;
    record->device = made->type == TYPE_BLOCK || made->type == TYPE_CHARACTER ? made->device : 0;
    record->set = (Settings){.which = SET_MODE, .mode = made->mode};
}

void decode_reconcile(DumpCall *call, Reply *reply)
{
    Record *record = &call->record;
    if (reply->status != NFS_OK)
        return;
    if (call->vague_access)
        record->access |= (uint32_t)reply->count;
    if (record->op == OP_MKNOD || (record->op == OP_CREATE && is_v2(call)))
        reconcile_special(record, &reply->subject);
    if (record->op == OP_WRITE && is_v2(call))
        reply->count = record->length;
    if (record->op == OP_READ && is_v2(call))
        reply->eof = reply->object.known & HAS_SIZE
                         ? add_saturating(record->offset, reply->count) >= reply->object.size
                         : reply->count < record->length;
    if (op_reads(record->op) || op_writes(record->op))
        reply->count = MIN(reply->count, record->length);
}
