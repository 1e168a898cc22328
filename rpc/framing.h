/* Record marking: how RPC messages are told apart on a stream (RFC 5531, section 11). */
#pragma once

#include "rpc/xdr_cursor.h"

enum { RPC_MARK_SIZE = 4 };
#define RPC_LAST_FRAGMENT UINT32_C(0x80000000)

static inline uint32_t rpc_mark_at(const uint8_t *mark)
{
    XdrIn in = xdr_reader((Bytes){mark, RPC_MARK_SIZE});
    return xdr_get32(&in);
}

/* Of the fragment that follows the mark. */
static inline size_t rpc_mark_size(const uint8_t *mark)
{
    return rpc_mark_at(mark) & ~RPC_LAST_FRAGMENT;
}

typedef enum RpcFraming { RPC_FRAME_WHOLE, RPC_FRAME_PARTIAL, RPC_FRAME_TOO_LARGE } RpcFraming;

/* Looks for a whole record at the start of a stream's bytes, joining its fragments in place.
 * Sets `message`, and `consumed` to its length with the marks. Changes nothing unless whole.
 * `limit` bounds that length. */
RpcFraming rpc_take_record(uint8_t *bytes, size_t size, size_t limit, Bytes *message,
                           size_t *consumed);
