/* The Network Lock Manager (RFC 1813, appendix II, and X/Open's XNFS). Its outcomes are given as
 * the statuses that NFSv4 has for them. */
#pragma once

#include "rpc/xdr_cursor.h"
#include "traceformat/reply.h"

enum { NLM_VERSION = 4 };

/* An asynchronous call is a message, and its result is a call back with the same cookie. */
typedef enum NlmForm { NLM_PLAIN, NLM_MESSAGE, NLM_RESULT } NlmForm;

/* Hashes of a lock's file and its owner. */
typedef struct NlmOwner {
    uint64_t whole;
    uint64_t process; /* without the host's name, for which a grant may give the server's */
} NlmOwner;

NlmForm nlm_form(uint32_t procedure);
/* The one of the three forms that is not asynchronous. */
uint32_t nlm_plain_procedure(uint32_t procedure);
/* Whether it is GRANTED, in any form. Its arguments read as those of the lock that waited. */
bool nlm_grants(uint32_t procedure);
/* OP_UNKNOWN for a procedure that a trace does not hold. */
Op nlm_op(uint32_t procedure);
/* Whether it grants a lock that was waited for, or is the answer to an asynchronous call. */
bool nlm_is_callback(uint32_t procedure);

/* All arguments and results start with it. */
Bytes nlm_get_cookie(XdrIn *in);
/* As nfs3_get_arguments; a record of VERSION_2 has the 32-bit ranges of NLM 1 and 3. */
bool nlm_get_arguments(XdrIn *in, uint32_t procedure, Record *record, WireArguments *wire,
                       NlmOwner *owner);
/* A lock that has to wait is DENIED, and only nlm_is_blocked tells it from one that is refused. */
bool nlm_get_results(XdrIn *in, Op op, Reply *reply);
bool nlm_is_blocked(XdrIn results);

/* Returns the procedure. A lock is never waited for, and is asked for with NM_LOCK: after LOCK, a
 * server would go on monitoring this host. The owner is the record's state on the host `caller`. */
uint32_t nlm_put_arguments(XdrOut *out, const Record *record, const WireArguments *wire,
                           Bytes caller);
