/* AUTH_SYS (RFC 5531, appendix A). */
#include "rpc/credential.h"

static bool begin(RpcAuth *auth, XdrOut *out, const RpcCall *call, const Credential *who,
                  AuthTag *tag)
{
    (void)auth;
    rpc_put_call(out, call, who);
    *tag = 0;
    return true;
}

/* The RFC allows AUTH_NONE and AUTH_SHORT. Linux also takes AUTH_SYS, so servers may send it. */
static bool unwrap(RpcAuth *auth, AuthTag tag, const RpcReply *header, XdrIn *in)
{
    (void)auth, (void)tag, (void)in;
    return header->verifier_flavor <= FLAVOR_SHORT;
}

RpcAuth *rpc_auth_sys(void)
{
    static RpcAuth sys = {begin, unwrap};
    return &sys;
}
