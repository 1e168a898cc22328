/* A flavour of RPC credential: it wraps each call, and unwraps its reply. A call that is sent
 * again is wrapped again. */
#pragma once

#include "rpc/message.h"

/* What a flavour must know of a call to check its reply, such as a sequence number. */
typedef uint64_t AuthTag;

typedef struct RpcAuth {
    /* Writes a call's header, and leaves the cursor where the arguments go. */
    AuthTag (*begin)(struct RpcAuth *auth, XdrOut *out, const RpcCall *call, const Credential *who);
    /* Signs or seals the whole message, which lies from `start` to the cursor. NULL if there is
     * nothing to do. Only then may file data be made late, or be dropped unread. */
    void (*wrap)(struct RpcAuth *auth, AuthTag tag, uint8_t *start, XdrOut *out);
    /* Checks an accepted reply's verifier, and leaves the cursor at the results in clear. */
    bool (*unwrap)(struct RpcAuth *auth, AuthTag tag, const RpcReply *header, XdrIn *in);
} RpcAuth;

RpcAuth *rpc_auth_sys(void);
