/* The NFSACL program, with which Linux and Solaris clients read and set POSIX ACLs. No RFC has it.
 *
 * A record keeps only how many entries an ACL has, and the mode that it gives. So a trace names no
 * further users, and on any target the mode bits alone say who may do what. */
#pragma once

#include "rpc/xdr_cursor.h"
#include "traceformat/acl.h"
#include "traceformat/reply.h"

enum { NFSACL_VERSION = 3 };

/* OP_UNKNOWN for a procedure that a trace does not hold. */
Op nfsacl_op(uint32_t procedure);

/* As nfs3_get_arguments and nfs3_get_results. The record's version tells that of the program. */
bool nfsacl_get_arguments(XdrIn *in, uint32_t procedure, Record *record, WireArguments *wire);
bool nfsacl_get_results(XdrIn *in, const Record *call, Reply *reply);

/* Returns the procedure. */
uint32_t nfsacl_put_arguments(XdrOut *out, const Record *record, const WireArguments *wire);
