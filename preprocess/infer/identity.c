#include "preprocess/infer/identity.h"

#include "nfs/nfs4.h"

/* A handle this long holds a UUID or a generation number, so two servers do not share it by
 * chance. A shorter one can be just "the top of file system 0". */
enum { UNIQUE_HANDLE_SIZE = 16 };

typedef struct Sweep {
    Identities *identities;
    const Tree *tree;
} Sweep;

void identity_free(Identities *identities)
{
    slab_free(&identities->slab);
    index_free(&identities->handles);
    index_free(&identities->inodes);
    ARRAY_FREE(&identities->same_server);
}

static bool keep_handle(void *context, SlabRef ref)
{
    const Sweep *sweep = context;
    Handle *handle = slab_at(&sweep->identities->slab, ref);
    bool kept = handle->in_use || handle->is_mounted ||
                (handle->object && !tree_node(sweep->tree, handle->object)->is_retired);
    handle->in_use = false;
    if (!kept)
        slab_give_back(&sweep->identities->slab, ref, sizeof *handle);
    return kept;
}

static bool keep_inode(void *context, ObjectId id)
{
    return !tree_node(((const Sweep *)context)->tree, id)->is_retired;
}

void identity_sweep(Identities *identities, const Tree *tree)
{
    index_sift(&identities->handles, keep_handle, &(Sweep){identities, tree});
    index_sift(&identities->inodes, keep_inode, &(Sweep){identities, tree});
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
    bool is_local = made_up || bytes.size < UNIQUE_HANDLE_SIZE;
    Fingerprint print = hash_fingerprint(bytes, is_local ? 1 + server_of(identities, server) : 0);
    INDEX_EACH(cell, &identities->handles, (uint32_t)print.low) {
        Handle *handle = slab_at(&identities->slab, cell->item);
        if (handle->fingerprint != print.high)
            continue;
        if (handle->server != server)
            join_servers(identities, handle->server, server);
        handle->in_use = true;
        return handle;
    }
    SlabRef ref = slab_take(&identities->slab, sizeof(Handle));
    index_add(&identities->handles, (uint32_t)print.low, ref);
    Handle *handle = slab_at(&identities->slab, ref);
    *handle = (Handle){print.high, .serial = ref, server, .made_up = made_up, .in_use = true};
    return handle;
}

/* A hash of the site, the fsid and the fileid; 0 if they are not known. */
static uint64_t inode_of(Identities *identities, const Handle *handle, const Attributes *attributes)
{
    if (!(attributes->known & HAS_FSID) || !(attributes->known & HAS_FILEID) || !attributes->fileid)
        return 0;
    return hash_pair(hash_pair(server_of(identities, handle->server), attributes->fsid),
                     attributes->fileid);
}

static IndexCell *find_inode(const Identities *identities, const Tree *tree, uint64_t inode)
{
    INDEX_EACH(cell, &identities->inodes, (uint32_t)inode)
        if (inode && tree_node(tree, cell->item)->inode == inode)
            return cell;
    return NULL;
}

/* An inode leads to the last object that had it. */
static void bind_inode(Identities *identities, Tree *tree, ObjectId id, uint64_t inode)
{
    IndexCell *cell = find_inode(identities, tree, tree_node(tree, id)->inode);
    if (cell && cell->item == id)
        index_remove(&identities->inodes, cell);
    cell = find_inode(identities, tree, inode);
    if (cell)
        cell->item = id;
    else
        index_add(&identities->inodes, (uint32_t)inode, id);
    tree_edit_node(tree, id)->inode = inode;
}

void identity_bind(Identities *identities, Tree *tree, Handle *handle, ObjectId id,
                   const Attributes *attributes)
{
    if (!handle)
        return;
    TREE_EDIT(tree, handle)->object = id;
    if (!tree_node(tree, id)->has_real_handle) {
        Node *node = tree_edit_node(tree, id);
        node->handle = handle->serial;
        node->has_real_handle = !handle->made_up;
    }
    uint64_t inode = tree->trials == 0 ? inode_of(identities, handle, attributes) : 0;
    if (inode)
        bind_inode(identities, tree, id, inode);
}

ObjectId identity_twin(Identities *identities, const Tree *tree, const Handle *handle,
                       const Attributes *attributes)
{
    const IndexCell *cell = find_inode(identities, tree, inode_of(identities, handle, attributes));
    if (!cell || !tree_is_alive(tree, cell->item))
        return NO_OBJECT;
    bool other_type =
        (attributes->known & HAS_TYPE) && attributes->type != tree_node(tree, cell->item)->type;
    return other_type ? NO_OBJECT : cell->item;
}
