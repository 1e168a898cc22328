/* The inside of the TLS layer. */
#pragma once

#include <gnutls/gnutls.h>

#include "rpc/tls/tls.h"

typedef struct TlsClient {
    ChannelLayer layer;
    bool at_once;
    uint32_t program;
    uint32_t version;
    char server_name[256];
    gnutls_certificate_credentials_t credentials;
    gnutls_priority_t priority;
} TlsClient;

/* A session that does not block, with no transport yet. */
gnutls_session_t tls_session_new(const TlsClient *layer);
/* For one of GnuTLS's codes. */
void tls_session_explain(const TlsClient *layer, gnutls_session_t session, int code, Error *error);

Channel *tls_channel_open(ChannelLayer *layer, Channel *lower);
