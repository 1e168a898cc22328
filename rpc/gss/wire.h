/* RPCSEC_GSS on the wire (RFC 2203), without its cryptography. */
#pragma once

#include "rpc/message.h"

enum {
    GSS_VERSION = 1,
    GSS_HANDLE_LIMIT = RPC_AUTH_LIMIT - 20,
    GSS_TOKEN_LIMIT = 256 * 1024,
    /* The numbers by which MOUNT lists krb5, and then krb5i and krb5p (RFC 2623). */
    FLAVOR_KRB5 = 390003,
};
#define GSS_SEQUENCE_LIMIT UINT32_C(0x80000000)

typedef enum GssProcedure { GSS_DATA, GSS_INIT, GSS_CONTINUE_INIT, GSS_DESTROY } GssProcedure;
typedef enum GssService { GSS_OFF, GSS_AUTHENTICATION, GSS_INTEGRITY, GSS_PRIVACY } GssService;

typedef struct GssCredential {
    GssProcedure procedure;
    uint32_t sequence;
    GssService service;
    Bytes handle;
} GssCredential;

typedef struct GssInitResult {
    Bytes handle;
    uint32_t major;
    uint32_t minor;
    uint32_t window;
    Bytes token;
} GssInitResult;

/* A call's header, up to its verifier. */
static inline void gss_put_call(XdrOut *out, const RpcCall *call, const GssCredential *credential)
{
    rpc_put_call_start(out, call);
    xdr_put32(out, FLAVOR_GSS);
    xdr_put32(out, (uint32_t)(20 + xdr_padded(credential->handle.size)));
    xdr_put32(out, GSS_VERSION);
    xdr_put32(out, credential->procedure);
    xdr_put32(out, credential->sequence);
    xdr_put32(out, credential->service);
    xdr_put_opaque(out, credential->handle);
}

static inline bool gss_get_init_result(XdrIn *in, GssInitResult *result)
{
    result->handle = xdr_get_opaque(in, GSS_HANDLE_LIMIT);
    result->major = xdr_get32(in);
    result->minor = xdr_get32(in);
    result->window = xdr_get32(in);
    result->token = xdr_get_opaque(in, GSS_TOKEN_LIMIT);
    return !in->failed;
}

/* Results under integrity or privacy. Only the former have a checksum beside their body. */
static inline bool gss_get_protected(XdrIn *in, GssService service, Bytes *body, Bytes *checksum)
{
    *body = xdr_get_opaque(in, UINT32_MAX);
    *checksum = service == GSS_INTEGRITY ? xdr_get_opaque(in, RPC_AUTH_LIMIT) : (Bytes){0};
    return !in->failed;
}

/* The service of a flavour in MOUNT's list, as a bit; 0 for one that is unknown. A server that
 * lists RPCSEC_GSS itself leaves the service open. */
static inline uint32_t gss_flavor_bit(uint32_t flavor)
{
    if (flavor == FLAVOR_GSS)
        return 1U << GSS_AUTHENTICATION | 1U << GSS_INTEGRITY | 1U << GSS_PRIVACY;
    if (flavor >= FLAVOR_KRB5 && flavor < FLAVOR_KRB5 + GSS_PRIVACY)
        return 1U << (flavor - FLAVOR_KRB5 + GSS_AUTHENTICATION);
    return flavor <= FLAVOR_SYS;
}

/* The same of all in the results of NFSv4's SECINFO. */
static inline uint32_t gss_get_secinfo(XdrIn *in)
{
    static const uint8_t kerberos[] = {0x2a, 0x86, 0x48, 0x86, 0xf7, 0x12, 1, 2, 2};
    uint32_t flavors = 0;
    for (uint32_t left = xdr_get32(in); left > 0 && !in->failed; left--) {
        uint32_t flavor = xdr_get32(in);
        if (flavor != FLAVOR_GSS) {
            flavors |= gss_flavor_bit(flavor);
            continue;
        }
        const Bytes mechanism = xdr_get_opaque(in, RPC_AUTH_LIMIT);
        xdr_get32(in); /* the quality of protection */
        uint32_t service = xdr_get_upto(in, GSS_PRIVACY);
        /* Some servers send the OID with its tag and length. */
        if (service && mechanism.size >= sizeof kerberos &&
            memcmp(mechanism.data + mechanism.size - sizeof kerberos, kerberos, sizeof kerberos) ==
                0)
            flavors |= 1U << service;
    }
    return in->failed ? 0 : flavors;
}
