#include "rpc/message.h"

enum { MESSAGE_ACCEPTED, MESSAGE_DENIED };
enum { DENIED_RPC_VERSION, DENIED_AUTH };
enum { MACHINE_NAME_LIMIT = 255 };

#define MACHINE_NAME "nfsplay"

static Bytes get_opaque_auth(XdrIn *in, uint32_t *flavor)
{
    *flavor = xdr_get32(in);
    return xdr_get_opaque(in, RPC_AUTH_LIMIT);
}

static void expect_word(XdrIn *in, uint32_t expected)
{
    if (xdr_get32(in) != expected)
        xdr_fail(in);
}

bool rpc_get_call(XdrIn *in, RpcCall *call)
{
    call->xid = xdr_get32(in);
    expect_word(in, RPC_KIND_CALL);
    expect_word(in, RPC_VERSION);
    call->program = xdr_get32(in);
    call->version = xdr_get32(in);
    call->procedure = xdr_get32(in);
    call->credential = get_opaque_auth(in, &call->flavor);
    get_opaque_auth(in, &(uint32_t){0}); /* the verifier */
    return !in->failed;
}

static bool names_versions(RpcOutcome outcome)
{
    return outcome == RPC_WRONG_VERSION || outcome == RPC_WRONG_RPC_VERSION;
}

bool rpc_get_reply(XdrIn *in, RpcReply *reply)
{
    *reply = (RpcReply){.xid = xdr_get32(in)};
    expect_word(in, RPC_KIND_REPLY);
    if (xdr_get_upto(in, MESSAGE_DENIED) == MESSAGE_ACCEPTED) {
        reply->verifier = get_opaque_auth(in, &reply->verifier_flavor);
        reply->outcome = (RpcOutcome)xdr_get_upto(in, RPC_SERVER_ERROR);
    } else if (xdr_get_upto(in, DENIED_AUTH) == DENIED_AUTH) {
        reply->outcome = RPC_AUTH_REFUSED;
        reply->auth_status = xdr_get32(in);
    } else {
        reply->outcome = RPC_WRONG_RPC_VERSION;
    }
    if (names_versions(reply->outcome)) {
        reply->lowest = xdr_get32(in);
        reply->highest = xdr_get32(in);
    }
    return !in->failed;
}

bool rpc_get_credential(Bytes body, Credential *who)
{
    XdrIn in = xdr_reader(body);
    *who = (Credential){0};
    xdr_get32(&in); /* stamp */
    xdr_get_opaque(&in, MACHINE_NAME_LIMIT);
    who->uid = xdr_get32(&in);
    who->gid = xdr_get32(&in);
    who->group_count = xdr_get_upto(&in, GROUP_LIMIT);
    for (uint32_t i = 0; i < who->group_count; i++)
        who->groups[i] = xdr_get32(&in);
    return !in.failed;
}

static void put_auth_none(XdrOut *out)
{
    xdr_put32(out, FLAVOR_NONE);
    xdr_put32(out, 0);
}

static void put_auth_sys(XdrOut *out, const Credential *who)
{
    const Bytes machine = bytes_of(MACHINE_NAME);
    uint32_t groups = MIN(who->group_count, GROUP_LIMIT);
    size_t words = 5 + (size_t)groups; /* stamp, the name's length, uid, gid, the groups' count */
    xdr_put32(out, FLAVOR_SYS);
    xdr_put32(out, (uint32_t)(4 * words + xdr_padded(machine.size)));
    xdr_put32(out, 0);
    xdr_put_opaque(out, machine);
    xdr_put32(out, who->uid);
    xdr_put32(out, who->gid);
    xdr_put32(out, groups);
    for (uint32_t i = 0; i < groups; i++)
        xdr_put32(out, who->groups[i]);
}

void rpc_put_call_start(XdrOut *out, const RpcCall *call)
{
    xdr_put32(out, call->xid);
    xdr_put32(out, RPC_KIND_CALL);
    xdr_put32(out, RPC_VERSION);
    xdr_put32(out, call->program);
    xdr_put32(out, call->version);
    xdr_put32(out, call->procedure);
}

XDR_CODEC void rpc_put_call(XdrOut *out, const RpcCall *call, const Credential *who)
{
    XdrOut cursor = *out;
    rpc_put_call_start(&cursor, call);
    if (who)
        put_auth_sys(&cursor, who);
    else
        put_auth_none(&cursor);
    put_auth_none(&cursor);
    *out = cursor;
}

XDR_CODEC void rpc_put_reply(XdrOut *out, const RpcReply *reply)
{
    XdrOut cursor = *out;
    xdr_put32(&cursor, reply->xid);
    xdr_put32(&cursor, RPC_KIND_REPLY);
    if (reply->outcome <= RPC_SERVER_ERROR) {
        xdr_put32(&cursor, MESSAGE_ACCEPTED);
        put_auth_none(&cursor);
        xdr_put32(&cursor, reply->outcome);
    } else {
        xdr_put32(&cursor, MESSAGE_DENIED);
        xdr_put32(&cursor, reply->outcome == RPC_AUTH_REFUSED ? DENIED_AUTH : DENIED_RPC_VERSION);
    }
    if (reply->outcome == RPC_AUTH_REFUSED)
        xdr_put32(&cursor, reply->auth_status);
    if (names_versions(reply->outcome)) {
        xdr_put32(&cursor, reply->lowest);
        xdr_put32(&cursor, reply->highest);
    }
    *out = cursor;
}

const char *rpc_outcome_text(const RpcReply *reply)
{
    static const char *const texts[] = {
        [RPC_ACCEPTED] = "accepted",
        [RPC_NO_PROGRAM] = "the server does not offer this RPC program",
        [RPC_WRONG_VERSION] = "the server does not offer this version",
        [RPC_NO_PROCEDURE] = "the server does not offer this procedure",
        [RPC_BAD_ARGUMENTS] = "the server could not decode the arguments",
        [RPC_SERVER_ERROR] = "the server had an internal error",
        [RPC_WRONG_RPC_VERSION] = "the server does not speak RPC version 2",
        [RPC_AUTH_REFUSED] = "the server refused the credentials",
    };
    if (reply->outcome == RPC_AUTH_REFUSED && reply->auth_status == AUTH_STATUS_TOO_WEAK)
        return "the server wants a reserved source port, or stronger security";
    return texts[reply->outcome];
}
