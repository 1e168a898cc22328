/* The Network Lock Manager (RFC 1813, appendix II, and X/Open's XNFS). Its outcomes are given as
 * the statuses that NFSv4 has for them. */
#pragma once

#include "rpc/xdr_cursor.h"
#include "traceformat/reply.h"

enum { NLM_VERSION = 4 };

/* OP_UNKNOWN for a procedure that a trace does not hold. */
Op nlm_op(uint32_t procedure);
/* Whether it grants a lock that was waited for, or is the answer to an asynchronous call. */
bool nlm_is_callback(uint32_t procedure);

/* As nfs3_get_arguments; a record of VERSION_2 has the 32-bit ranges of NLM 1 and 3. `owner` is a
 * hash of the lock's owner and its file. */
bool nlm_get_arguments(XdrIn *in, uint32_t procedure, Record *record, WireArguments *wire,
                       uint64_t *owner);
/* A lock that has to wait is DENIED. False for an asynchronous call's reply, which is empty. */
bool nlm_get_results(XdrIn *in, Op op, Reply *reply);

/* Returns the procedure. A lock is never waited for, and is asked for with NM_LOCK: after LOCK, a
 * server would go on monitoring this host. The owner is the record's state on the host `caller`. */
uint32_t nlm_put_arguments(XdrOut *out, const Record *record, const WireArguments *wire,
                           Bytes caller);
