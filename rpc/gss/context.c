/* Making a context with the server, and ending it (RFC 2203, sections 5.2 and 5.4). */
#include "rpc/gss/context.h"

#include <gssapi/gssapi_ext.h>
#include <gssapi/gssapi_krb5.h>
#include <stdio.h>

#include "base/memory.h"

#define END_PATIENCE SECOND

enum { ROUND_LIMIT = 8 };

/* The credential of the calls that make or end one context. */
typedef struct ControlAuth {
    RpcAuth auth;
    const GssContext *context;
    GssProcedure procedure;
    uint32_t sequence;
} ControlAuth;

static bool begin_control(RpcAuth *auth, XdrOut *out, const RpcCall *call, const Credential *who,
                          AuthTag *tag)
{
    (void)who;
    const ControlAuth *own = CONTAINER_OF(auth, ControlAuth, auth);
    gss_begin_call(own->context, out, call, own->procedure, own->sequence);
    *tag = 0;
    return true;
}

static bool wrap_control(RpcAuth *auth, AuthTag tag, uint8_t *start, XdrOut *out)
{
    (void)tag;
    const ControlAuth *own = CONTAINER_OF(auth, ControlAuth, auth);
    return own->procedure != GSS_DESTROY ||
           gss_protect_call(own->context, FOR_SMALL_MESSAGES, start, out);
}

/* The verifier of a new context can only be checked once the reply's token has been taken in. */
static bool pass_reply(RpcAuth *auth, AuthTag tag, const RpcReply *header, XdrIn *in)
{
    (void)auth, (void)tag, (void)header, (void)in;
    return true;
}

static bool call_control(ControlAuth control, Bytes arguments, const GssSettings *settings,
                         Nanos patience, RpcClient *client, Error *error)
{
    Nanos deadline = clock_now() + patience;
    control.auth = (RpcAuth){begin_control, pass_reply, wrap_control};
    /* A connection that has been idle may be gone. */
    for (bool is_new = !client->transport.channel;; is_new = true) {
        if (is_new) {
            client->call = settings->program;
            if (!rpc_client_open(client, &settings->endpoint, deadline, error))
                break;
        }
        client->transport.auth = &control.auth;
        bool accepted = rpc_client_call_with(client, NULL, arguments, deadline, error);
        client->transport.auth = NULL;
        if (client->answered)
            return accepted;
        if (is_new)
            break;
    }
    rpc_client_close(client);
    return false;
}

static GssMaking explain_refusal(const RpcClient *client, const GssSettings *settings, Error *error)
{
    if (!client->answered)
        return GSS_UNREACHABLE;
    error_set(error, "the server does not take our Kerberos ticket for nfs@%s", settings->host);
    error_hint(error, "Check that it has Kerberos turned on, that its keytab has that service's "
                      "current key, and that its clock is within five minutes of this host's.");
    return GSS_REFUSED;
}

static GssMaking send_token(GssContext *context, const gss_buffer_desc *token,
                            const GssSettings *settings, RpcClient *client, GssInitResult *result,
                            Error *error)
{
    size_t size = 4 + xdr_padded(token->length);
    uint8_t *arguments = memory_alloc(size, 1);
    XdrOut out = xdr_writer(arguments, size);
    xdr_put_opaque(&out, (Bytes){token->value, token->length});
    const ControlAuth control = {.context = context,
                                 .procedure = context->handle_size ? GSS_CONTINUE_INIT : GSS_INIT};
    bool accepted =
        call_control(control, (Bytes){arguments, size}, settings, settings->timeout, client, error);
    free(arguments);
    if (!accepted || !gss_get_init_result(&client->results, result))
        return explain_refusal(client, settings, error);
    /* A token that comes with a failure names its cause. */
    if (GSS_ERROR(result->major) && result->token.size == 0)
        return explain_refusal(client, settings, error);
    bytes_copy(context->handle, result->handle);
    context->handle_size = result->handle.size;
    return GSS_MADE;
}

static GssMaking exchange_tokens(GssContext *context, const GssTickets *tickets, gss_name_t service,
                                 const GssSettings *settings, RpcClient *client, Error *error)
{
    GssInitResult result = {0};
    GssMaking making = GSS_MADE;
    OM_uint32 major = GSS_S_CONTINUE_NEEDED;
    for (unsigned round = 0; major == GSS_S_CONTINUE_NEEDED && making == GSS_MADE; round++) {
        OM_uint32 minor;
        OM_uint32 lifetime = 0;
        gss_buffer_desc theirs = {result.token.size, (void *)result.token.data};
        gss_buffer_desc ours = GSS_C_EMPTY_BUFFER;
        major = gss_init_sec_context(&minor, tickets->credential, context->copies, service,
                                     gss_mech_krb5,
                                     GSS_C_MUTUAL_FLAG | GSS_C_INTEG_FLAG | GSS_C_CONF_FLAG, 0,
                                     NULL, &theirs, NULL, &ours, NULL, &lifetime);
        context->expires = clock_now() + lifetime * SECOND;
        if (GSS_ERROR(major) || round == ROUND_LIMIT) {
            gss_explain(major, minor, settings->host, error);
            making = GSS_REFUSED;
        } else if (ours.length > 0) {
            making = send_token(context, &ours, settings, client, &result, error);
        }
        gss_release_buffer(&minor, &ours);
    }
    /* Servers that descend from libtirpc drop sound calls after a jump by their whole window. */
    context->window = MAX(result.window, 2) - 1;
    if (making != GSS_MADE || (result.major == GSS_S_COMPLETE && result.window > 0 &&
                               gss_verifies(context, 0, result.window, &client->reply)))
        return making;
    error_set(error, "the server's answer to our Kerberos ticket is not authentic");
    return GSS_REFUSED;
}

/* The kind of key is the last number of an OID that comes with it. */
static void learn_cipher(GssContext *context)
{
    OM_uint32 minor;
    gss_buffer_set_t key = GSS_C_NO_BUFFER_SET;
    if (gss_inquire_sec_context_by_oid(&minor, context->copies[0], GSS_C_INQ_SSPI_SESSION_KEY,
                                       &key) == GSS_S_COMPLETE &&
        key->count == 2 && key->elements[1].length > 0) {
        const uint8_t *oid = key->elements[1].value;
        krb5_enctype_to_name(oid[key->elements[1].length - 1], false, context->cipher.text,
                             sizeof context->cipher.text);
        explicit_bzero(key->elements[0].value, key->elements[0].length);
    }
    gss_release_buffer_set(&minor, &key);
}

static bool make_copies(GssContext *context, const char *host, Error *error)
{
    OM_uint32 minor;
    gss_buffer_desc token = GSS_C_EMPTY_BUFFER;
    gss_iov_buffer_desc sizes[] = {{GSS_IOV_BUFFER_TYPE_DATA}, {GSS_IOV_BUFFER_TYPE_MIC_TOKEN}};
    OM_uint32 major = gss_get_mic_iov_length(&minor, context->copies[0], 0, sizes, COUNT_OF(sizes));
    context->checksum_size = sizes[1].buffer.length;
    if (major == GSS_S_COMPLETE)
        major = gss_export_sec_context(&minor, context->copies, &token);
    for (GssWork work = 0; work < GSS_WORK_COUNT && major == GSS_S_COMPLETE; work++)
        major = gss_import_sec_context(&minor, &token, &context->copies[work]);
    if (token.value)
        explicit_bzero(token.value, token.length);
    gss_release_buffer(&(OM_uint32){0}, &token);
    return major == GSS_S_COMPLETE || gss_explain(major, minor, host, error);
}

GssMaking gss_context_make(GssContext *context, const GssTickets *tickets,
                           const GssSettings *settings, RpcClient *client, Error *error)
{
    OM_uint32 minor;
    char text[300];
    gss_buffer_desc name = {(size_t)snprintf(text, sizeof text, "nfs@%.255s", settings->host),
                            text};
    gss_name_t service = GSS_C_NO_NAME;
    *context = (GssContext){.service = settings->service};
    gss_import_name(&minor, &name, GSS_C_NT_HOSTBASED_SERVICE, &service);
    GssMaking making = exchange_tokens(context, tickets, service, settings, client, error);
    gss_release_name(&minor, &service);
    if (making == GSS_MADE) {
        learn_cipher(context);
        making = make_copies(context, settings->host, error) ? GSS_MADE : GSS_REFUSED;
    }
    if (making != GSS_MADE)
        gss_context_free(context);
    return making;
}

bool gss_context_tell_end(const GssContext *context, uint32_t sequence, const GssSettings *settings,
                          RpcClient *client)
{
    const ControlAuth control = {
        .context = context, .procedure = GSS_DESTROY, .sequence = sequence};
    return call_control(control, (Bytes){0}, settings, END_PATIENCE, client, &(Error){0}) ||
           client->answered;
}

void gss_context_free(GssContext *context)
{
    for (GssWork work = 0; work < GSS_WORK_COUNT; work++)
        gss_delete_sec_context(&(OM_uint32){0}, &context->copies[work], GSS_C_NO_BUFFER);
}
