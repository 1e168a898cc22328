#include "rpc/tls/probe.h"

#include "rpc/framing.h"
#include "rpc/message.h"

enum { REPLY_LIMIT = 1024 };

void tls_probe_put(XdrOut *out, uint32_t xid, uint32_t program, uint32_t version)
{
    uint8_t *mark = xdr_reserve(out, RPC_MARK_SIZE);
    const uint8_t *start = out->at;
    rpc_put_call_start(out, &(RpcCall){xid, program, version});
    xdr_put32(out, FLAVOR_TLS);
    xdr_put32(out, 0);
    xdr_put32(out, FLAVOR_NONE);
    xdr_put32(out, 0);
    xdr_patch32(mark, RPC_LAST_FRAGMENT | (uint32_t)(out->at - start));
}

Connecting tls_probe_get(uint8_t *bytes, size_t size, uint32_t xid, Error *error)
{
    Bytes message = {0};
    size_t consumed = 0;
    if (rpc_take_record(bytes, size, REPLY_LIMIT, &message, &consumed) == RPC_FRAME_PARTIAL)
        return CONNECT_WANTS_READ;
    XdrIn in = xdr_reader(message);
    RpcReply reply;
    if (!rpc_get_reply(&in, &reply) || reply.xid != xid || consumed != size) {
        error_set(error, "the answer to the request for TLS is not RPC");
        error_hint(error, "If the server speaks TLS from the first byte, use xprtsec=tunnel.");
        return CONNECT_FAILED;
    }
    if (reply.outcome <= RPC_SERVER_ERROR && reply.verifier_flavor == FLAVOR_NONE &&
        bytes_equal(reply.verifier, bytes_of("STARTTLS")))
        return CONNECT_DONE;
    error_set(error, "the server does not offer TLS");
    error_hint(error, "Turn TLS on there (Linux needs tlshd), or leave xprtsec= out.");
    return CONNECT_FAILED;
}
