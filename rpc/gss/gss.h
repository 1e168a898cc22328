/* RPCSEC_GSS with Kerberos 5, as a credential for one server. */
#pragma once

#include "rpc/gss/wire.h"
#include "rpc/transport.h"

typedef struct GssPrincipal {
    uint32_t uid;     /* whose calls it makes */
    const char *name; /* in the keytab */
} GssPrincipal;

/* What it points at must outlive the credential. */
typedef struct GssSettings {
    GssService service;
    const char *host;      /* the server is nfs@HOST */
    const char *keytab;    /* "" for the usual one */
    const char *principal; /* for all other calls; "" for that of the usual cache or keytab */
    const GssPrincipal *users;
    size_t user_count;
    Endpoint endpoint; /* where contexts are made, with this program */
    RpcCall program;
    uint32_t depth; /* calls in flight */
    Nanos timeout;
    int wake; /* an eventfd, which hears when calls that had to wait may go on */
} GssSettings;

typedef struct GssCipher {
    char text[64]; /* as in "aes256-cts-hmac-sha1-96" */
} GssCipher;

/* Makes the first contexts, and starts the thread that makes the later ones. */
RpcAuth *gss_auth_open(const GssSettings *settings, Error *error);
/* Tells the server, if it is `reachable`. */
void gss_auth_close(RpcAuth *auth, bool reachable);
GssCipher gss_auth_cipher(RpcAuth *auth);
