/* The NFSACL program, with which Linux and Solaris clients read and set POSIX ACLs. No RFC has it.
 *
 * A record keeps only how many entries an ACL has, and the mode that it gives. So a trace names no
 * further users, and on any target the mode bits alone say who may do what. */
#pragma once

#include "rpc/xdr_cursor.h"
#include "traceformat/reply.h"

enum {
    NFSACL_VERSION = 3,
    ACL_FIRST_NAMED_ID = 2000000 /* of the users that a replayed ACL names */
};

/* How many users the ACL of a SETACL names. */
static inline uint32_t acl_named_entries(uint64_t entries)
{
    return (uint32_t)(MIN(MAX(entries, ACL_PLAIN_ENTRIES), ACL_ENTRY_LIMIT) - ACL_PLAIN_ENTRIES);
}

/* OP_UNKNOWN for a procedure that a trace does not hold. */
Op nfsacl_op(uint32_t procedure);

/* As nfs3_get_arguments and nfs3_get_results. The record's version tells that of the program. */
bool nfsacl_get_arguments(XdrIn *in, uint32_t procedure, Record *record, WireArguments *wire);
bool nfsacl_get_results(XdrIn *in, const Record *call, Reply *reply);

/* Returns the procedure. */
uint32_t nfsacl_put_arguments(XdrOut *out, const Record *record, const WireArguments *wire);
