#include "preprocess/decode/gss/keytab.h"

#include <krb5.h>
#include <stdio.h>

#include "base/hash.h"
#include "base/text.h"
#include "preprocess/decode/gss/der.h"

enum { USAGE_ACCEPTOR_SEAL = 22, USAGE_INITIATOR_SEAL = 24 };

/* The APPLICATION tags of RFC 4120, and that of a GSS token. */
enum {
    TAG_TOKEN = 0x60,
    TAG_TICKET = 0x61,
    TAG_AUTHENTICATOR = 0x62,
    TAG_TICKET_PART = 0x63,
    TAG_AP_REQ = 0x6e,
    TAG_AP_REP = 0x6f,
    TAG_AP_REP_PART = 0x7b,
};

/* ---- The file ---- */

static krb5_error_code add_entries(Keytab *keytab, krb5_keytab file)
{
    krb5_kt_cursor cursor;
    krb5_error_code code = krb5_kt_start_seq_get(keytab->library, file, &cursor);
    if (code)
        return code;
    for (krb5_keytab_entry entry;
         !(code = krb5_kt_next_entry(keytab->library, file, &entry, &cursor));) {
        krb5_key key;
        if (krb5_k_create_key(keytab->library, &entry.key, &key) == 0)
            ARRAY_PUSH(&keytab->keys, key);
        krb5_free_keytab_entry_contents(keytab->library, &entry);
    }
    krb5_kt_end_seq_get(keytab->library, file, &cursor);
    return code == KRB5_KT_END ? 0 : code;
}

bool keytab_add_file(Keytab *keytab, const char *path, Error *error)
{
    char name[sizeof "FILE:" + PATH_MAX];
    snprintf(name, sizeof name, "FILE:%s", path);
    size_t before = keytab->keys.count;
    krb5_keytab file;
    krb5_error_code code = keytab->library ? 0 : krb5_init_context(&keytab->library);
    if (!code && !(code = krb5_kt_resolve(keytab->library, name, &file))) {
        code = add_entries(keytab, file);
        krb5_kt_close(keytab->library, file);
    }
    if (!code)
        return keytab->keys.count > before ||
               error_set(error, "the keytab %s holds no key", text_safe(path).text);
    const char *cause = krb5_get_error_message(keytab->library, code);
    error_set(error, "cannot read the keytab %s: %s", text_safe(path).text, text_safe(cause).text);
    krb5_free_error_message(keytab->library, cause);
    return error_hint(error, "Give a copy of the NFS server's keytab, usually /etc/krb5.keytab.");
}

void keytab_free(Keytab *keytab)
{
    ARRAY_EACH(key, &keytab->keys)
        krb5_k_free_key(keytab->library, *key);
    ARRAY_FREE(&keytab->keys);
    krb5_free_context(keytab->library);
    keytab->library = NULL;
}

/* ---- Setting up a context ---- */

static bool decrypt(const Keytab *keytab, krb5_key key, krb5_keyusage usage, krb5_enctype type,
                    Bytes ciphertext, Decrypted *out)
{
    ARRAY_RESERVE(out, out->count + ciphertext.size + 1);
    const krb5_enc_data in = {
        .enctype = type,
        .ciphertext = {.length = (unsigned)ciphertext.size, .data = (char *)ciphertext.data}};
    krb5_data plain = {.length = (unsigned)ciphertext.size,
                       .data = (char *)out->items + out->count};
    if (ciphertext.size == 0 || krb5_k_decrypt(keytab->library, key, usage, NULL, &in, &plain) != 0)
        return false;
    out->count += plain.length;
    return true;
}

/* An EncryptedData. What it gives lasts until `plain` is used again, and is empty on failure. */
static Bytes open_part(const Keytab *keytab, krb5_key key, krb5_keyusage usage, Bytes part,
                       Decrypted *plain)
{
    plain->count = 0;
    if (key)
        decrypt(keytab, key, usage, der_integer(der_field(part, 0)),
                der_find(der_field(part, 2), DER_OCTETS), plain);
    return (Bytes){plain->items, plain->count};
}

/* An EncryptionKey, or NULL. */
static krb5_key read_key(const Keytab *keytab, Bytes field)
{
    const Bytes value = der_find(der_field(field, 1), DER_OCTETS);
    const krb5_keyblock block = {.enctype = der_integer(der_field(field, 0)),
                                 .length = (unsigned)value.size,
                                 .contents = (krb5_octet *)value.data};
    size_t size;
    krb5_key key = NULL;
    if (krb5_c_keylengths(keytab->library, block.enctype, NULL, &size) == 0 && size == value.size)
        krb5_k_create_key(keytab->library, &block, &key);
    return key;
}

/* The message follows the mechanism's name and two bytes that say which message it is. */
static Bytes message_of(Bytes token, uint8_t tag)
{
    enum { ID_SIZE = 2 };
    Bytes rest = der_find(token, TAG_TOKEN);
    der_take(&rest);
    return rest.size > ID_SIZE ? der_find((Bytes){rest.data + ID_SIZE, rest.size - ID_SIZE}, tag)
                               : (Bytes){0};
}

/* Every key is tried, since servers answer to several names and keep old versions of their keys. */
static ContextKey open_ticket(const Keytab *keytab, Bytes ticket, Decrypted *plain)
{
    ARRAY_EACH(key, &keytab->keys) {
        const Bytes part = der_find(
            open_part(keytab, *key, KRB5_KEYUSAGE_KDC_REP_TICKET, der_field(ticket, 3), plain),
            TAG_TICKET_PART);
        if (part.size == 0)
            continue;
        uint64_t realm = hash_bytes(der_field(part, 2), 0);
        return (ContextKey){read_key(keytab, der_field(part, 1)),
                            hash_bytes(der_field(der_field(part, 3), 1), realm) | 1};
    }
    return (ContextKey){0};
}

/* Messages are sealed with the server's subkey, or else the client's, or else the ticket's key. */
ContextKey keytab_open_context(const Keytab *keytab, Bytes request, Bytes response)
{
    Decrypted plain = {0};
    request = message_of(request, TAG_AP_REQ);
    response = message_of(response, TAG_AP_REP);
    ContextKey context = open_ticket(keytab, der_find(der_field(request, 3), TAG_TICKET), &plain);
    Bytes part = open_part(keytab, context.key, KRB5_KEYUSAGE_AP_REP_ENCPART,
                           der_field(response, 2), &plain);
    krb5_key subkey = read_key(keytab, der_field(der_find(part, TAG_AP_REP_PART), 2));
    if (!subkey) {
        part = open_part(keytab, context.key, KRB5_KEYUSAGE_AP_REQ_AUTH, der_field(request, 4),
                         &plain);
        subkey = read_key(keytab, der_field(der_find(part, TAG_AUTHENTICATOR), 6));
    }
    if (subkey) {
        krb5_k_free_key(keytab->library, context.key);
        context.key = subkey;
    }
    ARRAY_FREE(&plain);
    return context;
}

void keytab_close_context(const Keytab *keytab, ContextKey *context)
{
    krb5_k_free_key(keytab->library, context->key);
    *context = (ContextKey){0};
}

/* ---- Messages ---- */

/* RFC 4121, section 4.2.4. The sender encrypts the content, a filler and a copy of the header, and
 * may then rotate all that to the right. */
bool keytab_unwrap(const Keytab *keytab, const ContextKey *context, Bytes token, Decrypted *out)
{
    enum { HEADER_SIZE = 16, WRAP_ID = 0x0504, FROM_ACCEPTOR = 1 };
    const uint8_t *header = token.data;
    if (!context->key || token.size <= HEADER_SIZE || (header[0] << 8 | header[1]) != WRAP_ID)
        return false;
    Bytes sealed = {header + HEADER_SIZE, token.size - HEADER_SIZE};
    size_t trailer_size = (size_t)(header[4] << 8 | header[5]) + HEADER_SIZE;
    size_t rotation = (size_t)(header[6] << 8 | header[7]) % sealed.size;
    uint8_t *unrotated = rotation > 0 ? memory_resize(NULL, sealed.size, 1) : NULL;
    if (unrotated) {
        memcpy(mempcpy(unrotated, sealed.data + rotation, sealed.size - rotation), sealed.data,
               rotation);
        sealed.data = unrotated;
    }
    size_t start = out->count;
    krb5_keyusage usage = header[2] & FROM_ACCEPTOR ? USAGE_ACCEPTOR_SEAL : USAGE_INITIATOR_SEAL;
    bool opened = decrypt(keytab, context->key, usage, ENCTYPE_UNKNOWN, sealed, out) &&
                  out->count - start >= trailer_size &&
                  memcmp(out->items + out->count - HEADER_SIZE, header, 6) == 0;
    out->count = opened ? out->count - trailer_size : start;
    free(unrotated);
    return opened;
}
