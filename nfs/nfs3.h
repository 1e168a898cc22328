/* NFSv3 (RFC 1813) arguments and results. No I/O and no allocation. */
#pragma once

#include "rpc/xdr_cursor.h"
#include "traceformat/reply.h"

enum { NFS3_HANDLE_LIMIT = 64, NFS3_USUAL_NAME_LIMIT = 255 };

/* Sets the record's op and arguments; the caller has zeroed it and `wire`. A listing with a
 * cookie gets RECORD_CONTINUES. WRITE data may be cut short or missing. */
bool nfs3_get_arguments(XdrIn *in, uint32_t procedure, Record *record, WireArguments *wire);

/* For WRITE, returns the room for record->length bytes of data, which the caller fills. */
uint8_t *nfs3_put_arguments(XdrOut *out, const Record *record, const WireArguments *wire);

/* Clears the reply first. Returns false when not even the status is there. Otherwise keeps all
 * that was whole before the message ended or went wrong, and `in->failed` tells if it did. */
bool nfs3_get_results(XdrIn *in, Op op, Reply *reply);

/* The server's side. Attributes go out if they are all `known`; `other_before` is RENAME's. A
 * listing takes as many entries as fit in call->length, and becomes TOOSMALL if none does. For a
 * successful READ, returns the room for reply->count bytes of data, which the caller fills. */
uint8_t *nfs3_put_results(XdrOut *out, const Record *call, const Reply *reply,
                          const Attributes *other_before);
