/* SETATTR, and the attributes that come with a new object. */
#include "tools/server/procedures/permission.h"

enum { SET_TIMES = SET_ATIME | SET_MTIME, SET_TIMES_NOW = SET_ATIME_NOW | SET_MTIME_NOW };

static bool may_change_owners(const ServerRequest *request, const Inode *node, const Settings *set)
{
    const Attributes *now = &node->attributes;
    if ((set->which & SET_UID) && set->uid != now->uid && !permission_is_root(request))
        return false;
    return !(set->which & SET_GID) || set->gid == now->gid ||
           permission_in_group(request, set->gid);
}

static Status check_settings(const ServerRequest *request, const Inode *node, const Settings *set)
{
    if (set->which & SET_SIZE) {
        Status status = permission_for_data(request, node, MAY_WRITE);
        if (status != NFS_OK || set->size > INT64_MAX)
            return status != NFS_OK ? status : NFSERR_FBIG;
    }
    if (request->export->read_only)
        return NFSERR_ROFS;
    if (permission_owns(request, node))
        return may_change_owners(request, node, set) ? NFS_OK : NFSERR_PERM;
    if (set->which & (SET_MODE | SET_UID | SET_GID | SET_TIMES))
        return NFSERR_PERM;
    return set->which & SET_TIMES_NOW ? permission_check(request, node, MAY_WRITE) : NFS_OK;
}

static void impose_size(ServerRequest *request, Inode *node, uint64_t size)
{
    if (size < node->attributes.size)
        content_cut(&node->content, &request->export->store.space, size);
    node->attributes.size = size;
    node->attributes.used = node->content.pages * DATA_PAGE_SIZE;
    node->attributes.mtime = node->attributes.ctime;
}

static void impose_owners_and_mode(const ServerRequest *request, Inode *node, const Settings *set)
{
    Attributes *attributes = &node->attributes;
    if (set->which & SET_UID)
        attributes->uid = set->uid;
    if (set->which & SET_GID)
        attributes->gid = set->gid;
    if ((set->which & SET_MODE) && attributes->type != TYPE_SYMLINK) {
        attributes->mode = set->mode;
        if (!permission_in_group(request, attributes->gid))
            attributes->mode &= ~(uint32_t)S_ISGID;
    }
}

void settings_impose(ServerRequest *request, Inode *node, const Settings *set)
{
    Attributes *attributes = &node->attributes;
    attributes->ctime = store_stamp(&request->export->store);
    if (set->which & SET_SIZE)
        impose_size(request, node, set->size);
    impose_owners_and_mode(request, node, set);
    if (set->which & (SET_ATIME | SET_ATIME_NOW))
        attributes->atime = set->which & SET_ATIME ? set->atime : attributes->ctime;
    if (set->which & (SET_MTIME | SET_MTIME_NOW))
        attributes->mtime = set->which & SET_MTIME ? set->mtime : attributes->ctime;
}

Status settings_apply(ServerRequest *request, Inode *node, const Settings *set)
{
    Status status = check_settings(request, node, set);
    if (status != NFS_OK || set->which == 0)
        return status;
    settings_impose(request, node, set);
    if ((set->which & (SET_UID | SET_GID)) && !node_is_folder(node))
        permission_drop_privileges(node);
    return NFS_OK;
}

Status procedure_setattr(ServerRequest *request)
{
    if ((request->call.flags & RECORD_GUARDED) &&
        request->wire.guard != request->object->attributes.ctime)
        return NFSERR_NOT_SYNC;
    Settings set = request->call.set;
    if ((set.which & SET_MODE) && request_wrongs(request, request->object, FAULT_LOST_CHMOD))
        set.mode = request->object->attributes.mode;
    if ((set.which & SET_UID) && request_wrongs(request, request->object, FAULT_LOST_CHOWN))
        set.uid = request->object->attributes.uid;
    return settings_apply(request, request->object, &set);
}
