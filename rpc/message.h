/* ONC RPC (RFC 5531) headers. */
#pragma once

#include "rpc/xdr_cursor.h"
#include "traceformat/record.h"

enum {
    PROGRAM_RPCBIND = 100000,
    PROGRAM_NFS = 100003,
    PROGRAM_MOUNT = 100005,
    PROGRAM_NLM = 100021,
    PROGRAM_NSM = 100024,
    PROGRAM_NFSACL = 100227,
    NFS_PORT = 2049,
    RPC_VERSION = 2,
    RPC_AUTH_LIMIT = 400, /* bytes in a credential or a verifier */
};

/* For an encoder's entry point that works on a local copy of its cursor: with every helper inlined
 * the copy lives in registers, whereas a byte store could alias the caller's and force a reload. */
#define XDR_CODEC __attribute__((flatten))

typedef enum RpcKind { RPC_KIND_CALL, RPC_KIND_REPLY } RpcKind;
typedef enum RpcFlavor {
    FLAVOR_NONE = 0,
    FLAVOR_SYS = 1,
    FLAVOR_SHORT = 2,
    FLAVOR_GSS = 6,
    FLAVOR_TLS = 7
} RpcFlavor;

/* The first six are accept_stat's values. */
typedef enum RpcOutcome {
    RPC_ACCEPTED,
    RPC_NO_PROGRAM,
    RPC_WRONG_VERSION,
    RPC_NO_PROCEDURE,
    RPC_BAD_ARGUMENTS,
    RPC_SERVER_ERROR,
    RPC_WRONG_RPC_VERSION,
    RPC_AUTH_REFUSED,
} RpcOutcome;

/* Some of auth_stat's values. */
enum {
    AUTH_STATUS_REJECTED_CREDENTIAL = 2,
    AUTH_STATUS_REJECTED_VERIFIER = 4,
    AUTH_STATUS_TOO_WEAK = 5,
    AUTH_STATUS_NO_CONTEXT = 13,
    AUTH_STATUS_BAD_CONTEXT = 14,
};

typedef struct RpcCall {
    uint32_t xid;
    uint32_t program;
    uint32_t version;
    uint32_t procedure;
    uint32_t flavor; /* RpcFlavor, or any other */
    Bytes credential;
} RpcCall;

typedef struct RpcReply {
    uint32_t xid;
    RpcOutcome outcome;
    uint32_t auth_status; /* auth_stat, when refused */
    uint32_t lowest;      /* the versions on offer, when the version is wrong */
    uint32_t highest;
    uint32_t verifier_flavor; /* of a call that was not denied */
    Bytes verifier;
} RpcReply;

/* Each leaves the cursor at the arguments or results, and fails on anything but such a header. */
bool rpc_get_call(XdrIn *in, RpcCall *call);
bool rpc_get_reply(XdrIn *in, RpcReply *reply);
/* The body of an AUTH_SYS credential. */
bool rpc_get_credential(Bytes body, Credential *who);

/* Up to the credential. */
void rpc_put_call_start(XdrOut *out, const RpcCall *call);
/* With AUTH_SYS for `who`, or AUTH_NONE if that is NULL; ignores the call's own credential. */
void rpc_put_call(XdrOut *out, const RpcCall *call, const Credential *who);
void rpc_put_reply(XdrOut *out, const RpcReply *reply);

/* Why a call was not accepted, as a phrase. */
const char *rpc_outcome_text(const RpcReply *reply);
