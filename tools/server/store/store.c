#include "tools/server/store/store.h"

#include "base/random.h"

enum { ROOT_MODE = 0777 };

bool store_open(Store *store, uint64_t capacity, Error *error)
{
    *store = (Store){
        .nodes = SPARSE_OF(Inode), .instance = (uint32_t)random_unique(), .now = clock_wall()};
    if (!space_open(&store->space, capacity, error))
        return false;
    store->root = store_make(store, TYPE_FOLDER);
    store->root->parent = store->root;
    store->root->attributes.mode = ROOT_MODE;
    store->root->attributes.links = 2;
    return true;
}

void store_close(Store *store)
{
    for (uint32_t index = 0; index < store->nodes_made; index++) {
        Inode *node = sparse_at(&store->nodes, index);
        if (node->attributes.fileid != 0)
            store_discard(store, node);
    }
    sparse_free(&store->nodes);
    space_close(&store->space);
}

Inode *store_make(Store *store, FileType type)
{
    Inode *node = store->free_nodes;
    if (node) {
        store->free_nodes = node->next_free;
    } else {
        node = sparse_at(&store->nodes, store->nodes_made);
        node->index = store->nodes_made++;
    }
    Nanos now = store_stamp(store);
    uint64_t size = type == TYPE_FOLDER ? DATA_PAGE_SIZE : 0;
    node->attributes = (Attributes){.known = HAS_ALL,
                                    .type = type,
                                    .size = size,
                                    .used = size,
                                    .fsid = store->instance,
                                    .fileid = ++store->last_fileid,
                                    .atime = now,
                                    .mtime = now,
                                    .ctime = now};
    if (type == TYPE_FOLDER)
        node->folder = (StoredFolder){0};
    else
        node->content = (FileContent){0};
    store->live_nodes++;
    store->space.used += sizeof *node;
    return node;
}

void store_discard(Store *store, Inode *node)
{
    if (node_is_folder(node))
        folder_free(&node->folder);
    else
        content_cut(&node->content, &store->space, 0);
    node->attributes.fileid = 0;
    node->next_free = store->free_nodes;
    store->free_nodes = node;
    store->live_nodes--;
    store->space.used -= sizeof *node;
}

InodeHandle store_handle(const Store *store, const Inode *node)
{
    return (InodeHandle){store->instance, node->index, node->attributes.fileid};
}

Status store_resolve(const Store *store, Bytes handle, Inode **node)
{
    InodeHandle parts;
    if (handle.size != sizeof parts)
        return NFSERR_BADHANDLE;
    memcpy(&parts, handle.data, sizeof parts);
    Inode *found = sparse_find(&store->nodes, parts.index);
    if (parts.instance != store->instance || !found || parts.fileid == 0 ||
        found->attributes.fileid != parts.fileid)
        return NFSERR_STALE;
    *node = found;
    return NFS_OK;
}

Inode *store_look_up(Inode *folder, Bytes name)
{
    if (name_is_dots(name))
        return name.size == 1 ? folder : folder->parent;
    const FolderEntry *entry = folder_find(&folder->folder, name);
    return entry ? entry->node : NULL;
}
