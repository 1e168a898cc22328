/* Who may do what, by the rules of the Linux kernel's server. */
#pragma once

#include <sys/stat.h>

#include "tools/server/procedures/request.h"

enum { MAY_EXECUTE = 1, MAY_WRITE = 2, MAY_READ = 4 };

static inline bool permission_is_root(const Request *request)
{
    return request->who.uid == 0;
}

static inline bool permission_owns(const Request *request, const Node *node)
{
    return permission_is_root(request) || request->who.uid == node->attributes.uid;
}

/* Root counts as a member of every group. */
bool permission_in_group(const Request *request, uint32_t gid);
/* By mode bits: OK, ROFS or ACCES. */
Status permission_check(const Request *request, const Node *node, uint32_t wanted);
/* For a regular file's data. Its owner always may, since the client checked when it opened it. */
Status permission_for_data(const Request *request, const Node *node, uint32_t wanted);
/* For a folder and a name in it. Lets "." and ".." pass. */
Status permission_for_name(const Request *request, const Node *folder, Bytes name, uint32_t wanted);
/* Whether a sticky folder lets this user take a name from this node. */
bool permission_to_unlink(const Request *request, const Node *folder, const Node *node);
/* Which of the ACCESS3 bits are granted. */
uint32_t permission_access_bits(const Request *request, const Node *node);
/* After a write or a change of owner. */
void permission_drop_privileges(Node *node);
