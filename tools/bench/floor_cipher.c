/* The limit for an encrypted transfer: what the library's own cipher does on one core, with no
 * network. Prints MB a second.
 *   floor_cipher tls|krb5p */
#include <gnutls/crypto.h>
#include <krb5.h>
#include <stdio.h>

#include "base/clock.h"
#include "base/common.h"

enum { RECORD_SIZE = 16 * 1024, TAG_SIZE = 16, KEY_SIZE = 32, NONCE_SIZE = 12, KEY_USAGE = 24 };

static uint8_t clear[MIB];
static uint8_t sealed[MIB + 1024];
static uint8_t secret[KEY_SIZE];

static bool seal_records(gnutls_aead_cipher_hd_t cipher)
{
    int code = 0;
    for (size_t at = 0; at < MIB && code == 0; at += RECORD_SIZE)
        code = gnutls_aead_cipher_encrypt(cipher, secret, NONCE_SIZE, NULL, 0, TAG_SIZE, clear + at,
                                          RECORD_SIZE, sealed, &(size_t){sizeof sealed});
    return code == 0;
}

static bool seal_message(krb5_context library, krb5_key key)
{
    const krb5_data input = {.length = MIB, .data = (char *)clear};
    krb5_enc_data output = {.ciphertext = {.length = sizeof sealed, .data = (char *)sealed}};
    return krb5_k_encrypt(library, key, KEY_USAGE, NULL, &input, &output) == 0;
}

int main(int argc, char **argv)
{
    const krb5_keyblock block = {0, ENCTYPE_AES256_CTS_HMAC_SHA1_96, KEY_SIZE, secret};
    gnutls_aead_cipher_hd_t cipher;
    krb5_context library;
    krb5_key key;
    if (argc != 2 || krb5_init_context(&library) || krb5_k_create_key(library, &block, &key) ||
        gnutls_aead_cipher_init(&cipher, GNUTLS_CIPHER_AES_256_GCM,
                                &(gnutls_datum_t){secret, KEY_SIZE})) {
        fputs("usage: floor_cipher tls|krb5p\n", stderr);
        return 2;
    }
    Nanos start = clock_now();
    double bytes = 0;
    while (clock_now() - start < SECOND) {
        if (!(strcmp(argv[1], "tls") == 0 ? seal_records(cipher) : seal_message(library, key)))
            return 1;
        bytes += MIB;
    }
    printf("%.0f\n", bytes / 1e6 / clock_seconds(clock_now() - start));
    return 0;
}
