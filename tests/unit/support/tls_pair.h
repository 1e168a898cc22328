/* A client and a server of GnuTLS's own, whose session passes a Tap. */
#pragma once

#include <errno.h>
#include <gnutls/gnutls.h>
#include <sodium.h>

#include "tests/unit/support/traffic.h"

#define TLS_1_3(cipher) "NONE:+VERS-TLS1.3:+PSK:+AEAD:+GROUP-ALL:+SIGN-ALL:+" cipher
#define TLS_1_2(cipher) "NONE:+VERS-TLS1.2:+PSK:+MAC-ALL:+SIGN-ALL:+COMP-NULL:+" cipher

static const char *const tls_suites[] = {
    TLS_1_3("AES-128-GCM"), TLS_1_3("CHACHA20-POLY1305"), TLS_1_3("AES-128-CCM"),
    TLS_1_2("AES-128-GCM"), TLS_1_2("AES-256-GCM"),       TLS_1_2("CHACHA20-POLY1305"),
    TLS_1_2("AES-256-CCM"), TLS_1_2("AES-128-CCM-8"),     TLS_1_3("AES-128-CCM-8"),
};

typedef struct TlsEnd {
    gnutls_session_t session;
    Blob incoming;
    Blob outgoing; /* that the tap has yet to see */
    struct TlsEnd *peer;
} TlsEnd;

typedef struct TlsPair {
    Tap *tap;
    size_t segment_size;
    TlsEnd ends[2];
    Blob keylog;
    gnutls_psk_client_credentials_t client;
    gnutls_psk_server_credentials_t server;
} TlsPair;

static inline ssize_t tls_end_push(void *context, const void *bytes, size_t size)
{
    TlsEnd *end = context;
    blob_add(&end->outgoing, (Bytes){bytes, size});
    blob_add(&end->peer->incoming, (Bytes){bytes, size});
    return (ssize_t)size;
}

static inline ssize_t tls_end_pull(void *context, void *bytes, size_t size)
{
    TlsEnd *end = context;
    size = MIN(size, end->incoming.count);
    bytes_copy(bytes, (Bytes){end->incoming.items, size});
    blob_drop(&end->incoming, size);
    errno = EAGAIN;
    return size > 0 ? (ssize_t)size : -1;
}

static inline int tls_shared_key(gnutls_session_t session, const char *user, gnutls_datum_t *key)
{
    (void)session, (void)user;
    *key = (gnutls_datum_t){(uint8_t *)memory_strdup("a throwaway key."), 16};
    return 0;
}

static inline int tls_log_secret(gnutls_session_t session, const char *label,
                                 const gnutls_datum_t *secret)
{
    TlsPair *pair = gnutls_session_get_ptr(session);
    gnutls_datum_t random;
    gnutls_session_get_random(session, &random, NULL);
    char hex[2][129];
    char line[320];
    snprintf(line, sizeof line, "%s %s %s\n", label,
             sodium_bin2hex(hex[0], sizeof hex[0], random.data, random.size),
             sodium_bin2hex(hex[1], sizeof hex[1], secret->data, secret->size));
    blob_add(&pair->keylog, bytes_of(line));
    return 0;
}

static inline void tls_pair_open(TlsPair *pair, Tap *tap, const char *suite)
{
    *pair = (TlsPair){tap, SEGMENT_SIZE};
    gnutls_datum_t key;
    tls_shared_key(NULL, NULL, &key);
    gnutls_psk_allocate_client_credentials(&pair->client);
    gnutls_psk_set_client_credentials(pair->client, "user", &key, GNUTLS_PSK_KEY_RAW);
    free(key.data);
    gnutls_psk_allocate_server_credentials(&pair->server);
    gnutls_psk_set_server_credentials_function(pair->server, tls_shared_key);
    for (Side side = CLIENT; side <= SERVER; side++) {
        TlsEnd *end = &pair->ends[side];
        end->peer = &pair->ends[!side];
        gnutls_init(&end->session,
                    (side == CLIENT ? GNUTLS_CLIENT : GNUTLS_SERVER) | GNUTLS_NONBLOCK);
        REQUIRE(gnutls_priority_set_direct(end->session, suite, NULL) == 0);
        gnutls_credentials_set(end->session, GNUTLS_CRD_PSK,
                               side == CLIENT ? (void *)pair->client : (void *)pair->server);
        gnutls_session_set_ptr(end->session, pair);
        gnutls_session_set_keylog_function(end->session, tls_log_secret);
        gnutls_handshake_set_timeout(end->session, 0);
        gnutls_transport_set_ptr(end->session, end);
        gnutls_transport_set_push_function(end->session, tls_end_push);
        gnutls_transport_set_pull_function(end->session, tls_end_pull);
    }
}

static inline void tls_pair_close(TlsPair *pair)
{
    for (TlsEnd *end = pair->ends; end < pair->ends + 2; end++) {
        gnutls_deinit(end->session);
        ARRAY_FREE(&end->incoming);
        ARRAY_FREE(&end->outgoing);
    }
    ARRAY_FREE(&pair->keylog);
    gnutls_psk_free_client_credentials(pair->client);
    gnutls_psk_free_server_credentials(pair->server);
}

/* Shows the tap what one side has sent. `lost` is as for tap_send. */
static inline void tls_pair_flush(TlsPair *pair, Side from, uint64_t lost)
{
    tap_send(pair->tap, from, &pair->ends[from].outgoing, pair->segment_size, lost);
}

/* Also for a renegotiation. If `logged`, the tap gets the secrets as they are made. */
static inline void tls_pair_handshake(TlsPair *pair, bool logged)
{
    int results[2] = {GNUTLS_E_AGAIN, GNUTLS_E_AGAIN};
    for (Side side = CLIENT; results[CLIENT] != 0 || results[SERVER] != 0; side = !side) {
        if (results[side] != 0)
            results[side] = gnutls_handshake(pair->ends[side].session);
        REQUIRE(results[side] == 0 || results[side] == GNUTLS_E_AGAIN);
        if (logged)
            keylog_add_text(&pair->tap->keys.keylog, blob_all(&pair->keylog));
        tls_pair_flush(pair, side, 0);
    }
}

/* Encrypts the message in records of at most that size, and frees it. */
static inline void tls_pair_seal(TlsPair *pair, Side from, Blob *message, size_t record_size)
{
    Blob stream = {0};
    add_record(&stream, message, ONE_FRAGMENT);
    for (size_t at = 0; at < stream.count; at += record_size) {
        const Bytes part = blob_part(&stream, at, at + record_size);
        REQUIRE(gnutls_record_send(pair->ends[from].session, part.data, part.size) ==
                (ssize_t)part.size);
    }
    pair->ends[!from].incoming.count = 0; /* nobody reads it */
    ARRAY_FREE(&stream);
}

enum { FULL_RECORD = 16384 };

/* A WRITE, of which the capture lacks the segments in `lost`, and its reply. */
static inline void tls_pair_write(TlsPair *pair, uint32_t xid, uint32_t size, uint64_t lost)
{
    Blob message = {0};
    add_write(&message, xid, size);
    tls_pair_seal(pair, CLIENT, &message, FULL_RECORD);
    tls_pair_flush(pair, CLIENT, lost);
    add_write_reply(&message, xid, size);
    tls_pair_seal(pair, SERVER, &message, FULL_RECORD);
    tls_pair_flush(pair, SERVER, 0);
}
