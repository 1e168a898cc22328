/* TLS under RPC: agreed on with a probe (RFC 9289), or from the first byte. The server's
 * certificate and name are always checked, and a channel that is not secure carries no call. */
#pragma once

#include "rpc/channel.h"

typedef struct TlsSettings {
    bool at_once;     /* with no probe, as through a tunnel */
    uint32_t program; /* that the probe is sent to */
    uint32_t version;
    const char *server_name; /* or its address */
    const char *ca;          /* files, each "" for none */
    const char *cert;
    const char *key;
} TlsSettings;

typedef struct TlsCipher {
    char text[96]; /* as in "TLS1.3 AES-256-GCM" */
} TlsCipher;

/* Reads the files. The layer must outlive its channels, and any thread may open one. */
ChannelLayer *tls_layer_open(const TlsSettings *settings, Error *error);
void tls_layer_close(ChannelLayer *layer);
/* Of a channel of that layer that is connected. */
TlsCipher tls_cipher(const Channel *channel);
