/* LOOKUP, READDIR and READDIRPLUS. */
#include "tools/server/procedures/permission.h"

enum { LEAST_LISTING_LIMIT = 4096 }; /* holds any entry, however small the transfer limit is */

Status procedure_lookup(ServerRequest *request)
{
    Status status = permission_for_name(request, request->object, request->call.name, MAY_EXECUTE);
    if (status != NFS_OK)
        return status;
    const Inode *node = store_look_up(request->object, request->call.name);
    if (!node)
        return NFSERR_NOENT;
    request_found(request, node);
    if (node->attributes.type == TYPE_FILE && request_wrongs(request, node, FAULT_WRONG_SIZE))
        request->reply.subject.size++;
    return NFS_OK;
}

/* NULL at the end. */
static const Inode *advance(ListCursor *cursor, Inode *folder, Bytes *name)
{
    if (cursor->cookie < COOKIE_OF_DOT_DOT) {
        *name = bytes_of(++cursor->cookie == COOKIE_OF_DOT ? "." : "..");
        return store_look_up(folder, *name);
    }
    while (cursor->position < folder->folder.places_used) {
        const FolderPlace *place = &folder->folder.places[cursor->position++];
        if (place->entry) {
            cursor->cookie = place->cookie;
            *name = folder_entry_name(place->entry);
            return place->entry->node;
        }
    }
    return NULL;
}

static bool next_entry(Listing *listing, ListedName *entry)
{
    ServerRequest *request = listing->context;
    const Inode *node = advance(&request->cursor, request->object, &entry->name);
    if (!node)
        return false;
    entry->cookie = request->cursor.cookie;
    if (request->cursor.with_attributes) {
        request->handle = store_handle(&request->export->store, node);
        entry->handle = KEY_OF(request->handle);
        entry->attributes = node->attributes;
    } else {
        entry->handle = (Bytes){0};
        entry->attributes.known = HAS_FILEID;
        entry->attributes.fileid = node->attributes.fileid;
    }
    return true;
}

Status procedure_list(ServerRequest *request)
{
    const Inode *folder = request->object;
    Status status =
        node_is_folder(folder) ? permission_check(request, folder, MAY_READ) : NFSERR_NOTDIR;
    if (status != NFS_OK)
        return status;
    request->cursor = (ListCursor){
        .cookie = request->wire.cookie,
        .position = folder_seek(&folder->folder, request->wire.cookie),
        .with_attributes = request->call.op == OP_READDIRPLUS &&
                           permission_check(request, folder, MAY_EXECUTE) == NFS_OK,
    };
    request->call.length = MIN(request->call.length, MAX(request->io_limit, LEAST_LISTING_LIMIT));
    request->reply.listing = (Listing){.next = next_entry, .context = request};
    return NFS_OK;
}
