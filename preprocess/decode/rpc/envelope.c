#include "preprocess/decode/rpc/envelope.h"

enum {
    NUMBER_LIMIT = 1024, /* above any real program's versions and procedures */
    REPLY_ACCEPTED = 0,
    REPLY_DENIED = 1,
    GSS_DATA = 0,
    GSS_INIT = 1,
    GSS_INTEGRITY = 2,
    GSS_PRIVACY = 3,
    GSS_DECRYPTED = 0x7fff0003, /* our own, which waiting calls carry into a state */
    GSS_SERVICE_AT = 44,        /* in a call */
};

static bool is_likely_call(const uint8_t *start)
{
    return envelope_word(start, 2) == RPC_VERSION && envelope_word(start, 3) >= PROGRAM_RPCBIND &&
           envelope_word(start, 4) < NUMBER_LIMIT && envelope_word(start, 5) < NUMBER_LIMIT;
}

static bool is_likely_reply(const uint8_t *start)
{
    if (envelope_word(start, 2) == REPLY_DENIED)
        return envelope_word(start, 3) <= 1;
    uint32_t verifier_size = envelope_word(start, 4);
    return envelope_word(start, 2) == REPLY_ACCEPTED && envelope_word(start, 3) <= FLAVOR_TLS &&
           verifier_size <= RPC_AUTH_LIMIT &&
           (verifier_size > 0 || envelope_word(start, 5) <= RPC_SERVER_ERROR);
}

bool envelope_is_likely(const uint8_t *start)
{
    if (envelope_is_call(start))
        return is_likely_call(start);
    return envelope_word(start, 1) == RPC_KIND_REPLY && is_likely_reply(start);
}

/* rpc_gss_cred_t of RFC 2203. The calls that set up a context are not wrapped. */
static Protection read_gss_credential(CallEnvelope *call)
{
    call->context = (Bytes){0};
    call->starts_context = false;
    if (call->rpc.flavor != FLAVOR_GSS)
        return PROTECTION_NONE;
    XdrIn in = xdr_reader(call->rpc.credential);
    xdr_get32(&in); /* version */
    uint32_t procedure = xdr_get32(&in);
    xdr_get32(&in); /* sequence number */
    uint32_t service = xdr_get32(&in);
    call->starts_context = procedure == GSS_INIT && call->rpc.procedure == 0;
    if (procedure != GSS_DATA)
        return PROTECTION_NONE;
    call->context = xdr_get_opaque(&in, RPC_AUTH_LIMIT);
    if (service == GSS_INTEGRITY)
        return PROTECTION_INTEGRITY;
    if (service == GSS_DECRYPTED)
        return PROTECTION_DECRYPTED;
    return service == GSS_PRIVACY ? PROTECTION_PRIVACY : PROTECTION_NONE;
}

void envelope_mark_decrypted(uint8_t *header)
{
    xdr_patch32(header + GSS_SERVICE_AT, GSS_DECRYPTED);
}

/* What follows the header, at which `in` stands. With integrity that is an opaque which holds a
 * sequence number and the body, and then a checksum. */
static Excerpt body_of(const Excerpt *message, XdrIn *in, Protection protection)
{
    size_t size = SIZE_MAX;
    if (protection == PROTECTION_INTEGRITY) {
        size = xdr_get32(in);
        size -= MIN(size, sizeof(uint32_t));
        xdr_get32(in);
    }
    return excerpt_upto(excerpt_from(*message, message->head.size - xdr_left(in)), size);
}

bool envelope_open_call(const Excerpt *message, CallEnvelope *call)
{
    XdrIn in = xdr_reader(message->head);
    if (!rpc_get_call(&in, &call->rpc))
        return false;
    call->protection = read_gss_credential(call);
    call->arguments = body_of(message, &in, call->protection);
    call->header_size = message->head.size - xdr_left(&in);
    return !in.failed || call->rpc.procedure == 0;
}

bool envelope_open_reply(const Excerpt *message, Protection protection, RpcReply *reply,
                         Excerpt *results)
{
    XdrIn in = xdr_reader(message->head);
    if (!rpc_get_reply(&in, reply))
        return false;
    *results = body_of(message, &in, protection);
    return true;
}
