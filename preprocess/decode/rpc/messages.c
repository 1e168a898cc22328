#include "preprocess/decode/rpc/messages.h"

#include <arpa/inet.h>

#include "base/hash.h"
#include "base/table.h"
#include "nfs/nfs2.h"
#include "nfs/nlm.h"
#include "preprocess/decode/rpc/envelope.h"
#include "preprocess/decode/rpc/exchanges.h"
#include "preprocess/decode/smb2/exchanges.h"
#include "preprocess/decode/smb2/wire.h"

enum {
    WRITE_ARGUMENTS_SIZE = 88,    /* before the data, with the longest handle of version 2 or 3 */
    EARLY_REPLY_SIZE = 64 * 1024, /* its call may yet turn up, and be for a listing */
    HOST_CACHE_LIMIT = 65536,
    DIGEST_SIZE = 256,
    DENIED_REPLY_SIZE = 20,
    NFS4_READDIR = 26,
};

struct Messages {
    History *history;
    uint64_t *tallies;
    Exchanges exchanges;
    Smb *smb;
    Pairing *pairing;
    Table clients; /* Address to its number */
    Table servers;
};

/* A server with several addresses may answer a datagram from any of them. */
static uint64_t channel_of(Flow call, bool is_tcp)
{
    if (!is_tcp)
        call = (Flow){.from = call.from, .from_port = call.from_port};
    return hash_bytes(KEY_OF(call), 0);
}

Route route_of(const Flow *flow, bool is_tcp)
{
    return (Route){.flow = *flow,
                   .call_channel = channel_of(*flow, is_tcp),
                   .reply_channel = channel_of(flow_reversed(flow), is_tcp)};
}

static uint32_t number_host(History *history, Table *known, const Address *address,
                            uint32_t (*assign)(History *, const Host *))
{
    if (table_count(known) == HOST_CACHE_LIMIT)
        table_free(known);
    bool added;
    uint32_t *number = table_get(known, KEY_OF(*address), &added);
    if (!added)
        return *number;
    struct in6_addr ipv6;
    memcpy(&ipv6, address, sizeof ipv6);
    Host host = {0};
    if (IN6_IS_ADDR_V4MAPPED(&ipv6))
        inet_ntop(AF_INET, address->bytes + 12, host.text, sizeof host.text);
    else
        inet_ntop(AF_INET6, &ipv6, host.text, sizeof host.text);
    return *number = assign(history, &host);
}

static void number_route(Messages *messages, Route *route)
{
    History *history = messages->history;
    route->client = number_host(history, &messages->clients, &route->flow.from, history_client);
    route->server = number_host(history, &messages->servers, &route->flow.to, history_server);
    route->path = (uint32_t)hash_bytes(KEY_OF(route->flow), 0) | 1;
    route->numbered = true;
}

static bool is_nfs(const RpcCall *call, uint32_t version, uint32_t procedure)
{
    return call->program == PROGRAM_NFS && call->version == version && call->procedure == procedure;
}

static size_t wanted_of_call(const CallEnvelope *call)
{
    if (is_nfs(&call->rpc, 3, OP_WRITE) || is_nfs(&call->rpc, 2, NFS2_PROCEDURE_WRITE))
        return call->header_size + WRITE_ARGUMENTS_SIZE;
    return call->starts_context ? GSS_SETUP_LIMIT : CALL_HEAD_LIMIT;
}

/* For a COMPOUND this errs toward yes: any word may be the operation's number. */
static bool may_list(const CallEnvelope *call)
{
    if (call->rpc.version != 4)
        return is_nfs(&call->rpc, 3, OP_READDIR) || is_nfs(&call->rpc, 3, OP_READDIRPLUS) ||
               is_nfs(&call->rpc, 2, NFS2_PROCEDURE_READDIR);
    for (XdrIn in = xdr_reader(call->arguments.head); !in.failed;)
        if (xdr_get32(&in) == NFS4_READDIR)
            return true;
    return false;
}

/* Only a whole message can be decrypted. */
size_t messages_wanted(const Messages *messages, const Route *route, Bytes head)
{
    CallEnvelope call;
    const Excerpt start = excerpt_whole(head);
    if (envelope_is_call(head.data)) {
        if (!envelope_open_call(&start, &call))
            return 0;
        bool has_keys = messages->exchanges.contexts.keytab->library != NULL;
        return call.protection == PROTECTION_PRIVACY && has_keys ? SIZE_MAX : wanted_of_call(&call);
    }
    const Excerpt *sent =
        pairing_find(messages->pairing, route->reply_channel, envelope_xid(head.data));
    if (!sent)
        return EARLY_REPLY_SIZE;
    if (!envelope_open_call(sent, &call))
        return 0;
    if (call.protection == PROTECTION_DECRYPTED)
        return SIZE_MAX;
    if (is_nfs(&call.rpc, 3, OP_READ))
        return 0;
    return may_list(&call) ? LISTING_LIMIT : CALL_HEAD_LIMIT;
}

bool messages_awaited(const Messages *messages, const Route *route, uint32_t xid)
{
    return pairing_find(messages->pairing, route->reply_channel, xid) != NULL;
}

/* Leaves out the file data. Only a COMPOUND has anything after it. */
static Excerpt trim_call(Excerpt message, const CallEnvelope *call)
{
    size_t wanted = wanted_of_call(call);
    if (call->rpc.version != 4) {
        message.tail = (Bytes){0};
    } else if (message.head.size == message.size && message.size > wanted) {
        size_t size = MIN(message.size - wanted, MESSAGE_TAIL_SIZE);
        message.tail = (Bytes){message.head.data + message.size - size, size};
    }
    message.head.size = MIN(message.head.size, wanted);
    return message;
}

/* Leaves out the header, whose Kerberos parts change when a call is sent again. */
static uint64_t digest_of(const CallEnvelope *call)
{
    const RpcCall *rpc = &call->rpc;
    Bytes start = call->arguments.head;
    start.size = MIN(start.size, MIN(DIGEST_SIZE, wanted_of_call(call) - call->header_size));
    uint64_t procedure = (uint64_t)rpc->program << 32 | rpc->version << 16 | rpc->procedure;
    if (rpc->procedure == 0)
        return hash_mix(procedure);
    return hash_bytes(start, hash_pair(procedure, call->arguments.size));
}

static Tally tally_of_program(uint32_t program, uint32_t version)
{
    switch (program) {
    case PROGRAM_NFS:
        return version >= 2 && version <= 4 ? TALLY_UNREADABLE_CALLS : TALLY_OTHER_CALLS;
    case PROGRAM_MOUNT:
        return TALLY_MOUNT_CALLS;
    case PROGRAM_NFSACL:
        return TALLY_NFSACL_CALLS;
    case PROGRAM_NLM:
        return TALLY_NLM_CALLS;
    case PROGRAM_NSM:
        return TALLY_NSM_CALLS;
    default:
        return TALLY_OTHER_CALLS;
    }
}

static bool is_decoded(const CallEnvelope *call)
{
    const RpcCall *rpc = &call->rpc;
    return call->protection != PROTECTION_PRIVACY &&
           (tally_of_program(rpc->program, rpc->version) == TALLY_UNREADABLE_CALLS ||
            exchanges_learn_from(rpc));
}

/* Counts the call unless it is one of NFS that can be read. `cause`: why it is still encrypted. */
static void count_call(Messages *messages, const uint8_t *start, bool opened, bool decoded,
                       Tally cause)
{
    Tally tally = tally_of_program(envelope_word(start, 3), envelope_word(start, 4));
    if (opened && tally == TALLY_UNREADABLE_CALLS) {
        messages->tallies[TALLY_ENCRYPTED] += cause != NO_CAUSE;
        messages->tallies[cause] += cause != NO_CAUSE;
        return;
    }
    messages->tallies[tally]++;
    if (!decoded && (tally == TALLY_NFSACL_CALLS || tally == TALLY_NLM_CALLS))
        messages->tallies[TALLY_SIDE_LEFT_OUT] +=
            tally != TALLY_NLM_CALLS || !nlm_is_callback(envelope_word(start, 5));
}

void messages_place_call(Messages *messages, Route *route, Sighting *call)
{
    if (!route->numbered)
        number_route(messages, route);
    call->client = route->client;
    call->server = route->server;
    call->passage.path = route->path;
    call->passage.packet_mark = route->packet_mark;
    call->passage.server_port = route->flow.to_port;
    call->passage.hops_left = route->hops_left;
}

Pairing *messages_pairing(const Messages *messages)
{
    return messages->pairing;
}

/* A grant goes from the server to the client. */
static void describe_call(Messages *messages, Route *route, const CallEnvelope *call,
                          Excerpt message, Sighting *sighting)
{
    Route back;
    if (call->rpc.program == PROGRAM_NLM && nlm_grants(call->rpc.procedure)) {
        back = *route;
        back.flow = flow_reversed(&route->flow);
        back.numbered = false;
        route = &back;
    }
    messages_place_call(messages, route, sighting);
    sighting->message = trim_call(message, call);
    sighting->digest = digest_of(call);
    sighting->passage.sender = (uint32_t)hash_bytes(call->rpc.credential, 0);
    sighting->is_ping = call->rpc.procedure == 0;
}

/* An asynchronous NLM call pairs with its result by their cookie, whatever their ports and xids. A
 * grant counts at once, so it serves as its own result. */
static void take_asynchronous(Messages *messages, Route *route, const Message *message,
                              const CallEnvelope *call)
{
    uint32_t procedure = call->rpc.procedure;
    bool is_result = nlm_form(procedure) == NLM_RESULT;
    const Address *asker = is_result ? &route->flow.to : &route->flow.from;
    XdrIn in = xdr_reader(call->arguments.head);
    Sighting sighting = {.time = message->last_seen,
                         .channel = hash_bytes(KEY_OF(*asker), nlm_plain_procedure(procedure)),
                         .xid = (uint32_t)hash_bytes(nlm_get_cookie(&in), 0),
                         .message = message->bytes,
                         .doubtful = message->doubtful};
    if (!is_result) {
        describe_call(messages, route, call, message->bytes, &sighting);
        sighting.digest = hash_pair(sighting.digest, call->rpc.xid); /* cookies may repeat */
        pairing_call(messages->pairing, &sighting);
    }
    if (is_result != nlm_grants(procedure))
        pairing_reply(messages->pairing, &sighting);
}

static Tally decrypt_call(Messages *messages, Route *route, CallEnvelope *call, Excerpt *bytes)
{
    if (!route->numbered)
        number_route(messages, route);
    return gss_decrypt_call(&messages->exchanges.contexts, (CallEnds){route->client, route->server},
                            call, bytes);
}

static void take_call(Messages *messages, Route *route, Message *message)
{
    const uint8_t *start = message->bytes.head.data;
    Sighting sighting = {
        .time = message->last_seen,
        .channel = route->call_channel,
        .xid = envelope_xid(start),
        .doubtful = message->doubtful,
    };
    CallEnvelope call;
    bool opened = envelope_open_call(&message->bytes, &call);
    Tally cause = opened && call.protection == PROTECTION_PRIVACY
                      ? decrypt_call(messages, route, &call, &message->bytes)
                      : NO_CAUSE;
    bool decoded = opened && is_decoded(&call);
    bool is_nlm =
        opened && call.rpc.program == PROGRAM_NLM && call.protection != PROTECTION_PRIVACY;
    bool is_asynchronous = is_nlm && nlm_form(call.rpc.procedure) != NLM_PLAIN;
    if (decoded && !is_asynchronous)
        describe_call(messages, route, &call, message->bytes, &sighting);
    if (pairing_call(messages->pairing, &sighting))
        count_call(messages, start, opened, decoded, cause);
    if (is_asynchronous)
        take_asynchronous(messages, route, message, &call);
}

static bool is_rpc(Bytes head)
{
    if (head.size >= ENVELOPE_PROBE_SIZE)
        return envelope_is_likely(head.data);
    XdrIn in = xdr_reader(head);
    RpcReply denied;
    return head.size == DENIED_REPLY_SIZE && rpc_get_reply(&in, &denied);
}

bool messages_take(Messages *messages, Route *route, const Message *message)
{
    const uint8_t *start = message->bytes.head.data;
    if (!is_rpc(message->bytes.head))
        return false;
    if (envelope_is_call(start)) {
        Message call = *message;
        take_call(messages, route, &call);
        return true;
    }
    pairing_reply(messages->pairing, &(Sighting){.time = message->first_seen,
                                                 .channel = route->reply_channel,
                                                 .xid = envelope_xid(start),
                                                 .message = message->bytes});
    return true;
}

static bool take_pair(void *context, const Pair *pair)
{
    Messages *messages = context;
    if (!smb_is_header(pair->call.head))
        return exchanges_add(&messages->exchanges, pair);
    messages->exchanges.calls += smb_add(messages->smb, pair);
    return true;
}

Messages *messages_open(History *history, const Keytab *keytab, uint64_t tallies[TALLY_COUNT])
{
    Messages *messages = NEW(Messages);
    messages->history = history;
    messages->tallies = tallies;
    exchanges_open(&messages->exchanges, history, keytab, tallies);
    messages->smb = smb_open(history, tallies);
    messages->pairing = pairing_open(history, tallies, take_pair, messages);
    messages->clients = messages->servers = TABLE_OF(uint32_t);
    return messages;
}

void messages_checkpoint(Messages *messages, Checkpoint *checkpoint)
{
    Exchanges *exchanges = &messages->exchanges;
    bool has_lock_waits = true; /* which older states lack, like the next */
    bool has_contexts = true;
    bool has_smb = true;
    checkpoint_begin(checkpoint);
    CHECKPOINT(checkpoint, 8, exchanges->calls);
    CHECKPOINT(checkpoint, 8, exchanges->shortfall);
    CHECKPOINT(checkpoint, 1, has_lock_waits);
    CHECKPOINT(checkpoint, 1, has_contexts);
    CHECKPOINT(checkpoint, 1, has_smb);
    checkpoint_end(checkpoint);
    if (has_lock_waits)
        lock_waits_checkpoint(&exchanges->lock_waits, checkpoint);
    if (has_contexts)
        gss_checkpoint(&exchanges->contexts, checkpoint);
    if (has_smb)
        smb_checkpoint(messages->smb, checkpoint);
    compounds_checkpoint(exchanges->compounds, checkpoint);
    data_servers_checkpoint(&exchanges->data_servers, checkpoint);
    pairing_checkpoint(messages->pairing, checkpoint);
}

void messages_close(Messages *messages, CaptureFacts *facts)
{
    pairing_close(messages->pairing);
    facts->calls = messages->exchanges.calls;
    facts->shortfall = messages->exchanges.shortfall;
    exchanges_close(&messages->exchanges);
    smb_close(messages->smb);
    table_free(&messages->clients);
    table_free(&messages->servers);
    free(messages);
}
