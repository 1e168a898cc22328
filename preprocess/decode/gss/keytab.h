/* The keys of NFS servers, and what they show of the tokens that set up a Kerberos context (RFC
 * 4120 and 4121). MIT's library reads the keytab and does the cryptography. */
#pragma once

#include "base/error.h"
#include "base/memory.h"

/* All zeros is an empty one. */
typedef struct Keytab {
    struct _krb5_context *library; /* NULL until a file is added */
    ARRAY(struct krb5_key_st *) keys;
} Keytab;

/* All zeros is no key. */
typedef struct ContextKey {
    struct krb5_key_st *key;
    uint64_t principal; /* a hash of the client's name and realm; never 0 */
} ContextKey;

typedef ARRAY(uint8_t) Decrypted;

bool keytab_add_file(Keytab *keytab, const char *path, Error *error);
void keytab_free(Keytab *keytab);

/* From the client's token and the server's answer. No key if none of the keytab's opens the ticket.
 * Unlike a server, this does not care whether the ticket has expired. */
ContextKey keytab_open_context(const Keytab *keytab, Bytes request, Bytes response);
void keytab_close_context(const Keytab *keytab, ContextKey *context);
/* Appends the content of a sealed wrap token. Fails if it is damaged, or of another context. */
bool keytab_unwrap(const Keytab *keytab, const ContextKey *context, Bytes token, Decrypted *out);
