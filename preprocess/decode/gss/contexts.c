#include "preprocess/decode/gss/contexts.h"

#include "base/hash.h"

enum { SEQUENCE_SIZE = sizeof(uint32_t) /* which comes before the arguments or results */ };

/* A handle means something only between one client and one server. */
typedef struct ContextName {
    uint64_t handle; /* a hash */
    uint64_t ends;
} ContextName;

typedef struct Context {
    /* The client's token and then the server's, as they were sent. A state holds these in place of
     * the key. There are none if the context is known to be missing from the capture. */
    ARRAY(uint8_t) tokens;
    size_t request_size;
    ContextKey key;
} Context;

static ContextName name_of(CallEnds ends, Bytes handle)
{
    return (ContextName){hash_bytes(handle, 0), hash_pair(ends.client, ends.server)};
}

static ContextName name_in_table(const Context *context)
{
    ContextName name;
    memcpy(&name, table_key(context).data, sizeof name);
    return name;
}

static Bytes request_of(const Context *context)
{
    return (Bytes){context->tokens.items, context->request_size};
}

static Bytes response_of(const Context *context)
{
    return (Bytes){context->tokens.items + context->request_size,
                   context->tokens.count - context->request_size};
}

static void forget(GssContexts *contexts, Context *context)
{
    contexts->token_bytes -= context->tokens.capacity;
    ARRAY_FREE(&context->tokens);
    keytab_close_context(contexts->keytab, &context->key);
    table_remove(&contexts->table, context);
}

/* The tokens may be those of a context that this pushes out. */
static Context *add(GssContexts *contexts, ContextName name, Bytes request, Bytes response)
{
    Context fresh = {.request_size = request.size};
    fresh.tokens.count = request.size + response.size;
    ARRAY_RESERVE(&fresh.tokens, fresh.tokens.count + 1);
    bytes_copy(bytes_copy(fresh.tokens.items, request), response);
    if (contexts->keytab->library)
        fresh.key = keytab_open_context(contexts->keytab, request, response);

    Context *context = table_find(&contexts->table, KEY_OF(name));
    if (context)
        forget(contexts, context);
    while (table_count(&contexts->table) >= GSS_CONTEXT_LIMIT ||
           contexts->token_bytes > GSS_TOKEN_BYTE_LIMIT)
        forget(contexts, table_first(&contexts->table));
    contexts->token_bytes += fresh.tokens.capacity;
    context = table_get(&contexts->table, KEY_OF(name), NULL);
    *context = fresh;
    return context;
}

void gss_init(GssContexts *contexts, const Keytab *keytab, uint64_t tallies[TALLY_COUNT])
{
    *contexts = (GssContexts){keytab, tallies, TABLE_OF(Context)};
}

void gss_free(GssContexts *contexts)
{
    for (Context *context; (context = table_first(&contexts->table));)
        forget(contexts, context);
    ARRAY_FREE(&contexts->call);
    ARRAY_FREE(&contexts->results);
}

/* rpc_gss_init_arg and rpc_gss_init_res. Kerberos needs one exchange. */
void gss_learn(GssContexts *contexts, CallEnds ends, Bytes arguments, Bytes results)
{
    enum { COMPLETE = 0 };
    XdrIn call = xdr_reader(arguments);
    XdrIn reply = xdr_reader(results);
    const Bytes request = xdr_get_opaque(&call, GSS_SETUP_LIMIT);
    const Bytes handle = xdr_get_opaque(&reply, RPC_AUTH_LIMIT);
    uint32_t status = xdr_get32(&reply);
    xdr_skip(&reply, 2 * sizeof(uint32_t)); /* the minor status, and the window */
    const Bytes response = xdr_get_opaque(&reply, GSS_SETUP_LIMIT);
    if (call.failed || reply.failed || status != COMPLETE)
        return;
    const Context *context = add(contexts, name_of(ends, handle), request, response);
    contexts->tallies[TALLY_UNOPENED_TICKETS] += contexts->keytab->library && !context->key.key;
}

uint64_t gss_user(const GssContexts *contexts, CallEnds ends, Bytes handle)
{
    const ContextName name = name_of(ends, handle);
    const Context *context = table_find(&contexts->table, KEY_OF(name));
    return context && context->key.key ? context->key.principal : hash_bytes(handle, name.ends) | 1;
}

/* Across a NAT, or with a server that has several addresses, a context is also used between other
 * ends than set it up. The outcome is kept, so that the search is made once. */
static Context *adopt(GssContexts *contexts, ContextName name, Bytes token, Decrypted *out)
{
    size_t count = out->count;
    TABLE_EACH(Context, other, &contexts->table) {
        if (name_in_table(other).handle == name.handle &&
            keytab_unwrap(contexts->keytab, &other->key, token, out)) {
            out->count = count;
            return add(contexts, name, request_of(other), response_of(other));
        }
    }
    return add(contexts, name, (Bytes){0}, (Bytes){0});
}

/* Appends the content of an rpc_gss_priv_data. */
static Tally unwrap(GssContexts *contexts, ContextName name, Bytes body, Decrypted *out)
{
    enum { OLD_TOKEN = 0x60 /* how those of DES and RC4 start */ };
    if (!contexts->keytab->library)
        return TALLY_KRB5P_NO_KEYTAB;
    XdrIn in = xdr_reader(body);
    const Bytes token = xdr_get_opaque(&in, UINT32_MAX);
    if (token.size > 0 && token.data[0] == OLD_TOKEN)
        return TALLY_OTHER_CIPHER;
    const Context *context = table_find(&contexts->table, KEY_OF(name));
    if (!context && !in.failed)
        context = adopt(contexts, name, token, out);
    if (!context || context->tokens.count == 0)
        return TALLY_KRB5P_NO_CONTEXT;
    if (!context->key.key)
        return TALLY_KRB5P_WRONG_KEY;
    size_t start = out->count;
    bool opened = keytab_unwrap(contexts->keytab, &context->key, token, out);
    return opened && out->count - start >= SEQUENCE_SIZE ? NO_CAUSE : TALLY_ENCRYPTED_GAPS;
}

Tally gss_decrypt_call(GssContexts *contexts, CallEnds ends, CallEnvelope *call, Excerpt *message)
{
    /* The header goes in last, over the sequence number, so that the arguments follow it. */
    Decrypted *out = &contexts->call;
    out->count = call->header_size - SEQUENCE_SIZE;
    Tally cause = unwrap(contexts, name_of(ends, call->context), call->arguments.head, out);
    if (cause != NO_CAUSE)
        return cause;
    memcpy(out->items, message->head.data, call->header_size);
    envelope_mark_decrypted(out->items);
    *message = excerpt_whole((Bytes){out->items, out->count});
    envelope_open_call(message, call);
    return NO_CAUSE;
}

Tally gss_decrypt_results(GssContexts *contexts, CallEnds ends, Bytes handle, Excerpt *results)
{
    Decrypted *out = &contexts->results;
    out->count = 0;
    Tally cause = unwrap(contexts, name_of(ends, handle), results->head, out);
    if (cause == NO_CAUSE)
        *results = excerpt_from(excerpt_whole((Bytes){out->items, out->count}), SEQUENCE_SIZE);
    return cause;
}

void gss_checkpoint(GssContexts *contexts, Checkpoint *checkpoint)
{
    const Context *context = table_first(&contexts->table);
    for (size_t left = checkpoint_count(checkpoint, table_count(&contexts->table)); left > 0;
         left--) {
        ContextName name = context ? name_in_table(context) : (ContextName){0};
        Bytes request = context ? request_of(context) : (Bytes){0};
        Bytes response = context ? response_of(context) : (Bytes){0};
        checkpoint_begin(checkpoint);
        CHECKPOINT(checkpoint, 8, name.handle);
        CHECKPOINT(checkpoint, 8, name.ends);
        checkpoint_end(checkpoint);
        checkpoint_bytes(checkpoint, &request);
        checkpoint_bytes(checkpoint, &response);
        if (checkpoint->loading)
            add(contexts, name, request, response);
        context = context ? table_next(context) : NULL;
    }
}
