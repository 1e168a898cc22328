/* The RPCSEC_GSS contexts (RFC 2203) whose setting up was captured. With a keytab they decrypt
 * krb5p, and tell whose calls they carry. */
#pragma once

#include "preprocess/decode/gss/keytab.h"
#include "preprocess/decode/rpc/envelope.h"
#include "preprocess/decode/rpc/translation.h"
#include "preprocess/state/checkpoint.h"
#include "traceformat/summary.h"

enum {
    GSS_CONTEXT_LIMIT = 65536,
    GSS_SETUP_LIMIT = 128 * 1024 /* for a ticket with many groups */
};
#define GSS_TOKEN_BYTE_LIMIT (64 * MIB) /* of all contexts together */

typedef struct GssContexts {
    const Keytab *keytab;
    uint64_t *tallies;
    Table table;
    size_t token_bytes;
    Decrypted call;
    Decrypted results;
} GssContexts;

void gss_init(GssContexts *contexts, const Keytab *keytab, uint64_t tallies[TALLY_COUNT]);
void gss_free(GssContexts *contexts);
/* Takes the exchange that sets up a context. */
void gss_learn(GssContexts *contexts, CallEnds ends, Bytes arguments, Bytes results);
/* The same for all calls of one principal. Where that is not known, for those of one context. */
uint64_t gss_user(const GssContexts *contexts, CallEnds ends, Bytes handle);

/* Each returns NO_CAUSE, or else the tally that says why it changed nothing. What it gives lasts
 * until it is called again. The first makes the call one with PROTECTION_DECRYPTED. */
Tally gss_decrypt_call(GssContexts *contexts, CallEnds ends, CallEnvelope *call, Excerpt *message);
Tally gss_decrypt_results(GssContexts *contexts, CallEnds ends, Bytes handle, Excerpt *results);
void gss_checkpoint(GssContexts *contexts, Checkpoint *checkpoint);
