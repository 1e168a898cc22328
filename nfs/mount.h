/* The MOUNT program (RFC 1813, appendix I). */
#pragma once

#include "nfs/nfs3.h"
#include "rpc/xdr_cursor.h"

enum { MOUNT_VERSION = 3, MOUNT_PATH_LIMIT = 1024, MOUNT_V2_HANDLE_SIZE = 32 };
enum {
    MOUNT_PROCEDURE_NULL,
    MOUNT_PROCEDURE_MNT,
    MOUNT_PROCEDURE_DUMP,
    MOUNT_PROCEDURE_UMNT,
    MOUNT_PROCEDURE_UMNTALL,
    MOUNT_PROCEDURE_EXPORT,
};

/* The argument of MNT. */
static inline bool mount_get_path(XdrIn *in, Bytes *path)
{
    *path = xdr_get_opaque(in, MOUNT_PATH_LIMIT);
    return !in->failed;
}

/* The result of MNT in version 1, 2 or 3; false if it was refused. */
static inline bool mount_get_handle(XdrIn *in, uint32_t version, Bytes *handle)
{
    if (xdr_get32(in) != NFS_OK)
        return false;
    *handle = version < 3 ? xdr_get_fixed(in, MOUNT_V2_HANDLE_SIZE)
                          : xdr_get_opaque(in, NFS3_HANDLE_LIMIT);
    return !in->failed;
}
