/* The key that protects the records of one direction of a TLS session: any suite of TLS 1.3 (RFC
 * 8446), or an AEAD suite of TLS 1.2 (RFC 5246, 5288 and 7905). GnuTLS does the cryptography. */
#pragma once

#include "preprocess/decode/tls/keylog.h"
#include "traceformat/summary.h"

enum {
    TLS_HEADER_SIZE = 5,
    TLS_BODY_LIMIT = 16384 + 2048,
    TLS_NONCE_SIZE = 12,
    TLS_EXPLICIT_NONCE_SIZE = 8,
    TLS_TAG_LIMIT = 16,
};

typedef enum TlsRole { TLS_CLIENT, TLS_SERVER } TlsRole;
typedef enum TlsContent { TLS_CIPHER_CHANGE = 20, TLS_HANDSHAKE = 22, TLS_DATA = 23 } TlsContent;

/* What the two directions of a connection say in the clear. None of it is secret. */
typedef struct TlsHellos {
    bool seen[2]; /* by TlsRole, like the next */
    uint8_t random[2][TLS_RANDOM_SIZE];
    uint16_t suite;
} TlsHellos;

/* All zeros is no key, which opens nothing. */
typedef struct RecordKey {
    struct api_aead_cipher_hd_st *cipher;
    uint8_t iv[TLS_NONCE_SIZE];
    bool is_1_3;
    size_t explicit_size; /* of the part of the nonce that starts each record */
    size_t tag_size;
} RecordKey;

typedef struct Plaintext {
    uint8_t content; /* TlsContent */
    size_t size;
    uint8_t bytes[TLS_BODY_LIMIT + TLS_TAG_LIMIT];
} Plaintext;

/* Generation 0 protects the handshake, 1 the first data, and each KeyUpdate or renegotiation starts
 * another. Returns NO_CAUSE, or else the tally that says why there is no key. */
Tally record_key_derive(RecordKey *key, KeyLog *log, const TlsHellos *hellos, TlsRole role,
                        uint32_t generation);
void record_key_free(RecordKey *key);

/* Fails unless the key and the sequence number are the record's, and the record is undamaged. */
bool record_key_open(const RecordKey *key, uint64_t sequence, Bytes record, Plaintext *plain);
/* For a record that lacks some bytes, and so cannot be checked. The rest of them come out right if
 * the key and the sequence number are. */
bool record_key_open_unchecked(const RecordKey *key, uint64_t sequence, Bytes record,
                               Plaintext *plain);
