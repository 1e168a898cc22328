/* One security context: making it with the server (context.c), and protecting messages with it
 * (protect.c). */
#pragma once

#include <gssapi/gssapi.h>

#include "rpc/client.h"
#include "rpc/gss/gss.h"

/* GSSAPI lets one thread use a context at a time, so each kind of work has its own copy. */
typedef enum GssWork {
    FOR_SMALL_MESSAGES,
    FOR_LARGE_CALLS,
    FOR_LARGE_REPLIES,
    GSS_WORK_COUNT
} GssWork;

typedef struct GssContext {
    gss_ctx_id_t copies[GSS_WORK_COUNT];
    GssService service;
    uint8_t handle[GSS_HANDLE_LIMIT];
    size_t handle_size;
    size_t checksum_size;
    uint32_t window; /* how many calls may be in flight under it */
    Nanos expires;
    GssCipher cipher;
} GssContext;

/* Where one principal's tickets come from. */
typedef struct GssTickets {
    char principal[256]; /* "" until the usual cache has named it */
    bool only_keytab;
    gss_cred_id_t credential; /* none at first */
    char cache[64];           /* in memory, for those from the keytab */
} GssTickets;

typedef enum GssMaking {
    GSS_MADE,
    GSS_UNREACHABLE, /* the server, not Kerberos, is at fault */
    GSS_REFUSED,
} GssMaking;

/* Gets new tickets, if the keytab has the principal's key. Else they are whatever the usual cache
 * holds by now. */
bool gss_tickets_renew(GssTickets *tickets, const char *keytab, Error *error);
void gss_tickets_free(GssTickets *tickets);
/* Names the cause of one of GSSAPI's failures. Returns false. */
bool gss_explain(uint32_t major, uint32_t minor, const char *host, Error *error);

/* These block. `client` starts as zeros, and is left open for the next. */
GssMaking gss_context_make(GssContext *context, const GssTickets *tickets,
                           const GssSettings *settings, RpcClient *client, Error *error);
/* False if the server did not answer. */
bool gss_context_tell_end(const GssContext *context, uint32_t sequence, const GssSettings *settings,
                          RpcClient *client);
void gss_context_free(GssContext *context);

/* Leaves room for what gss_protect_call adds in front of the arguments. */
void gss_begin_call(const GssContext *context, XdrOut *out, const RpcCall *call,
                    GssProcedure procedure, uint32_t sequence);
bool gss_protect_call(const GssContext *context, GssWork work, uint8_t *start, XdrOut *out);
/* Whether the verifier is the context's checksum of that number. */
bool gss_verifies(const GssContext *context, GssWork work, uint32_t number, const RpcReply *header);
bool gss_open_results(const GssContext *context, GssWork work, uint32_t sequence, XdrIn *in);
