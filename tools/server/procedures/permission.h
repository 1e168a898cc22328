/* Who may do what, by the rules of the Linux kernel's server. */
#pragma once

#include <sys/stat.h>

#include "tools/server/procedures/request.h"

enum { MAY_EXECUTE = 1, MAY_WRITE = 2, MAY_READ = 4 };

static inline bool permission_is_root(const ServerRequest *request)
{
    return request->who.uid == 0 || request->unchecked;
}

static inline bool permission_owns(const ServerRequest *request, const Inode *node)
{
    return permission_is_root(request) || request->who.uid == node->attributes.uid;
}

/* Root counts as a member of every group. */
bool permission_in_group(const ServerRequest *request, uint32_t gid);
/* By mode bits: OK, ROFS or ACCES. */
Status permission_check(const ServerRequest *request, const Inode *node, uint32_t wanted);
/* For a regular file's data. Its owner always may, since the client checked when it opened it. */
Status permission_for_data(const ServerRequest *request, const Inode *node, uint32_t wanted);
/* For a folder and a name in it. Lets "." and ".." pass. */
Status permission_for_name(const ServerRequest *request, const Inode *folder, Bytes name,
                           uint32_t wanted);
/* Whether a sticky folder lets this user take a name from this node. */
bool permission_to_unlink(const ServerRequest *request, const Inode *folder, const Inode *node);
/* Which of the ACCESS3 bits are granted. */
uint32_t permission_access_bits(const ServerRequest *request, const Inode *node);
/* After a write or a change of owner. */
void permission_drop_privileges(Inode *node);
