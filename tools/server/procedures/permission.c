#include "tools/server/procedures/permission.h"

enum {
    ACCESS_READ = 1,
    ACCESS_LOOKUP = 2,
    ACCESS_MODIFY = 4,
    ACCESS_EXTEND = 8,
    ACCESS_DELETE = 16,
    ACCESS_EXECUTE = 32,
};

bool permission_in_group(const ServerRequest *request, uint32_t gid)
{
    const Credential *who = &request->who;
    bool member = permission_is_root(request) || who->gid == gid;
    for (uint32_t i = 0; i < who->group_count; i++)
        member |= who->groups[i] == gid;
    return member;
}

static uint32_t granted_by_mode(const ServerRequest *request, const Inode *node)
{
    uint32_t mode = node->attributes.mode;
    if (permission_is_root(request)) {
        bool executable = node_is_folder(node) || (mode & (S_IXUSR | S_IXGRP | S_IXOTH));
        return MAY_READ | MAY_WRITE | (executable ? MAY_EXECUTE : 0);
    }
    if (request->who.uid == node->attributes.uid)
        return mode >> 6 & 7;
    return (permission_in_group(request, node->attributes.gid) ? mode >> 3 : mode) & 7;
}

Status permission_check(const ServerRequest *request, const Inode *node, uint32_t wanted)
{
    if ((wanted & MAY_WRITE) && request->export->read_only)
        return NFSERR_ROFS;
    return wanted & ~granted_by_mode(request, node) ? NFSERR_ACCES : NFS_OK;
}

Status permission_for_data(const ServerRequest *request, const Inode *node, uint32_t wanted)
{
    if (node->attributes.type != TYPE_FILE)
        return node_is_folder(node) ? NFSERR_ISDIR : NFSERR_INVAL;
    Status status = permission_check(request, node, wanted);
    if (status != NFSERR_ACCES || permission_owns(request, node))
        return status == NFSERR_ACCES ? NFS_OK : status;
    /* A client has to read a program in order to run it. */
    return wanted == MAY_READ ? permission_check(request, node, MAY_EXECUTE) : status;
}

Status permission_for_name(const ServerRequest *request, const Inode *folder, Bytes name,
                           uint32_t wanted)
{
    if (!node_is_folder(folder))
        return NFSERR_NOTDIR;
    Status status = permission_check(request, folder, wanted | MAY_EXECUTE);
    if (status != NFS_OK)
        return status;
    if (name.size > NFS3_USUAL_NAME_LIMIT)
        return NFSERR_NAMETOOLONG;
    return name_is_plain(name) || name_is_dots(name) ? NFS_OK : NFSERR_ACCES;
}

bool permission_to_unlink(const ServerRequest *request, const Inode *folder, const Inode *node)
{
    return !(folder->attributes.mode & S_ISVTX) || permission_owns(request, folder) ||
           permission_owns(request, node);
}

uint32_t permission_access_bits(const ServerRequest *request, const Inode *node)
{
    uint32_t may = granted_by_mode(request, node);
    bool writes = (may & MAY_WRITE) && !request->export->read_only;
    uint32_t bits = may & MAY_READ ? ACCESS_READ : 0;
    if (!node_is_folder(node))
        return bits | (may & MAY_EXECUTE ? ACCESS_EXECUTE : 0) |
               (writes ? ACCESS_MODIFY | ACCESS_EXTEND : 0);
    if (may & MAY_EXECUTE)
        bits |= ACCESS_LOOKUP | (writes ? ACCESS_MODIFY | ACCESS_EXTEND | ACCESS_DELETE : 0);
    return bits;
}

void permission_drop_privileges(Inode *node)
{
    uint32_t *mode = &node->attributes.mode;
    /* Without group execution, the set-group-ID bit asks for mandatory locking instead. */
    *mode &= ~(uint32_t)(S_ISUID | (*mode & S_IXGRP ? S_ISGID : 0));
}
