#include "preprocess/decode/tls/record_key.h"

#include <gnutls/crypto.h>
#include <gnutls/gnutls.h>

#include "rpc/xdr_cursor.h"

enum { KEY_LIMIT = 32, HASH_LIMIT = TLS_SECRET_LIMIT };

typedef struct Suite {
    gnutls_cipher_algorithm_t cipher;
    gnutls_mac_algorithm_t hash;
    size_t key_size;
    bool is_1_3;
} Suite;

/* Only a suite's name tells the hash that its keys are derived with. */
static bool find_suite(uint16_t number, Suite *suite)
{
    uint8_t id[2];
    gnutls_protocol_t version;
    const char *name;
    for (size_t i = 0;
         (name = gnutls_cipher_suite_info(i, id, NULL, &suite->cipher, NULL, &version)); i++) {
        if ((id[0] << 8 | id[1]) != number)
            continue;
        suite->hash = strstr(name, "SHA384") ? GNUTLS_MAC_SHA384 : GNUTLS_MAC_SHA256;
        suite->key_size = gnutls_cipher_get_key_size(suite->cipher);
        suite->is_1_3 = version == GNUTLS_TLS1_3;
        return gnutls_cipher_get_tag_size(suite->cipher) > 0 && suite->key_size <= KEY_LIMIT;
    }
    return false;
}

/* HKDF-Expand-Label, with no context. */
static bool expand_label(const Suite *suite, TlsSecret secret, const char *label, uint8_t *out,
                         size_t size)
{
    uint8_t info[32] = {0, (uint8_t)size};
    info[2] = (uint8_t)snprintf((char *)info + 3, sizeof info - 3, "tls13 %s", label);
    return gnutls_hkdf_expand(suite->hash, &(gnutls_datum_t){secret.bytes, secret.size},
                              &(gnutls_datum_t){info, info[2] + 4U}, out, size) == 0;
}

static bool derive_1_3(const Suite *suite, TlsSecret secret, uint32_t generation, uint8_t *key,
                       uint8_t *iv)
{
    for (; generation > 1; generation--)
        if (!expand_label(suite, secret, "traffic upd", secret.bytes, secret.size))
            return false;
    return expand_label(suite, secret, "key", key, suite->key_size) &&
           expand_label(suite, secret, "iv", iv, TLS_NONCE_SIZE);
}

/* GnuTLS offers the PRF of TLS 1.2 only on a session of its own, so this chains its HMAC as RFC
 * 5246, section 5, says. */
static bool derive_1_2(const Suite *suite, const TlsSecret *master, const TlsHellos *hellos,
                       TlsRole role, size_t iv_size, uint8_t *key, uint8_t *iv)
{
    static const char label[] = "key expansion";
    enum { SEED_SIZE = sizeof label - 1 + sizeof hellos->random };
    size_t hash_size = gnutls_hmac_get_len(suite->hash);
    uint8_t text[HASH_LIMIT + SEED_SIZE]; /* a link of the chain, and then the seed */
    uint8_t *seed = text + hash_size;
    uint8_t *randoms = bytes_copy(seed, bytes_of(label));
    memcpy(randoms, hellos->random[TLS_SERVER], TLS_RANDOM_SIZE);
    memcpy(randoms + TLS_RANDOM_SIZE, hellos->random[TLS_CLIENT], TLS_RANDOM_SIZE);

    uint8_t block[2 * (KEY_LIMIT + TLS_NONCE_SIZE) + HASH_LIMIT];
    Bytes link = {seed, SEED_SIZE};
    for (size_t at = 0; at < 2 * (suite->key_size + iv_size); at += hash_size) {
        if (gnutls_hmac_fast(suite->hash, master->bytes, master->size, link.data, link.size,
                             text) ||
            gnutls_hmac_fast(suite->hash, master->bytes, master->size, text, hash_size + SEED_SIZE,
                             block + at))
            return false;
        link = (Bytes){text, hash_size};
    }
    memcpy(key, block + role * suite->key_size, suite->key_size);
    memcpy(iv, block + 2 * suite->key_size + role * iv_size, iv_size);
    return true;
}

Tally record_key_derive(RecordKey *key, KeyLog *log, const TlsHellos *hellos, TlsRole role,
                        uint32_t generation)
{
    Suite suite;
    *key = (RecordKey){0};
    if (!hellos->seen[TLS_CLIENT] || !hellos->seen[TLS_SERVER])
        return TALLY_TLS_NO_HANDSHAKE;
    if (!find_suite(hellos->suite, &suite))
        return TALLY_OTHER_CIPHER;
    SecretKind kind = !suite.is_1_3     ? SECRET_MASTER
                      : generation == 0 ? SECRET_CLIENT_HANDSHAKE + role
                                        : SECRET_CLIENT_TRAFFIC + role;
    const TlsSecret *secret = keylog_find(log, kind, hellos->random[TLS_CLIENT]);
    if (!secret || (!suite.is_1_3 && generation == 0))
        return TALLY_TLS_NO_SECRET;

    key->is_1_3 = suite.is_1_3;
    key->tag_size = gnutls_cipher_get_tag_size(suite.cipher);
    if (!suite.is_1_3 && suite.cipher != GNUTLS_CIPHER_CHACHA20_POLY1305)
        key->explicit_size = TLS_EXPLICIT_NONCE_SIZE;
    uint8_t bytes[KEY_LIMIT];
    const gnutls_datum_t datum = {bytes, (unsigned)suite.key_size};
    bool derived = suite.is_1_3 ? derive_1_3(&suite, *secret, generation, bytes, key->iv)
                                : derive_1_2(&suite, secret, hellos, role,
                                             TLS_NONCE_SIZE - key->explicit_size, bytes, key->iv);
    return derived && gnutls_aead_cipher_init(&key->cipher, suite.cipher, &datum) == 0
               ? NO_CAUSE
               : TALLY_OTHER_CIPHER;
}

void record_key_free(RecordKey *key)
{
    if (key->cipher)
        gnutls_aead_cipher_deinit(key->cipher);
    *key = (RecordKey){0};
}

/* A record, in the parts that a cipher takes. */
typedef struct Sealed {
    uint8_t nonce[TLS_NONCE_SIZE];
    uint8_t header_1_2[sizeof(uint64_t) + TLS_HEADER_SIZE];
    Bytes associated;
    Bytes ciphertext; /* the tag follows it */
} Sealed;

static bool take_apart(const RecordKey *key, uint64_t sequence, Bytes record, Sealed *sealed)
{
    size_t start = TLS_HEADER_SIZE + key->explicit_size;
    if (!key->cipher || record.size < start + key->is_1_3 + key->tag_size)
        return false;
    size_t size = record.size - start - key->tag_size;
    sealed->ciphertext = (Bytes){record.data + start, size};

    uint8_t *header = sealed->header_1_2;
    XdrOut out = xdr_writer(header, sizeof sealed->header_1_2);
    xdr_put64(&out, sequence);
    memcpy(out.at,
           (uint8_t[]){record.data[0], record.data[1], record.data[2], (uint8_t)(size >> 8),
                       (uint8_t)size},
           TLS_HEADER_SIZE);
    sealed->associated = key->is_1_3 ? (Bytes){record.data, TLS_HEADER_SIZE}
                                     : (Bytes){header, sizeof sealed->header_1_2};

    const uint8_t *varying = key->explicit_size > 0 ? record.data + TLS_HEADER_SIZE : header;
    memcpy(sealed->nonce, key->iv, TLS_NONCE_SIZE);
    for (size_t i = 0; i < sizeof sequence; i++)
        sealed->nonce[TLS_NONCE_SIZE - sizeof sequence + i] ^= varying[i];
    return true;
}

bool record_key_open(const RecordKey *key, uint64_t sequence, Bytes record, Plaintext *plain)
{
    Sealed sealed;
    plain->size = sizeof plain->bytes;
    if (!take_apart(key, sequence, record, &sealed) ||
        gnutls_aead_cipher_decrypt(key->cipher, sealed.nonce, TLS_NONCE_SIZE,
                                   sealed.associated.data, sealed.associated.size, key->tag_size,
                                   sealed.ciphertext.data, sealed.ciphertext.size + key->tag_size,
                                   plain->bytes, &plain->size) != 0)
        return false;
    /* In TLS 1.3 the true type comes last, before any zeros that pad the record. */
    plain->content = key->is_1_3 ? 0 : record.data[0];
    while (plain->content == 0 && plain->size > 0)
        plain->content = plain->bytes[--plain->size];
    return true;
}

/* Each of these ciphers adds a key stream to its input, so encrypting again decrypts. */
bool record_key_open_unchecked(const RecordKey *key, uint64_t sequence, Bytes record,
                               Plaintext *plain)
{
    Sealed sealed;
    size_t room = sizeof plain->bytes;
    if (!take_apart(key, sequence, record, &sealed))
        return false;
    plain->content = record.data[0];
    plain->size = sealed.ciphertext.size - key->is_1_3;
    return gnutls_aead_cipher_encrypt(key->cipher, sealed.nonce, TLS_NONCE_SIZE,
                                      sealed.associated.data, sealed.associated.size, key->tag_size,
                                      sealed.ciphertext.data, sealed.ciphertext.size, plain->bytes,
                                      &room) == 0;
}
