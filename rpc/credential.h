/* A flavour of RPC credential: it wraps each call, and unwraps its reply. A call that is sent
 * again is wrapped again. Any thread may wrap or unwrap. */
#pragma once

#include "base/error.h"
#include "rpc/message.h"

/* What a flavour must know of a call to check its reply, such as a sequence number. 0 is none. */
typedef uint64_t AuthTag;

enum { AUTH_TRAILER_LIMIT = 1024 }; /* bytes that wrapping adds to a message */

typedef struct RpcAuth {
    /* Writes a call's header, and leaves the cursor where the arguments go. False if the call must
     * wait, as for room in a window. */
    bool (*begin)(struct RpcAuth *auth, XdrOut *out, const RpcCall *call, const Credential *who,
                  AuthTag *tag);
    /* Checks an accepted reply's verifier, and leaves the cursor at the results in clear. It may
     * change the bytes, but not those of a reply to another tag. */
    bool (*unwrap)(struct RpcAuth *auth, AuthTag tag, const RpcReply *header, XdrIn *in);

    /* The rest is for flavours with contexts, and NULL or false for others. */
    /* Signs or seals the whole message, which lies from `start` to the cursor. */
    bool (*wrap)(struct RpcAuth *auth, AuthTag tag, uint8_t *start, XdrOut *out);
    /* The call's reply is no longer awaited. */
    void (*end)(struct RpcAuth *auth, AuthTag tag);
    /* Whether a new context may overcome the refusal. If so, one is on its way. */
    bool (*renews)(struct RpcAuth *auth, AuthTag tag, const RpcReply *refusal);
    /* Whether calls would wait in vain. */
    bool (*has_failed)(struct RpcAuth *auth, Error *error);
    bool covers_data; /* wrapping and unwrapping look at every byte */
} RpcAuth;

RpcAuth *rpc_auth_sys(void);

/* It does no harm twice. */
static inline void rpc_auth_end(RpcAuth *auth, AuthTag tag)
{
    if (tag)
        auth->end(auth, tag);
}

static inline bool rpc_auth_renews(RpcAuth *auth, AuthTag tag, const RpcReply *reply)
{
    return tag && reply->outcome == RPC_AUTH_REFUSED && auth->renews(auth, tag, reply);
}

static inline bool rpc_auth_has_failed(RpcAuth *auth, Error *error)
{
    return auth->has_failed && auth->has_failed(auth, error);
}
