/* The secrets of TLS sessions, from text in the SSLKEYLOGFILE format. */
#pragma once

#include <stdio.h>

#include "base/error.h"
#include "base/memory.h"
#include "base/table.h"

enum { TLS_RANDOM_SIZE = 32, TLS_SECRET_LIMIT = 48, KEYLOG_LIMIT = 1 << 18 /* secrets */ };

/* Each of the server's follows the client's. */
typedef enum SecretKind {
    SECRET_CLIENT_HANDSHAKE,
    SECRET_SERVER_HANDSHAKE,
    SECRET_CLIENT_TRAFFIC,
    SECRET_SERVER_TRAFFIC,
    SECRET_MASTER, /* of TLS 1.2 */
    SECRET_KIND_COUNT,
} SecretKind;

typedef struct TlsSecret {
    uint8_t bytes[TLS_SECRET_LIMIT];
    uint8_t size;
} TlsSecret;

/* All zeros is an empty one. */
typedef struct KeyLog {
    Table secrets;
    ARRAY(FILE *) files;
    uint64_t forgotten; /* for being over the limit */
} KeyLog;

/* The file stays open, since it grows while a live capture runs. */
bool keylog_add_file(KeyLog *log, const char *path, Error *error);
/* Passes over the lines that hold no secret of use. */
void keylog_add_text(KeyLog *log, Bytes text);
/* NULL if it is not there, even at the present ends of the files. Valid until the next call. */
const TlsSecret *keylog_find(KeyLog *log, SecretKind kind,
                             const uint8_t client_random[TLS_RANDOM_SIZE]);
/* Whether the user has given secrets, or a file for them. */
bool keylog_is_given(const KeyLog *log);
void keylog_free(KeyLog *log);
