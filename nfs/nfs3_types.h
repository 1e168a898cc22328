/* The small RFC 1813 types that both calls and replies hold. */
#pragma once

#include "nfs/nfs3.h"
#include "rpc/xdr_cursor.h"

enum { NFS3_FATTR_SIZE = 84, NFS3_MODE_BITS = 07777 };
enum { NFS3_TIME_UNCHANGED, NFS3_TIME_OF_SERVER, NFS3_TIME_OF_CLIENT };

static inline bool nfs3_is_device(uint32_t type)
{
    return type == TYPE_BLOCK || type == TYPE_CHARACTER;
}

/* The types that MKNOD can make. */
static inline bool nfs3_is_special(uint32_t type)
{
    return nfs3_is_device(type) || type == TYPE_SOCKET || type == TYPE_FIFO;
}

static inline bool nfs3_returns_handle(Op op)
{
    return op == OP_LOOKUP || (op >= OP_CREATE && op <= OP_MKNOD);
}

/* Whether the reply has the object's attributes from before the call too. */
static inline bool nfs3_returns_wcc(Op op)
{
    return op == OP_SETATTR || (op >= OP_WRITE && op <= OP_LINK) || op == OP_COMMIT;
}

/* Returns it, as the test of whether the union's other arm follows. */
static inline bool nfs3_put_bool(XdrOut *out, bool value)
{
    xdr_put32(out, value);
    return value;
}

static inline Bytes nfs3_get_fh(XdrIn *in)
{
    return xdr_get_opaque(in, NFS3_HANDLE_LIMIT);
}

static inline Nanos nfs3_get_time(XdrIn *in)
{
    Nanos seconds = xdr_get32(in);
    return seconds * SECOND + xdr_get32(in);
}

/* A time outside 1970 to 2106 becomes the nearest that nfstime3 can hold. */
static inline void nfs3_put_time(XdrOut *out, Nanos time)
{
    const Nanos latest = ((Nanos)UINT32_MAX + 1) * SECOND - 1;
    uint64_t held = (uint64_t)MIN(MAX(time, 0), latest);
    xdr_put32(out, (uint32_t)(held / SECOND));
    xdr_put32(out, (uint32_t)(held % SECOND));
}

/* As much of `size` bytes of file data as the message holds. Does not move the cursor. */
static inline Bytes nfs3_peek_data(const XdrIn *in, size_t size)
{
    return (Bytes){in->at, MIN(size, xdr_left(in))};
}
