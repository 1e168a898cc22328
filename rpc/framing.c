#include "rpc/framing.h"

/* Moves each later fragment up against the first, which stays. Returns the message's size. */
static size_t join_fragments(uint8_t *bytes, size_t record_size)
{
    size_t joined = rpc_mark_size(bytes);
    for (size_t at = RPC_MARK_SIZE + joined; at < record_size;) {
        size_t length = rpc_mark_size(bytes + at);
        memmove(bytes + RPC_MARK_SIZE + joined, bytes + at + RPC_MARK_SIZE, length);
        joined += length;
        at += RPC_MARK_SIZE + length;
    }
    return joined;
}

RpcFraming rpc_take_record(uint8_t *bytes, size_t size, size_t limit, Bytes *message,
                           size_t *consumed)
{
    uint64_t end = 0;
    for (uint32_t mark = 0; !(mark & RPC_LAST_FRAGMENT);) {
        if (end + RPC_MARK_SIZE > limit)
            return RPC_FRAME_TOO_LARGE;
        if (end + RPC_MARK_SIZE > size)
            return RPC_FRAME_PARTIAL;
        mark = rpc_mark_at(bytes + end);
        end += RPC_MARK_SIZE + (mark & ~RPC_LAST_FRAGMENT);
    }
    if (end > limit)
        return RPC_FRAME_TOO_LARGE;
    if (end > size)
        return RPC_FRAME_PARTIAL;
    *consumed = (size_t)end;
    *message = (Bytes){bytes + RPC_MARK_SIZE, join_fragments(bytes, *consumed)};
    return RPC_FRAME_WHOLE;
}
