#include "preprocess/infer/identity.h"

#include "nfs/nfs4.h"

/* A handle this long holds a UUID or a generation number, so two servers do not share it by
 * chance. A shorter one can be just "the top of file system 0". */
enum { UNIQUE_HANDLE_SIZE = 16 };

typedef struct InodeKey {
    uint64_t site;
    uint64_t fsid;
    uint64_t fileid;
} InodeKey;

void identity_init(Identities *identities)
{
    *identities = (Identities){.handles = TABLE_OF(Handle), .inodes = TABLE_OF(ObjectId)};
}

void identity_free(Identities *identities)
{
    table_free(&identities->handles);
    table_free(&identities->inodes);
    ARRAY_FREE(&identities->same_server);
}

static uint32_t server_of(Identities *identities, uint32_t server)
{
    for (uint32_t next = (uint32_t)identities->same_server.count; next <= server; next++)
        ARRAY_PUSH(&identities->same_server, next);
    while (identities->same_server.items[server] != server)
        server = identities->same_server.items[server];
    return server;
}

static void join_servers(Identities *identities, uint32_t a, uint32_t b)
{
    a = server_of(identities, a);
    b = server_of(identities, b);
    identities->same_server.items[MAX(a, b)] = MIN(a, b);
}

Handle *identity_handle(Identities *identities, uint32_t server, Bytes bytes)
{
    if (bytes.size == 0 || bytes.size > HANDLE_LIMIT)
        return NULL;
    bool made_up = nfs4_handle_is_made_up(bytes);
    /* The key for one site's handle is longer than any handle, and so never equal to one. */
    uint8_t local[HANDLE_LIMIT + 1 + sizeof server];
    if (made_up || bytes.size < UNIQUE_HANDLE_SIZE) {
        uint32_t site = server_of(identities, server);
        memset(local, 0, sizeof local);
        bytes_copy(local, bytes);
        local[HANDLE_LIMIT] = (uint8_t)bytes.size;
        memcpy(local + HANDLE_LIMIT + 1, &site, sizeof site);
        bytes = KEY_OF(local);
    }
    bool added;
    Handle *handle = table_get(&identities->handles, bytes, &added);
    if (added)
        *handle = (Handle){.serial = (uint32_t)table_count(&identities->handles),
                           .server = server,
                           .made_up = made_up};
    else if (handle->server != server)
        join_servers(identities, handle->server, server);
    return handle;
}

static bool inode_key(Identities *identities, const Handle *handle, const Attributes *attributes,
                      InodeKey *key)
{
    if (!(attributes->known & HAS_FSID) || !(attributes->known & HAS_FILEID))
        return false;
    *key = (InodeKey){server_of(identities, handle->server), attributes->fsid, attributes->fileid};
    return key->fileid != 0;
}

void identity_bind(Identities *identities, Tree *tree, Handle *handle, ObjectId id,
                   const Attributes *attributes)
{
    if (!handle)
        return;
    TREE_EDIT(tree, handle)->object = id;
    const Handle *own = tree_node(tree, id)->handle;
    if (!own || own->made_up)
        tree_edit_node(tree, id)->handle = handle;
    InodeKey key;
    if (inode_key(identities, handle, attributes, &key)) {
        ObjectId *inode = table_get(&identities->inodes, KEY_OF(key), NULL);
        *TREE_EDIT(tree, inode) = id;
    }
}

ObjectId identity_twin(Identities *identities, const Tree *tree, const Handle *handle,
                       const Attributes *attributes)
{
    InodeKey key;
    if (!inode_key(identities, handle, attributes, &key))
        return NO_OBJECT;
    const ObjectId *id = table_find(&identities->inodes, KEY_OF(key));
    if (!id || *id == NO_OBJECT || !tree_is_alive(tree, *id))
        return NO_OBJECT;
    bool other_type =
        (attributes->known & HAS_TYPE) && attributes->type != tree_node(tree, *id)->type;
    return other_type ? NO_OBJECT : *id;
}
