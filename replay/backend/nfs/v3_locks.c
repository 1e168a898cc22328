#include "replay/backend/nfs/v3_locks.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/random.h"
#include "rpc/client.h"

typedef struct HeldKey {
    uint32_t state;
    uint8_t handle[HANDLE_LIMIT];
} HeldKey;

typedef struct Held {
    uint32_t state;
    Credential who;
    bool only_asked; /* for one lock, which is not known to be granted */
} Held;

void nlm_locks_init(NlmLocks *locks)
{
    *locks = (NlmLocks){.held = TABLE_OF(Held)};
    snprintf(locks->caller, sizeof locks->caller, "nfsplay-%016" PRIx64, random_unique());
}

void nlm_locks_free(NlmLocks *locks)
{
    table_free(&locks->held);
}

static Bytes key_of(HeldKey *key, const Request *request)
{
    key->state = request->record.compound.state;
    bytes_copy(key->handle, request->wire.object);
    return (Bytes){(const uint8_t *)key, offsetof(HeldKey, handle) + request->wire.object.size};
}

/* A lock counts as held from the moment that it is asked for: its reply may never come. */
uint32_t nlm_locks_put(NlmLocks *locks, const Request *request, XdrOut *out)
{
    const Record *record = &request->record;
    if (record->op == OP_NLM_LOCK) {
        HeldKey key;
        bool added;
        Held *held = table_get(&locks->held, key_of(&key, request), &added);
        *held = (Held){record->compound.state, *record->who, added};
    }
    return nlm_put_arguments(out, record, &request->wire, bytes_of(locks->caller));
}

static bool leaves_nothing(const Held *held, const Record *record, Status status)
{
    if (record->op == OP_NLM_LOCK)
        return status != NFS_OK && held->only_asked;
    return record->op == OP_NLM_UNLOCK && status == NFS_OK && record->offset == 0 &&
           record->length == TO_END_OF_FILE;
}

Decoded nlm_locks_get(NlmLocks *locks, Request *request, XdrIn *in)
{
    if (!nlm_get_results(in, request->record.op, &request->reply))
        return DECODED_MALFORMED;
    HeldKey key;
    Held *held = table_find(&locks->held, key_of(&key, request));
    if (held && leaves_nothing(held, &request->record, request->reply.status))
        table_remove(&locks->held, held);
    bool waits = request->reply.status == NFSERR_GRACE && grace_may_end(&locks->grace, clock_now());
    return waits ? DECODED_GRACE : DECODED_DONE;
}

static bool unlock(RpcClient *client, const NlmLocks *locks, const Held *held, Nanos timeout)
{
    const Record record = {
        .op = OP_NLM_UNLOCK, .length = TO_END_OF_FILE, .compound.state = held->state};
    Bytes key = table_key(held);
    const WireArguments wire = {
        .object = {key.data + offsetof(HeldKey, handle), key.size - offsetof(HeldKey, handle)}};
    XdrOut out = rpc_client_arguments(client);
    client->call.procedure = nlm_put_arguments(&out, &record, &wire, bytes_of(locks->caller));
    return rpc_client_call(client, &held->who, &out, clock_now() + timeout, &(Error){0}) ||
           client->answered;
}

void nlm_locks_release(NlmLocks *locks, const Endpoint *nlm, Nanos timeout)
{
    RpcClient client = {.call = {.program = PROGRAM_NLM, .version = NLM_VERSION}};
    Held *held = table_first(&locks->held);
    if (held && rpc_client_open(&client, nlm, clock_now() + timeout, &(Error){0}))
        for (; held && unlock(&client, locks, held, timeout); held = table_first(&locks->held))
            table_remove(&locks->held, held);
    rpc_client_close(&client);
}
