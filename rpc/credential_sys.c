/* AUTH_SYS (RFC 5531, appendix A). */
#include "rpc/credential.h"

static AuthTag begin(RpcAuth *auth, XdrOut *out, const RpcCall *call, const Credential *who)
{
    (void)auth;
    rpc_put_call(out, call, who);
    return 0;
}

/* The RFC allows AUTH_NONE and AUTH_SHORT. Linux also takes AUTH_SYS, so servers may send it. */
static bool unwrap(RpcAuth *auth, AuthTag tag, const RpcReply *header, XdrIn *in)
{
    (void)auth, (void)tag, (void)in;
    return header->verifier_flavor <= FLAVOR_SHORT;
}

RpcAuth *rpc_auth_sys(void)
{
    static RpcAuth sys = {begin, NULL, unwrap};
    return &sys;
}
