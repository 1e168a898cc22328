/* Servers, sessions, users and shares. What began before the capture is made up at its first use.
 */
#include "base/hash.h"
#include "preprocess/decode/smb2/call.h"

enum { FIRST_UID = 4000001 };

/* Under these keys, a site's first share is listed again, and once more until its name is seen. */
enum { FIRST_SHARE = 1, UNNAMED_SHARE };

static SmbServer *server_of(const SmbCall *call, bool *added)
{
    SmbServer *server = smb_get(&call->smb->servers, call->pair->server, added);
    if (*added)
        *server = (SmbServer){call->pair->server, VERSION_SMB2};
    return server;
}

static Version version_of(uint16_t dialect)
{
    static const uint16_t dialects[] = {[VERSION_SMB2_0_2] = 0x202,
                                        [VERSION_SMB2_1] = 0x210,
                                        [VERSION_SMB3_0] = 0x300,
                                        [VERSION_SMB3_0_2] = 0x302,
                                        [VERSION_SMB3_1_1] = 0x311};
    for (Version version = VERSION_SMB2_0_2; version <= VERSION_SMB3_1_1; version++)
        if (dialects[version] == dialect)
            return version;
    return VERSION_SMB2;
}

Tally smb_negotiate(SmbCall *call)
{
    const Bytes guid = smb_span(call->results, 8, 16);
    if (!guid.data)
        return TALLY_SMB_UPKEEP;
    bool is_new_address;
    bool is_new_site;
    SmbServer *server = server_of(call, &is_new_address);
    uint64_t *site = smb_get(&call->smb->sites, hash_bytes(guid, 0), &is_new_site);
    if (is_new_site)
        *site = server->site;
    else if (is_new_address && (smb_get64(guid, 0) || smb_get64(guid, 8)))
        server->site = *site;
    server->dialect = version_of(smb_get16(call->results, 4));
    *(Version *)smb_get(&call->smb->dialects, call->pair->channel, NULL) = server->dialect;
    return TALLY_SMB_UPKEEP;
}

static uint32_t uid_of(Smb *smb, uint64_t user)
{
    bool added;
    uint32_t *uid = smb_get(&smb->users, user, &added);
    if (added)
        *uid = FIRST_UID + smb->users_seen++;
    return *uid;
}

void smb_find_session(SmbCall *call)
{
    Smb *smb = call->smb;
    bool added;
    const SmbServer *server = server_of(call, &added);
    bool logs_on = call->command == SMB_SESSION_SETUP && call->answered;
    call->site = server->site;
    call->session_key =
        hash_pair(call->site, smb_get64(logs_on ? call->reply : call->request, AT_SESSION_ID));
    call->tree_key = hash_pair(call->session_key, smb_get32(call->request, AT_TREE_ID));
    call->session = smb_get(&smb->sessions, call->session_key, &added);
    if (added) {
        const Version *dialect = smb_find(&smb->dialects, call->pair->channel);
        *call->session = (SmbSession){call->pair->client, 0, dialect ? *dialect : VERSION_SMB2};
    }
    if (call->command == SMB_SESSION_SETUP || call->command == SMB_TREE_CONNECT)
        return;
    if (call->session->uid == 0) /* Kerberos hides the name */
        call->session->uid = uid_of(smb, call->session_key);
    call->tree = smb_get(&smb->trees, call->tree_key, &added);
    call->tree->is_guess |= added;
}

Tally smb_session_setup(SmbCall *call)
{
    enum { BINDS_CHANNEL = 1 };
    uint64_t user = smb_get64(call->request, AT_SUBJECT);
    if (call->status != NT_SUCCESS || (smb_get8(call->arguments, 2) & BINDS_CHANNEL))
        return TALLY_SMB_UPKEEP;
    const Version *dialect = smb_find(&call->smb->dialects, call->pair->channel);
    call->session->client = call->pair->client;
    call->session->dialect = dialect ? *dialect : call->session->dialect;
    if (user)
        call->session->uid = uid_of(call->smb, user);
    uint64_t previous = hash_pair(call->site, smb_get64(call->arguments, 16));
    if (previous != call->session_key)
        smb_close_all(call, previous);
    return TALLY_SMB_UPKEEP;
}

static ObjectId *share_at(const SmbCall *call, uint64_t name_hash)
{
    return smb_get(&call->smb->shares, hash_pair(call->site, name_hash), NULL);
}

/* Where the TREE_CONNECT was not captured, all such trees of a server are taken for its first
 * share. */
ObjectId smb_share_top(const SmbCall *call)
{
    if (call->tree->top)
        return call->tree->top;
    ObjectId top = *share_at(call, FIRST_SHARE);
    if (!top) {
        top = by_path_add_folder(call->smb->by_path, call->pair->server, bytes_of("/unseen-share"));
        *share_at(call, FIRST_SHARE) = top;
        *share_at(call, UNNAMED_SHARE) = top;
    }
    return call->tree->top = top;
}

static ObjectId top_of_named(const SmbCall *call, Bytes path, uint64_t name_hash)
{
    ObjectId top = *share_at(call, name_hash);
    if (top)
        return top;
    top = *share_at(call, UNNAMED_SHARE);
    *share_at(call, UNNAMED_SHARE) = NO_OBJECT;
    top = top ? top : by_path_add_folder(call->smb->by_path, call->pair->server, path);
    if (!*share_at(call, FIRST_SHARE))
        *share_at(call, FIRST_SHARE) = top;
    return *share_at(call, name_hash) = top;
}

Tally smb_tree_connect(SmbCall *call)
{
    enum { DISK_SHARE = 1 };
    if (!call->results.data)
        return TALLY_SMB_UPKEEP;
    SmbPath room;
    const Bytes path = smb_path(
        call->smb,
        smb_span(call->request, smb_get16(call->arguments, 4), smb_get16(call->arguments, 6)),
        &room);
    const uint8_t *slash = path.size > 0 ? memrchr(path.data, '/', path.size) : NULL;
    SmbTree tree = {.has_pipes = smb_get8(call->results, 2) != DISK_SHARE, .is_guess = !slash};
    if (slash && !tree.has_pipes) {
        const Bytes share = smb_from(path, (size_t)(slash - path.data));
        tree.share_hash = smb_hash_name(smb_from(share, 1), 0);
        tree.top = top_of_named(call, share, tree.share_hash);
    }
    uint64_t key = hash_pair(call->session_key, smb_get32(call->reply, AT_TREE_ID));
    *(SmbTree *)smb_get(&call->smb->trees, key, NULL) = tree;
    return TALLY_SMB_UPKEEP;
}

Tally smb_disconnect(SmbCall *call)
{
    bool logs_off = call->command == SMB_LOGOFF;
    if (call->status != NT_SUCCESS)
        return TALLY_SMB_UPKEEP;
    smb_close_all(call, logs_off ? call->session_key : call->tree_key);
    table_remove(&call->smb->trees, call->tree);
    if (logs_off)
        table_remove(&call->smb->sessions, call->session);
    return TALLY_SMB_UPKEEP;
}
