/* NFSv2 (RFC 1094) calls and replies, read as their NFSv3 equivalents. No I/O and no allocation. */
#pragma once

#include "rpc/xdr_cursor.h"
#include "traceformat/reply.h"

enum { NFS2_HANDLE_SIZE = 32, NFS2_PROCEDURE_WRITE = 8, NFS2_PROCEDURE_READDIR = 16 };

/* As nfs3_get_arguments. ROOT and WRITECACHE, which do nothing, become NULL; a CREATE whose mode
 * names a special file becomes MKNOD. */
bool nfs2_get_arguments(XdrIn *in, uint32_t procedure, Record *record, WireArguments *wire);
/* As nfs3_get_results. The call supplies what version 2 leaves unsaid: how much a WRITE wrote,
 * and whether a READ reached the end. */
bool nfs2_get_results(XdrIn *in, const Record *call, Reply *reply);
