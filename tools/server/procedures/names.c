/* The procedures that add, move and remove names. Where several errors apply, the order of the
 * checks is the Linux kernel's. */
#include "nfs/nfs3_types.h"
#include "tools/server/procedures/permission.h"

#define BOOKKEEPING_PREFIX ".nfsplay"

enum { SYMLINK_MODE = 0777, VERIFIER_HALF = 0x7fffffff };

static bool has_room(const ServerRequest *request, uint64_t bytes)
{
    return space_left(&request->export->store.space) >= bytes;
}

/* The node's side of gaining a name. */
static void count_name(Store *store, Inode *folder, Bytes name, Inode *node)
{
    node->attributes.links++;
    node->attributes.ctime = store_stamp(store);
    node->bookkeeping = bytes_start_with(name, bytes_of(BOOKKEEPING_PREFIX));
    if (node_is_folder(node)) {
        node->parent = folder;
        folder->attributes.links++;
    }
    store_mark_modified(store, folder);
}

/* The node's side of losing one. A folder's own "." is a link that keeps nothing alive. */
static void discount_name(Store *store, Inode *folder, Inode *node)
{
    node->attributes.links--;
    node->attributes.ctime = store_stamp(store);
    if (node_is_folder(node))
        folder->attributes.links--;
    if (node->attributes.links == (node_is_folder(node) ? 1 : 0))
        store_discard(store, node);
    store_mark_modified(store, folder);
}

static void add_name(Store *store, Inode *folder, Bytes name, Inode *node)
{
    folder_add(&folder->folder, &store->space, name, node);
    count_name(store, folder, name, node);
}

static void remove_name(Store *store, Inode *folder, FolderEntry *entry)
{
    Inode *node = entry->node;
    folder_remove(&folder->folder, &store->space, entry);
    discount_name(store, folder, node);
}

static Status check_new_name(const ServerRequest *request)
{
    Status status = permission_for_name(request, request->object, request->call.name, MAY_WRITE);
    return status == NFS_OK && store_look_up(request->object, request->call.name) ? NFSERR_EXIST
                                                                                  : status;
}

static void give_first_attributes(ServerRequest *request, Inode *node, Settings set)
{
    const Attributes *folder = &request->object->attributes;
    Attributes *attributes = &node->attributes;
    attributes->uid = request->who.uid;
    attributes->gid = folder->mode & S_ISGID ? folder->gid : request->who.gid;
    if (!permission_is_root(request))
        set.which &= ~(uint32_t)(SET_UID | SET_GID);
    if (attributes->type != TYPE_FILE)
        set.which &= ~(uint32_t)SET_SIZE;
    settings_impose(request, node, &set);
    if (attributes->type == TYPE_SYMLINK)
        attributes->mode = SYMLINK_MODE;
    if (attributes->type == TYPE_FOLDER) {
        attributes->links = 1;
        attributes->mode &= ~(uint32_t)(S_ISUID | S_ISGID);
        attributes->mode |= folder->mode & S_ISGID;
    }
}

static Status make_node(ServerRequest *request, FileType type, const Settings *set)
{
    Store *store = &request->export->store;
    const Record *call = &request->call;
    if (set->size > INT64_MAX)
        return NFSERR_FBIG;
    if (!has_room(request, sizeof(Inode) + folder_entry_cost(call->name) +
                               (type == TYPE_SYMLINK ? DATA_PAGE_SIZE : 0)))
        return NFSERR_NOSPC;
    Inode *node = store_make(store, type);
    give_first_attributes(request, node, *set);
    node->attributes.device = call->device;
    if (type == TYPE_SYMLINK)
        node->attributes.size = content_write(&node->content, &store->space, 0, call->link_target);
    add_name(store, request->object, call->name, node);
    return request_found(request, node);
}

/* As on Linux, the verifier stays in the file's times until the client sets them. */
static Settings verifier_as_times(uint64_t verifier)
{
    return (Settings){.which = SET_ATIME | SET_MTIME,
                      .mtime = (Nanos)(verifier >> 32 & VERIFIER_HALF) * SECOND,
                      .atime = (Nanos)(verifier & VERIFIER_HALF) * SECOND};
}

static Status create_again(ServerRequest *request, Inode *file, const Settings *set)
{
    const Attributes *has = &file->attributes;
    if (has->type != TYPE_FILE || request->call.create_mode == CREATE_GUARDED)
        return NFSERR_EXIST;
    Status status = NFS_OK;
    if (request->call.create_mode == CREATE_EXCLUSIVE &&
        (has->mtime != set->mtime || has->atime != set->atime || has->size != 0))
        status = NFSERR_EXIST;
    else if (set->which & SET_SIZE)
        status = settings_apply(request, file, &(Settings){.which = SET_SIZE, .size = set->size});
    return status == NFS_OK ? request_found(request, file) : status;
}

Status procedure_create(ServerRequest *request)
{
    const Record *call = &request->call;
    Status status = permission_for_name(request, request->object, call->name, MAY_EXECUTE);
    if (status != NFS_OK)
        return status;
    Settings set = call->create_mode == CREATE_EXCLUSIVE ? verifier_as_times(request->wire.verifier)
                                                         : call->set;
    Inode *existing = store_look_up(request->object, call->name);
    if (existing)
        return create_again(request, existing, &set);
    status = permission_check(request, request->object, MAY_WRITE);
    return status == NFS_OK ? make_node(request, TYPE_FILE, &set) : status;
}

static Status check_link_target(Bytes target)
{
    if (target.size == 0 || memchr(target.data, '\0', target.size))
        return NFSERR_INVAL;
    return target.size < LINK_TARGET_LIMIT ? NFS_OK : NFSERR_NAMETOOLONG;
}

Status procedure_make(ServerRequest *request)
{
    const Record *call = &request->call;
    FileType type = record_created_type(call);
    if (call->op == OP_MKNOD && !nfs3_is_special(type))
        return NFSERR_BADTYPE;
    Status status = check_new_name(request);
    if (status == NFS_OK && type == TYPE_SYMLINK)
        status = check_link_target(call->link_target);
    if (status == NFS_OK && nfs3_is_device(type) && !permission_is_root(request))
        status = NFSERR_PERM;
    return status == NFS_OK ? make_node(request, type, &call->set) : status;
}

Status procedure_link(ServerRequest *request)
{
    Status status = check_new_name(request);
    if ((status == NFS_OK || status == NFSERR_EXIST) && node_is_folder(request->other))
        return NFSERR_ISDIR;
    if (status != NFS_OK)
        return status;
    if (!has_room(request, folder_entry_cost(request->call.name)))
        return NFSERR_NOSPC;
    add_name(&request->export->store, request->object, request->call.name, request->other);
    return NFS_OK;
}

/* Whether `node` may lose its name to a call that expects a folder there, or expects none. */
static Status check_removal(const ServerRequest *request, const Inode *folder, const Inode *node,
                            bool expects_folder)
{
    if (!permission_to_unlink(request, folder, node))
        return NFSERR_PERM;
    if (node_is_folder(node) != expects_folder)
        return expects_folder ? NFSERR_NOTDIR : NFSERR_ISDIR;
    return expects_folder && node->folder.count > 0 ? NFSERR_NOTEMPTY : NFS_OK;
}

Status procedure_remove(ServerRequest *request)
{
    const Record *call = &request->call;
    Inode *folder = request->object;
    Status status = permission_for_name(request, folder, call->name, MAY_WRITE);
    if (status != NFS_OK || name_is_dots(call->name))
        return status != NFS_OK ? status : NFSERR_ACCES;
    FolderEntry *entry = folder_find(&folder->folder, call->name);
    if (!entry)
        return NFSERR_NOENT;
    status = check_removal(request, folder, entry->node, call->op == OP_RMDIR);
    if (status == NFS_OK &&
        (call->op == OP_RMDIR || !request_wrongs(request, entry->node, FAULT_LOST_REMOVE)))
        remove_name(&request->export->store, folder, entry);
    return status;
}

static bool contains(const Inode *ancestor, const Inode *folder)
{
    if (!node_is_folder(ancestor))
        return false;
    while (folder != ancestor && folder != folder->parent)
        folder = folder->parent;
    return folder == ancestor;
}

static Status check_move(const ServerRequest *request, const Inode *moved, const Inode *replaced)
{
    const Inode *from = request->object;
    const Inode *to = request->other;
    if (from != to && contains(moved, to))
        return NFSERR_INVAL;
    if (from != to && replaced && contains(replaced, from))
        return NFSERR_NOTEMPTY;
    if (!permission_to_unlink(request, from, moved))
        return NFSERR_PERM;
    Status status = replaced ? check_removal(request, to, replaced, node_is_folder(moved)) : NFS_OK;
    if (status == NFS_OK && from != to && node_is_folder(moved))
        status = permission_check(request, moved, MAY_WRITE); /* its ".." changes */
    if (status == NFS_OK && !replaced && request->call.new_name.size > request->call.name.size &&
        !has_room(request, request->call.new_name.size - request->call.name.size))
        status = NFSERR_NOSPC;
    return status;
}

/* A name that is renamed over keeps its entry, so that a listing in progress meets it once. */
static void move(ServerRequest *request, FolderEntry *source, FolderEntry *target)
{
    Store *store = &request->export->store;
    if (target) {
        discount_name(store, request->other, target->node);
        target->node = source->node;
        count_name(store, request->other, request->call.new_name, source->node);
    } else {
        add_name(store, request->other, request->call.new_name, source->node);
    }
    remove_name(store, request->object, source);
}

Status procedure_rename(ServerRequest *request)
{
    const Record *call = &request->call;
    Status status = permission_for_name(request, request->object, call->name, MAY_WRITE);
    if (status == NFS_OK)
        status = permission_for_name(request, request->other, call->new_name, MAY_WRITE);
    if (status != NFS_OK || name_is_dots(call->name) || name_is_dots(call->new_name))
        return status != NFS_OK ? status : NFSERR_PERM;
    FolderEntry *source = folder_find(&request->object->folder, call->name);
    FolderEntry *target = folder_find(&request->other->folder, call->new_name);
    if (!source)
        return NFSERR_NOENT;
    if (target && target->node == source->node)
        return NFS_OK;
    status = check_move(request, source->node, target ? target->node : NULL);
    if (status == NFS_OK)
        move(request, source, target);
    return status;
}
