/* Whom a TLS session trusts, what it offers, and why it failed. */
#include "rpc/tls/session.h"

#include <arpa/inet.h>
#include <fcntl.h>
#include <gnutls/x509.h>
#include <stdio.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/text.h"

#define ALPN_NAME "sunrpc"
#define PURPOSE_RPC_SERVER "1.3.6.1.5.5.7.3.34"
/* RFC 9289 allows nothing older than TLS 1.3. */
#define ONLY_TLS_1_3 "NORMAL:-VERS-ALL:+VERS-TLS1.3"

static bool check_file(int code, const char *option, const char *path, Error *error)
{
    if (access(path, R_OK) != 0)
        return error_system(error, "cannot read %s=%s", option, text_safe(path).text);
    return code >= 0 || error_set(error, "cannot use %s=%s, which must be a PEM file: %s", option,
                                  text_safe(path).text, gnutls_strerror(code));
}

static bool load_authorities(const TlsClient *own, const char *path, Error *error)
{
    if (!*path) {
        gnutls_certificate_set_x509_system_trust(own->credentials);
        return true;
    }
    int count = gnutls_certificate_set_x509_trust_file(own->credentials, path, GNUTLS_X509_FMT_PEM);
    return check_file(count ? count : GNUTLS_E_NO_CERTIFICATE_FOUND, "ca", path, error);
}

static bool load_own_certificate(const TlsClient *own, const TlsSettings *settings, Error *error)
{
    const char *key = *settings->key ? settings->key : settings->cert;
    if (!*settings->cert)
        return true;
    int code = gnutls_certificate_set_x509_key_file(own->credentials, settings->cert, key,
                                                    GNUTLS_X509_FMT_PEM);
    return check_file(0, "key", key, error) &&
           (check_file(code, "cert", settings->cert, error) ||
            error_hint(error, "Its key, with no passphrase, must be in key= or in the same file."));
}

/* GnuTLS writes the secrets there itself, and would let others read a new file. */
static void make_key_log_private(void)
{
    const char *path = secure_getenv("SSLKEYLOGFILE");
    int file = path ? open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600) : -1;
    if (file >= 0)
        close(file);
}

ChannelLayer *tls_layer_open(const TlsSettings *settings, Error *error)
{
    TlsClient *own = NEW(TlsClient);
    *own = (TlsClient){{tls_channel_open}, settings->at_once, settings->program, settings->version};
    snprintf(own->server_name, sizeof own->server_name, "%s", settings->server_name);
    make_key_log_private();
    if (gnutls_certificate_allocate_credentials(&own->credentials) < 0 ||
        gnutls_priority_init(&own->priority,
                             own->at_once ? ONLY_TLS_1_3 ":+VERS-TLS1.2" : ONLY_TLS_1_3, NULL) < 0)
        error_set(error, "this host's GnuTLS does not offer TLS 1.3");
    else if (load_authorities(own, settings->ca, error) &&
             load_own_certificate(own, settings, error))
        return &own->layer;
    tls_layer_close(&own->layer);
    return NULL;
}

void tls_layer_close(ChannelLayer *layer)
{
    TlsClient *own = CONTAINER_OF(layer, TlsClient, layer);
    if (own->priority)
        gnutls_priority_deinit(own->priority);
    if (own->credentials)
        gnutls_certificate_free_credentials(own->credentials);
    free(own);
}

static unsigned faults_for(gnutls_session_t session, const char *purpose)
{
    TlsClient *layer = gnutls_session_get_ptr(session);
    gnutls_typed_vdata_st wanted[] = {{GNUTLS_DT_DNS_HOSTNAME, (uint8_t *)layer->server_name},
                                      {GNUTLS_DT_KEY_PURPOSE_OID, (uint8_t *)purpose}};
    unsigned faults;
    int code = gnutls_certificate_verify_peers(session, wanted, COUNT_OF(wanted), &faults);
    return code < 0 ? GNUTLS_CERT_INVALID : faults;
}

/* A certificate that names its purposes must name one of these two (RFC 9289, section 5.2.1.1). */
static unsigned certificate_faults(gnutls_session_t session)
{
    unsigned faults = faults_for(session, GNUTLS_KP_TLS_WWW_SERVER);
    return faults & GNUTLS_CERT_PURPOSE_MISMATCH ? faults_for(session, PURPOSE_RPC_SERVER) : faults;
}

static int check_certificate(gnutls_session_t session)
{
    return certificate_faults(session) ? GNUTLS_E_CERTIFICATE_VERIFICATION_ERROR : 0;
}

static bool is_address(const char *name)
{
    return strchr(name, ':') || inet_pton(AF_INET, name, &(struct in_addr){0}) == 1;
}

gnutls_session_t tls_session_new(const TlsClient *layer)
{
    const gnutls_datum_t protocol = {(uint8_t *)ALPN_NAME, sizeof ALPN_NAME - 1};
    const char *name = layer->server_name;
    gnutls_session_t session;
    if (gnutls_init(&session, GNUTLS_CLIENT | GNUTLS_NONBLOCK | GNUTLS_NO_TICKETS) < 0 ||
        gnutls_priority_set(session, layer->priority) < 0 ||
        gnutls_credentials_set(session, GNUTLS_CRD_CERTIFICATE, layer->credentials) < 0 ||
        (!is_address(name) &&
         gnutls_server_name_set(session, GNUTLS_NAME_DNS, name, strlen(name)) < 0) ||
        (!layer->at_once && gnutls_alpn_set_protocols(session, &protocol, 1, 0) < 0))
        memory_exhausted();
    gnutls_session_set_ptr(session, (void *)layer);
    gnutls_session_set_verify_function(session, check_certificate);
    gnutls_handshake_set_timeout(session, 0); /* the caller has its own */
    return session;
}

static void explain_certificate(const TlsClient *layer, unsigned faults, Error *error)
{
    if (faults & (GNUTLS_CERT_SIGNER_NOT_FOUND | GNUTLS_CERT_SIGNER_NOT_CA)) {
        error_set(error, "the server's certificate is not signed by a trusted authority");
        error_hint(error, "Give the authority's certificate as ca=FILE.");
    } else if (faults & GNUTLS_CERT_UNEXPECTED_OWNER) {
        error_set(error, "the server's certificate is not for the name %s", layer->server_name);
        error_hint(error, "Give the name that it is for as servername=NAME.");
    } else if (faults & (GNUTLS_CERT_EXPIRED | GNUTLS_CERT_NOT_ACTIVATED)) {
        error_set(error, "the server's certificate has expired, or is not valid yet");
        error_hint(error, "Check its dates, and this host's clock.");
    } else if (faults & GNUTLS_CERT_PURPOSE_MISMATCH) {
        error_set(error, "the server's certificate is not one for a TLS server");
    } else {
        error_set(error, "the server's certificate is revoked, forged or too weak");
    }
}

void tls_session_explain(const TlsClient *layer, gnutls_session_t session, int code, Error *error)
{
    if (code == GNUTLS_E_CERTIFICATE_VERIFICATION_ERROR || code == GNUTLS_E_CERTIFICATE_ERROR) {
        explain_certificate(layer, certificate_faults(session), error);
        return;
    }
    const char *alert = gnutls_alert_get_name(gnutls_alert_get(session));
    if (code == GNUTLS_E_FATAL_ALERT_RECEIVED)
        error_set(error, "the server ended TLS: %s", alert ? alert : "an unknown alert");
    else if (code == GNUTLS_E_PREMATURE_TERMINATION || code == GNUTLS_E_PULL_ERROR ||
             code == GNUTLS_E_PUSH_ERROR)
        error_set(error, "the server closed the TLS connection");
    else
        error_set(error, "TLS failed: %s", gnutls_strerror(code));
    if (gnutls_certificate_client_get_request_status(session))
        error_hint(error, "It asked for a client certificate. Give one that it trusts as "
                          "cert=FILE and key=FILE.");
    else if (layer->at_once)
        error_hint(error, "A server that follows RFC 9289 needs xprtsec=tls, not tunnel.");
}
