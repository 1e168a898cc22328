/* Made-up RPCSEC_GSS traffic for a Tap, sealed by MIT's library. */
#pragma once

#include <krb5.h>

#include "tests/unit/support/traffic.h"

static const krb5_enctype aes_types[] = {
    ENCTYPE_AES128_CTS_HMAC_SHA1_96, ENCTYPE_AES256_CTS_HMAC_SHA1_96,
    ENCTYPE_AES128_CTS_HMAC_SHA256_128, ENCTYPE_AES256_CTS_HMAC_SHA384_192};

/* A key is made of one byte, repeated. */
enum { NO_KEY, SERVICE_KEY, SESSION_KEY, CLIENT_SUBKEY, SERVER_SUBKEY, OTHER_KEY };
enum { GSS_PLAIN = 1, GSS_SEALED = 3 };

typedef struct Kerberos {
    Tap *tap;
    krb5_enctype type;
    uint32_t handle;
    uint8_t key; /* that seals messages */
    uint32_t service;
    uint16_t filler;
    uint16_t rotation;
} Kerberos;

static inline krb5_context kerberos_library(void)
{
    static krb5_context library;
    REQUIRE(library || krb5_init_context(&library) == 0);
    return library;
}

static inline krb5_key kerberos_key(krb5_enctype type, uint8_t byte)
{
    uint8_t bytes[32];
    size_t size;
    krb5_key key;
    memset(bytes, byte, sizeof bytes);
    REQUIRE(krb5_c_keylengths(kerberos_library(), type, NULL, &size) == 0);
    const krb5_keyblock block = {.enctype = type, .length = (unsigned)size, .contents = bytes};
    REQUIRE(krb5_k_create_key(kerberos_library(), &block, &key) == 0);
    return key;
}

static inline void kerberos_add_to_keytab(const Kerberos *kerberos, uint8_t key)
{
    Keytab *keytab = &kerberos->tap->keys.keytab;
    REQUIRE(keytab->library || krb5_copy_context(kerberos_library(), &keytab->library) == 0);
    ARRAY_PUSH(&keytab->keys, kerberos_key(kerberos->type, key));
}

/* Each function from here on frees the blobs that it takes by value. */
static inline Blob blob_of(Bytes bytes)
{
    Blob blob = {0};
    blob_add(&blob, bytes);
    return blob;
}

#define BLOB(...) blob_of((Bytes){(const uint8_t[]){__VA_ARGS__}, sizeof((uint8_t[]){__VA_ARGS__})})

static inline Blob joined(Blob first, Blob second)
{
    blob_add(&first, blob_all(&second));
    ARRAY_FREE(&second);
    return first;
}

static inline Blob der(uint8_t tag, Blob content)
{
    size_t size = content.count;
    return joined(size < 0x80
                      ? BLOB(tag, (uint8_t)size)
                      : BLOB(tag, 0x83, (uint8_t)(size >> 16), (uint8_t)(size >> 8), (uint8_t)size),
                  content);
}

static inline Blob encrypted(krb5_enctype type, uint8_t key_byte, krb5_keyusage usage, Blob plain)
{
    Blob sealed = {0};
    size_t size;
    krb5_key key = kerberos_key(type, key_byte);
    REQUIRE(krb5_c_encrypt_length(kerberos_library(), type, plain.count, &size) == 0);
    blob_add_zeros(&sealed, size);
    const krb5_data in = {.length = (unsigned)plain.count, .data = (char *)plain.items};
    krb5_enc_data out = {.ciphertext = {.length = (unsigned)size, .data = (char *)sealed.items}};
    REQUIRE(krb5_k_encrypt(kerberos_library(), key, usage, NULL, &in, &out) == 0);
    krb5_k_free_key(kerberos_library(), key);
    ARRAY_FREE(&plain);
    return sealed;
}

/* An EncryptedData or an EncryptionKey, whose octets have this field. */
static inline Blob typed_octets(krb5_enctype type, uint8_t field, Blob octets)
{
    return der(0x30, joined(der(0xa0, der(2, BLOB((uint8_t)type))), der(field, der(4, octets))));
}

static inline Blob key_field(krb5_enctype type, uint8_t field, uint8_t byte)
{
    Blob key = {0};
    size_t size;
    if (byte == NO_KEY)
        return key;
    REQUIRE(krb5_c_keylengths(kerberos_library(), type, NULL, &size) == 0);
    while (key.count < size)
        ARRAY_PUSH(&key, byte);
    return der(field, typed_octets(type, 0xa1, key));
}

/* The parts of a context's tokens that travel encrypted. */
typedef struct SecretParts {
    Blob ticket;
    Blob authenticator;
    Blob answer;
} SecretParts;

/* `extra_size` is that of the ticket's authorization data. */
static inline SecretParts secret_parts(krb5_enctype type, const char *user, size_t extra_size,
                                       uint8_t client_subkey, uint8_t server_subkey)
{
    Blob extra = {0};
    blob_add_zeros(&extra, extra_size);
    Blob name = der(0xa3, der(0x30, der(0xa1, der(0x30, der(0x1b, blob_of(bytes_of(user)))))));
    Blob fields = joined(key_field(type, 0xa1, SESSION_KEY), der(0xa2, der(0x1b, BLOB('R'))));
    return (SecretParts){der(0x63, der(0x30, joined(joined(fields, name), der(0xaa, extra)))),
                         der(0x62, der(0x30, key_field(type, 0xa6, client_subkey))),
                         der(0x7b, der(0x30, key_field(type, 0xa2, server_subkey)))};
}

static inline Blob sealed_field(krb5_enctype type, uint8_t field, uint8_t key, krb5_keyusage usage,
                                Blob plain)
{
    return der(field, typed_octets(type, 0xa2, encrypted(type, key, usage, plain)));
}

static inline Blob gss_token(uint8_t id, uint8_t tag, Blob fields)
{
    return der(0x60, joined(BLOB(6, 9, 0x2a, 0x86, 0x48, 0x86, 0xf7, 0x12, 1, 2, 2, id, 0),
                            der(tag, der(0x30, fields))));
}

static inline void add_opaque(Blob *message, Blob content)
{
    ADD_WORDS(message, (uint32_t)content.count);
    blob_add(message, blob_all(&content));
    blob_add_zeros(message, xdr_padded(content.count) - content.count);
    ARRAY_FREE(&content);
}

static inline void kerberos_send_tokens(const Kerberos *kerberos, Blob request, Blob response)
{
    uint32_t xid = 0x1000000 + (uint32_t)kerberos->tap->tallies[TALLY_PACKETS];
    Blob message = {0};
    ADD_WORDS(&message, xid, RPC_KIND_CALL, RPC_VERSION, PROGRAM_NFS, 3, OP_NULL);
    ADD_WORDS(&message, FLAVOR_GSS, 20, 1, 1, 0, GSS_PLAIN, 0, FLAVOR_NONE, 0);
    add_opaque(&message, request);
    tap_record(kerberos->tap, CLIENT, &message, 0);
    add_reply_header(&message, xid);
    ADD_WORDS(&message, 4, kerberos->handle, 0, 0, 128);
    add_opaque(&message, response);
    tap_record(kerberos->tap, SERVER, &message, 0);
}

static inline void kerberos_set_up(const Kerberos *kerberos, SecretParts parts)
{
    krb5_enctype type = kerberos->type;
    Blob ticket = der(0x61, der(0x30, sealed_field(type, 0xa3, SERVICE_KEY, 2, parts.ticket)));
    Blob proof = sealed_field(type, 0xa4, SESSION_KEY, 11, parts.authenticator);
    Blob answer = sealed_field(type, 0xa2, SESSION_KEY, 12, parts.answer);
    kerberos_send_tokens(kerberos, gss_token(1, 0x6e, joined(der(0xa3, ticket), proof)),
                         gss_token(2, 0x6f, answer));
}

static inline Blob wrap_token(const Kerberos *kerberos, Side from, Blob content)
{
    Blob token = {0};
    ADD_WORDS(&token, 0x050402ff | from << 8, (uint32_t)kerberos->filler << 16, 0, 1);
    blob_add_zeros(&content, kerberos->filler);
    blob_add(&content, blob_all(&token));
    Blob sealed = encrypted(kerberos->type, kerberos->key, from == CLIENT ? 24 : 22, content);
    size_t split = sealed.count - kerberos->rotation % sealed.count;
    xdr_patch32(token.items + 4, (uint32_t)kerberos->filler << 16 | kerberos->rotation);
    blob_add(&token, blob_part(&sealed, split, sealed.count));
    blob_add(&token, blob_part(&sealed, 0, split));
    ARRAY_FREE(&sealed);
    return token;
}

/* Sends the arguments of a WRITE or its results. `lost` is as for tap_send. */
static inline void kerberos_send(const Kerberos *kerberos, Side from, uint32_t xid, Blob body,
                                 uint64_t lost)
{
    Blob message = {0};
    if (from == CLIENT)
        ADD_WORDS(&message, xid, RPC_KIND_CALL, RPC_VERSION, PROGRAM_NFS, 3, OP_WRITE, FLAVOR_GSS,
                  24, 1, 0, xid, kerberos->service, 4, kerberos->handle, FLAVOR_NONE, 0);
    else
        add_reply_header(&message, xid);
    if (kerberos->service == GSS_SEALED)
        add_opaque(&message, wrap_token(kerberos, from, joined(BLOB(0, 0, 0, 1), body)));
    else
        message = joined(message, body);
    tap_record(kerberos->tap, from, &message, lost);
}

static inline void kerberos_write(const Kerberos *kerberos, uint32_t xid, uint32_t size,
                                  uint64_t lost)
{
    Blob arguments = {0};
    Blob results = {0};
    add_write_arguments(&arguments, xid, size);
    add_write_results(&results, size);
    kerberos_send(kerberos, CLIENT, xid, arguments, lost);
    kerberos_send(kerberos, SERVER, xid, results, 0);
}
