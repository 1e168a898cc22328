/* Which file an id stands for, and what closing it does. */
#include "base/hash.h"
#include "preprocess/decode/smb2/call.h"

/* Apart from the states of NFS in the same capture, and below those that the inference invents. */
enum { FIRST_STATE = 1 << 27 };

uint32_t smb_new_state(Smb *smb)
{
    return FIRST_STATE + (smb->states_used += 2) % FIRST_STATE;
}

uint64_t smb_open_key(const SmbCall *call, SmbFileId id)
{
    return hash_pair(hash_pair(call->session_key, id.persistent), id.transient);
}

uint64_t smb_link_hash(ObjectId folder, Bytes name)
{
    return hash_bytes(name, folder);
}

static void forget(Smb *smb, SmbOpen *open)
{
    SmbSession *session = smb_find(&smb->sessions, open->session);
    if (session && session->opens > 0)
        session->opens--;
    if (open->object && --by_path_object(smb->by_path, open->object)->holds == 0)
        smb_set_doomed(smb, open, false);
    table_remove(&smb->opens, open);
}

SmbOpen *smb_add_open(const SmbCall *call, SmbFileId id, SmbOpen open)
{
    Smb *smb = call->smb;
    uint64_t key = smb_open_key(call, id);
    open.key = key;
    open.session = call->session_key;
    open.tree = call->tree_key;
    call->session->opens++;
    if (open.object)
        by_path_object(smb->by_path, open.object)->holds++;
    SmbOpen *old = smb_find(&smb->opens, key);
    if (!old && table_count(&smb->opens) == SMB_TABLE_LIMIT) {
        smb->tallies[TALLY_OVER_LIMIT]++;
        old = table_first(&smb->opens);
    }
    if (old)
        forget(smb, old);
    SmbOpen *added = smb_get(&smb->opens, key, NULL);
    *added = open;
    return added;
}

/* An alias serves only for a moment. */
void smb_add_alias(Smb *smb, uint64_t alias, uint64_t key)
{
    enum { ALIAS_LIMIT = 16384 };
    *(uint64_t *)table_get_bounded(&smb->aliases, ALIAS_LIMIT, KEY_OF(alias), NULL) = key;
}

/* The first id that nothing explains is that of the open whose reply was lost. */
static SmbOpen *adopt_unanswered(const SmbCall *call, SmbFileId id)
{
    uint64_t key = smb_open_key(call, call->tree->unanswered);
    const SmbOpen *unanswered = smb_find(&call->smb->opens, key);
    if (!unanswered)
        return NULL;
    smb_add_open(call, id, *unanswered);
    SmbOpen *old = smb_find(&call->smb->opens, key); /* unless it made room for the new one */
    if (old)
        forget(call->smb, old);
    return smb_find(&call->smb->opens, smb_open_key(call, id));
}

/* What goes through a pipe is DCE/RPC, whose packets give their version and their size. */
static bool moves_pipe_data(const SmbCall *call)
{
    enum { DCE_RPC_VERSION = 5, AT_PACKET_SIZE = 8 };
    bool writes = call->command == SMB_WRITE;
    const Bytes data = writes ? smb_from(call->request, smb_get16(call->arguments, 2))
                              : smb_from(call->reply, smb_get8(call->results, 2));
    return (writes || call->command == SMB_READ) && smb_get64(call->arguments, 8) == 0 &&
           smb_get16(data, 0) == DCE_RPC_VERSION &&
           smb_get16(data, AT_PACKET_SIZE) ==
               smb_get32(writes ? call->arguments : call->results, 4);
}

/* It gets a name, in case it is renamed or deleted, in a folder whose place is not known. */
static SmbOpen *add_unseen(const SmbCall *call, SmbFileId id)
{
    ByPath *by_path = call->smb->by_path;
    smb_share_top(call);
    ObjectId folder = by_path_add_folder(by_path, 0, (Bytes){0});
    const Attributes seen =
        call->command == SMB_QUERY_DIRECTORY ? smb_attributes_of(TYPE_FOLDER) : (Attributes){0};
    ObjectId object = smb_show_name(call, folder, bytes_of(".nfsplay-open"), seen);
    by_path_object(by_path, folder)->holds--;
    return smb_add_open(call, id, (SmbOpen){.object = object});
}

Tally smb_find_open(SmbCall *call)
{
    Smb *smb = call->smb;
    const SmbFileId id = smb_get_file_id(call->request, AT_SUBJECT);
    uint64_t key = smb_open_key(call, id);
    bool follows_create = id.persistent == UINT64_MAX;
    const uint64_t *alias = follows_create ? smb_find(&smb->aliases, key) : NULL;
    call->open = smb_find(&smb->opens, alias ? *alias : key);
    if (!call->open && !follows_create && call->status == NT_SUCCESS)
        call->open = adopt_unanswered(call, id);
    if (call->open)
        return call->open->object ? TRANSLATED : call->open->left_out;
    if (call->tree->has_pipes || (call->tree->is_guess && moves_pipe_data(call)))
        return TALLY_SMB_PIPES;
    if (follows_create && call->status == NT_SUCCESS)
        return TALLY_UNREADABLE_CALLS;
    if (follows_create || call->command == SMB_CLOSE)
        return TALLY_SMB_UPKEEP;
    if (call->status != NT_SUCCESS)
        return TALLY_SMB_REFUSED;
    call->open = add_unseen(call, id);
    return TRANSLATED;
}

FileType smb_type_of_open(const SmbCall *call)
{
    return by_path_object(call->smb->by_path, call->open->object)->attributes.type;
}

bool smb_name_open_file(const SmbCall *call, PathCall *made)
{
    const LiveName *chosen = by_path_object(call->smb->by_path, call->open->object)->names;
    for (const LiveName *name = chosen; name; name = name->next)
        if (smb_link_hash(name->folder, name->text) == call->open->name_hash)
            chosen = name;
    if (!chosen)
        return false;
    made->start = chosen->folder;
    made->path = bytes_of("");
    made->record.name = chosen->text;
    made->has_name = true;
    return true;
}

Tally smb_remove_open_file(const SmbCall *call, Status status)
{
    bool is_folder = smb_type_of_open(call) == TYPE_FOLDER;
    PathCall made = {
        {.op = is_folder || status == NFSERR_NOTEMPTY ? OP_RMDIR : OP_REMOVE, .status = status}};
    return smb_name_open_file(call, &made) ? smb_emit(call, &made, NULL) : TALLY_SMB_UPKEEP;
}

void smb_set_doomed(Smb *smb, const SmbOpen *open, bool doomed)
{
    uint64_t *name_hash =
        doomed ? smb_get(&smb->doomed, open->object, NULL) : smb_find(&smb->doomed, open->object);
    if (doomed)
        *name_hash = open->name_hash;
    else if (name_hash)
        table_remove(&smb->doomed, name_hash);
}

/* A file goes with its last close, and one of several links with its own. A folder that holds
 * something stays, and nobody is told. */
static Tally delete_if_due(const SmbCall *call)
{
    const SmbOpen *open = call->open;
    const LiveObject *object = by_path_object(call->smb->by_path, open->object);
    if (call->status == NT_DIRECTORY_NOT_EMPTY || (open->deletes && object->children > 0))
        return smb_remove_open_file(call, NFSERR_NOTEMPTY);
    if (open->deletes)
        smb_set_doomed(call->smb, open, true);
    const uint64_t *name_hash = smb_find(&call->smb->doomed, open->object);
    if (!name_hash || call->status != NT_SUCCESS ||
        !(object->attributes.links > 1 ? *name_hash == open->name_hash : object->holds == 1))
        return TALLY_SMB_UPKEEP;
    smb_set_doomed(call->smb, open, false);
    return smb_remove_open_file(call, NFS_OK);
}

static Tally close_open(const SmbCall *call, Attributes seen)
{
    SmbOpen *open = call->open;
    Tally tally = open->object ? TALLY_SMB_UPKEEP : open->left_out;
    if (open->object && (open->state || seen.known))
        tally = smb_emit_on_file(
            call,
            (Record){.op = open->state ? OP_CLOSE : OP_GETATTR, .compound.state = open->state},
            &(Reply){.object = seen});
    if (open->object && delete_if_due(call) == TRANSLATED)
        tally = TRANSLATED;
    forget(call->smb, open);
    return tally;
}

Tally smb_close_file(SmbCall *call)
{
    enum { HAS_ATTRIBUTES = 1 };
    /* Some servers set the flag and leave the attributes zero, as for a file that they delete. */
    bool shows =
        (smb_get16(call->results, 2) & HAS_ATTRIBUTES) && smb_get64(call->results, 24) != 0;
    return close_open(call,
                      shows ? smb_get_attributes(smb_from(call->results, 8)) : (Attributes){0});
}

void smb_close_all(const SmbCall *call, uint64_t key)
{
    SmbCall closing = *call;
    closing.session =
        smb_find(&call->smb->sessions, key == call->tree_key ? call->session_key : key);
    for (SmbOpen *next = table_first(&call->smb->opens);
         closing.session && closing.session->opens > 0 && (closing.open = next);) {
        next = table_next(next);
        if (closing.open->session == key || closing.open->tree == key)
            close_open(&closing, (Attributes){0});
    }
}
