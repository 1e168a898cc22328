/* CREATE, which opens, makes or empties a file or a folder. It becomes a LOOKUP, an OPEN or a
 * MKDIR. */
#include <strings.h>

#include "nfs/nfs4_wire.h"
#include "preprocess/decode/smb2/call.h"

typedef enum Disposition {
    DO_SUPERSEDE,
    DO_OPEN,
    DO_CREATE,
    DO_OPEN_IF,
    DO_OVERWRITE,
    DO_OVERWRITE_IF,
} Disposition;

typedef enum CreateAction { DID_SUPERSEDE, DID_OPEN, DID_CREATE, DID_OVERWRITE } CreateAction;

enum { WANTS_FOLDER = 0x1, WRITES_THROUGH = 0x2, DELETES_ON_CLOSE = 0x1000 };

typedef struct Create {
    const SmbCall *call;
    Disposition disposition;
    uint32_t options;
    uint32_t share; /* as an OPEN has it; 0 if it does not touch the data */
    ObjectId top;
    Bytes path;
    SmbOpen open;
} Create;

static uint32_t share_of(uint32_t access)
{
    const uint32_t reads = 0x1 | 0x20 | 0x02000000 | 0x10000000 | 0x20000000 | 0x80000000;
    const uint32_t writes = 0x2 | 0x4 | 0x10000000 | 0x40000000;
    return (access & reads ? SHARE_READ : 0) | (access & writes ? SHARE_WRITE : 0);
}

static Bytes first_name(Bytes path)
{
    const uint8_t *slash = memchr(path.data, '/', path.size);
    return (Bytes){path.data, slash ? (size_t)(slash - path.data) : path.size};
}

static Bytes without_first_name(Bytes path)
{
    size_t size = MIN(path.size, first_name(path).size + 1);
    return (Bytes){path.data + size, path.size - size};
}

/* A path of DFS starts with the server and the share. */
static Bytes within_share(const SmbCall *call, Bytes path)
{
    const Bytes rest = without_first_name(path);
    bool has_prefix =
        (smb_get32(call->request, AT_FLAGS) & FLAG_HAS_DFS_PATH) && rest.size > 0 &&
        (call->tree->is_guess || smb_hash_name(first_name(rest), 0) == call->tree->share_hash);
    return has_prefix ? without_first_name(rest) : path;
}

static bool ends_with(Bytes text, const char *end)
{
    const Bytes last = smb_from(text, text.size - strlen(end));
    return last.data && strncasecmp((const char *)last.data, end, last.size) == 0;
}

static bool has_context(const SmbCall *call, const char *name)
{
    Bytes context = smb_from(call->request, smb_get32(call->arguments, 48));
    for (bool more = smb_get32(call->arguments, 52) > 0; more;) {
        if (bytes_equal(smb_span(context, smb_get16(context, 4), smb_get16(context, 6)),
                        bytes_of(name)))
            return true;
        more = smb_get32(context, 0) > 0;
        context = smb_from(context, smb_get32(context, 0));
    }
    return false;
}

/* On a tree of an unknown kind. A pipe has no times. */
static bool looks_like_pipe(const SmbCall *call, Bytes path)
{
    static const char *const usual[] = {"srvsvc", "wkssvc", "lsarpc",  "samr",   "netlogon",
                                        "winreg", "svcctl", "spoolss", "netdfs", "MsFteWds"};
    for (size_t i = 0; i < COUNT_OF(usual); i++)
        if (path.size == strlen(usual[i]) && ends_with(path, usual[i]))
            return true;
    return call->results.data && smb_get64(call->results, 8) == 0 &&
           smb_get64(call->results, 24) == 0 && !call->tree->top;
}

/* TRANSLATED for a file or a folder as it is now. */
static Tally classify(const SmbCall *call, Bytes *path)
{
    static const char *const plain_streams[] = {"::$DATA", "::$INDEX_ALLOCATION",
                                                ":$I30:$INDEX_ALLOCATION"};
    if (call->tree->has_pipes || (call->tree->is_guess && looks_like_pipe(call, *path)))
        return TALLY_SMB_PIPES;
    for (size_t i = 0; i < COUNT_OF(plain_streams); i++)
        if (ends_with(*path, plain_streams[i]))
            path->size -= strlen(plain_streams[i]);
    if (memchr(path->data, ':', path->size))
        return TALLY_SMB_STREAMS;
    bool is_snapshot =
        has_context(call, "TWrp") || memmem(path->data, path->size, "@GMT-", strlen("@GMT-"));
    return is_snapshot ? TALLY_SMB_OTHER : TRANSLATED;
}

static Record making(const Create *create, FileType type, CreateMode mode)
{
    const Settings set = {SET_MODE, smb_attributes_of(type).mode};
    if (type == TYPE_FOLDER)
        return (Record){.op = OP_MKDIR, .set = set};
    return (Record){.op = OP_OPEN,
                    .flags = RECORD_CREATES,
                    .create_mode = mode,
                    .set = set,
                    .compound.share = create->share ? create->share : SHARE_READ};
}

static Record emptying(const Create *create)
{
    Record record = making(create, TYPE_FILE, CREATE_UNCHECKED);
    record.set.which |= SET_SIZE;
    record.compound.share = create->share | SHARE_WRITE;
    return record;
}

static Record opening(const Create *create, FileType type)
{
    bool opens = type == TYPE_FILE && create->share;
    return (Record){.op = opens ? OP_OPEN : OP_LOOKUP, .compound.share = opens ? create->share : 0};
}

static Tally emit(Create *create, Record record, Attributes seen)
{
    const SmbCall *call = create->call;
    bool is_top = create->path.size == 0;
    if (is_top && record.status != NFS_OK)
        return TALLY_SMB_REFUSED;
    PathCall made = {is_top ? (Record){.op = OP_GETATTR} : record, .path = create->path,
                     .start = create->top};
    Compound *compound = &made.record.compound;
    if (made.record.op == OP_OPEN)
        compound->owner = smb_new_state(call->smb);
    if (record.status == NFS_OK)
        compound->state2 = compound->owner;
    Tally tally = smb_emit(call, &made, &(Reply){.subject = is_top ? (Attributes){0} : seen});
    if (tally == TRANSLATED && record.status == NFS_OK)
        create->open = (SmbOpen){.object = is_top ? create->top : made.record.subject,
                                 .name_hash = smb_link_hash(made.record.object, made.record.name),
                                 .state = compound->state2,
                                 .writes_through = create->options & WRITES_THROUGH,
                                 .deletes = create->options & DELETES_ON_CLOSE};
    return tally;
}

static Tally take_success(Create *create)
{
    const SmbCall *call = create->call;
    const Attributes seen = smb_get_attributes(smb_from(call->results, 8));
    CreateAction action = smb_get32(call->results, 4);
    if (action == DID_CREATE)
        return emit(create, making(create, seen.type, CREATE_GUARDED), seen);
    /* Some servers leave the action zero when they only open, or take up a durable handle. */
    if (action == DID_OPEN || seen.type == TYPE_FOLDER || seen.size > 0 || create->path.size == 0 ||
        create->disposition == DO_OPEN || create->disposition == DO_OPEN_IF)
        return emit(create, opening(create, seen.type), seen);
    smb_show_name(call, create->top, create->path, smb_attributes_of(TYPE_FILE));
    return emit(create, emptying(create), seen);
}

static Tally look_in_vain(const Create *create, ObjectId folder, Bytes name)
{
    PathCall made = {{.op = OP_LOOKUP, .status = NFSERR_NOENT}, .path = name, .start = folder};
    return smb_emit(create->call, &made, NULL);
}

/* Where several folders on the path may be the missing one, a name that cannot exist stands in. */
static Tally take_missing_folder(Create *create)
{
    ByPath *by_path = create->call->smb->by_path;
    const uint8_t *slash = memrchr(create->path.data, '/', create->path.size);
    create->path.size = slash ? (size_t)(slash - create->path.data) : 0;
    Bytes rest = create->path;
    ObjectId folder = by_path_reach(by_path, create->top, &rest);
    if (by_path_object(by_path, folder)->attributes.type != TYPE_FOLDER)
        return TALLY_SMB_REFUSED;
    if (first_name(rest).size < rest.size)
        return look_in_vain(create, folder, bytes_of(".nfsplay-missing"));
    return emit(create, (Record){.op = OP_LOOKUP, .status = NFSERR_NOENT}, (Attributes){0});
}

static Tally take_collision(Create *create)
{
    Record record =
        making(create, create->options & WANTS_FOLDER ? TYPE_FOLDER : TYPE_FILE, CREATE_GUARDED);
    record.status = NFSERR_EXIST;
    return emit(create, record, (Attributes){0});
}

static Tally take_failure(Create *create)
{
    uint32_t status = create->call->status;
    if (status == NT_NAME_NOT_FOUND || status == NT_NO_SUCH_FILE)
        return emit(create, (Record){.op = OP_LOOKUP, .status = NFSERR_NOENT}, (Attributes){0});
    if (status == NT_FILE_IS_A_DIRECTORY || status == NT_NOT_A_DIRECTORY)
        return emit(create, (Record){.op = OP_LOOKUP},
                    smb_attributes_of(status == NT_NOT_A_DIRECTORY ? TYPE_FILE : TYPE_FOLDER));
    if (status == NT_PATH_NOT_FOUND)
        return take_missing_folder(create);
    return status == NT_NAME_COLLISION ? take_collision(create) : TALLY_SMB_REFUSED;
}

/* The reply was lost, so the names that are known decide. */
static Tally assume_outcome(Create *create)
{
    ByPath *by_path = create->call->smb->by_path;
    Disposition disposition = create->disposition;
    Bytes rest = create->path;
    ObjectId reached = by_path_reach(by_path, create->top, &rest);
    FileType type = by_path_object(by_path, reached)->attributes.type;
    if (rest.size > 0 && (disposition == DO_OPEN || disposition == DO_OVERWRITE))
        return look_in_vain(create, reached, first_name(rest)); /* the inference decides */
    if (rest.size > 0)
        return emit(create,
                    making(create, create->options & WANTS_FOLDER ? TYPE_FOLDER : TYPE_FILE,
                           CREATE_UNCHECKED),
                    (Attributes){0});
    if (disposition == DO_CREATE)
        return take_collision(create);
    bool keeps = disposition == DO_OPEN || disposition == DO_OPEN_IF || type != TYPE_FILE;
    return emit(create, keeps ? opening(create, type) : emptying(create), (Attributes){0});
}

/* Related requests know the open by the number that messages.c gave this one. */
static void remember(const SmbCall *call, SmbOpen open)
{
    const SmbFileId made_up = smb_get_file_id(call->request, AT_SUBJECT);
    const SmbFileId id = call->answered ? smb_get_file_id(call->results, 64) : made_up;
    smb_add_open(call, id, open);
    if (!call->answered)
        call->tree->unanswered = id;
    else if (smb_get32(call->request, AT_NEXT_COMMAND) > 0)
        smb_add_alias(call->smb, smb_open_key(call, made_up), smb_open_key(call, id));
}

Tally smb_create(SmbCall *call)
{
    const Bytes arguments = call->arguments;
    size_t name_size = smb_get16(arguments, 46);
    SmbPath room;
    Create create = {call, smb_get32(arguments, 36), smb_get32(arguments, 40),
                     share_of(smb_get32(arguments, 24))};
    create.path = smb_path(
        call->smb, smb_span(call->request, name_size ? smb_get16(arguments, 44) : 0, name_size),
        &room);
    if (!create.path.data)
        return TALLY_UNREADABLE_CALLS;
    create.path = within_share(call, create.path);
    Tally tally = classify(call, &create.path);
    if (tally == TRANSLATED) {
        create.top = smb_share_top(call);
        tally = !call->answered              ? assume_outcome(&create)
                : call->status == NT_SUCCESS ? take_success(&create)
                                             : take_failure(&create);
    }
    if (tally != TRANSLATED)
        create.open.left_out = tally;
    if (call->status == NT_SUCCESS && (create.open.object || tally != TRANSLATED))
        remember(call, create.open);
    return tally;
}
