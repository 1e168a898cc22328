/* Signs and seals calls, and checks and opens replies, all in place (RFC 2203, section 5.3). */
#include <gssapi/gssapi_ext.h>

#include "rpc/gss/context.h"

enum {
    CREDENTIAL_AT = 24,
    CREDENTIAL_SIZE = 28,    /* with its flavour and length, and without its handle */
    USUAL_TOKEN_HEADER = 32, /* with AES; other kinds of key make the arguments move */
};

static size_t room_before_body(const GssContext *context)
{
    return context->service == GSS_PRIVACY ? 4 + USUAL_TOKEN_HEADER : 4;
}

void gss_begin_call(const GssContext *context, XdrOut *out, const RpcCall *call,
                    GssProcedure procedure, uint32_t sequence)
{
    gss_put_call(
        out, call,
        &(GssCredential){
            procedure, sequence, context->service, {context->handle, context->handle_size}});
    if (procedure == GSS_INIT || procedure == GSS_CONTINUE_INIT) {
        xdr_put32(out, FLAVOR_NONE);
        xdr_put32(out, 0);
        return;
    }
    xdr_put32(out, FLAVOR_GSS);
    xdr_put32(out, (uint32_t)context->checksum_size);
    xdr_reserve(out, context->checksum_size);
    if (context->service != GSS_AUTHENTICATION) {
        xdr_reserve(out, room_before_body(context));
        xdr_put32(out, sequence);
    }
}

static bool sign(const GssContext *context, GssWork work, Bytes bytes, uint8_t *checksum)
{
    gss_iov_buffer_desc parts[] = {
        {GSS_IOV_BUFFER_TYPE_DATA, {bytes.size, (void *)bytes.data}},
        {GSS_IOV_BUFFER_TYPE_MIC_TOKEN, {context->checksum_size, checksum}}};
    return checksum && gss_get_mic_iov(&(OM_uint32){0}, context->copies[work], 0, parts,
                                       COUNT_OF(parts)) == GSS_S_COMPLETE;
}

static bool is_signed(const GssContext *context, GssWork work, Bytes bytes, Bytes checksum)
{
    gss_iov_buffer_desc parts[] = {
        {GSS_IOV_BUFFER_TYPE_DATA, {bytes.size, (void *)bytes.data}},
        {GSS_IOV_BUFFER_TYPE_MIC_TOKEN, {checksum.size, (void *)checksum.data}}};
    return !GSS_ERROR(
        gss_verify_mic_iov(&(OM_uint32){0}, context->copies[work], NULL, parts, COUNT_OF(parts)));
}

/* Its data lies from the end of the usual header to the cursor. */
static bool seal(const GssContext *context, GssWork work, uint8_t *token, XdrOut *out)
{
    OM_uint32 minor;
    const uint8_t *body = token + USUAL_TOKEN_HEADER;
    size_t body_size = (size_t)(out->at - body);
    gss_iov_buffer_desc parts[] = {{GSS_IOV_BUFFER_TYPE_HEADER},
                                   {GSS_IOV_BUFFER_TYPE_DATA, {body_size}},
                                   {GSS_IOV_BUFFER_TYPE_PADDING},
                                   {GSS_IOV_BUFFER_TYPE_TRAILER}};
    if (gss_wrap_iov_length(&minor, context->copies[work], true, 0, NULL, parts, COUNT_OF(parts)) !=
        GSS_S_COMPLETE)
        return false;
    size_t size = 0;
    for (size_t i = 0; i < COUNT_OF(parts); size += parts[i++].buffer.length)
        parts[i].buffer.value = token + size;
    if (xdr_padded(size) > (size_t)(out->end - token))
        return false;
    if (parts[1].buffer.value != body)
        memmove(parts[1].buffer.value, body, body_size);
    memset(token + size, 0, xdr_padded(size) - size);
    xdr_patch32(token - 4, (uint32_t)size);
    out->at = token + xdr_padded(size);
    int is_sealed = false;
    return gss_wrap_iov(&minor, context->copies[work], true, 0, &is_sealed, parts,
                        COUNT_OF(parts)) == GSS_S_COMPLETE &&
           is_sealed;
}

bool gss_protect_call(const GssContext *context, GssWork work, uint8_t *start, XdrOut *out)
{
    size_t header_size = CREDENTIAL_AT + CREDENTIAL_SIZE + xdr_padded(context->handle_size);
    uint8_t *checksum = start + header_size + 8;
    uint8_t *body = checksum + xdr_padded(context->checksum_size) + 4;
    if (!sign(context, work, (Bytes){start, header_size}, checksum))
        return false;
    if (context->service != GSS_INTEGRITY)
        return context->service == GSS_AUTHENTICATION || seal(context, work, body, out);
    const Bytes signed_part = {body, (size_t)(out->at - body)};
    xdr_patch32(body - 4, (uint32_t)signed_part.size);
    xdr_put32(out, (uint32_t)context->checksum_size);
    return sign(context, work, signed_part, xdr_reserve(out, context->checksum_size));
}

bool gss_verifies(const GssContext *context, GssWork work, uint32_t number, const RpcReply *header)
{
    uint8_t word[4];
    xdr_patch32(word, number);
    return header->verifier_flavor == FLAVOR_GSS &&
           is_signed(context, work, (Bytes){word, sizeof word}, header->verifier);
}

/* A token that is only signed would let a server drop privacy unnoticed. */
static bool unseal(const GssContext *context, GssWork work, Bytes *body)
{
    int was_sealed = false;
    gss_iov_buffer_desc parts[] = {{GSS_IOV_BUFFER_TYPE_STREAM, {body->size, (void *)body->data}},
                                   {GSS_IOV_BUFFER_TYPE_DATA}};
    OM_uint32 major = gss_unwrap_iov(&(OM_uint32){0}, context->copies[work], &was_sealed, NULL,
                                     parts, COUNT_OF(parts));
    *body = (Bytes){parts[1].buffer.value, parts[1].buffer.length};
    return !GSS_ERROR(major) && was_sealed;
}

bool gss_open_results(const GssContext *context, GssWork work, uint32_t sequence, XdrIn *in)
{
    Bytes body;
    Bytes checksum;
    /* Some servers leave the empty results of NULL as they are. A decoder finds any others short.
     */
    if (context->service == GSS_AUTHENTICATION || xdr_left(in) == 0)
        return true;
    if (!gss_get_protected(in, context->service, &body, &checksum) ||
        !(context->service == GSS_PRIVACY ? unseal(context, work, &body)
                                          : is_signed(context, work, body, checksum)))
        return false;
    *in = xdr_reader(body);
    return xdr_get32(in) == sequence && !in->failed;
}
