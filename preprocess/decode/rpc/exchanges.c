#include "preprocess/decode/rpc/exchanges.h"

#include "base/table.h"
#include "nfs/mount.h"
#include "nfs/nfs2.h"
#include "nfs/nfs3.h"
#include "nfs/nfsacl.h"
#include "nfs/nlm.h"
#include "preprocess/decode/rpc/envelope.h"

/* A pair with its envelopes off. */
typedef struct Opened {
    const Pair *pair;
    CallEnvelope call;
    const Excerpt *results; /* NULL without a readable reply */
} Opened;

static void add_mount(Exchanges *exchanges, const Opened *opened)
{
    if (!opened->results)
        return;
    XdrIn arguments = xdr_reader(opened->call.arguments.head);
    XdrIn results = xdr_reader(opened->results->head);
    Bytes path;
    Bytes handle;
    if (mount_get_path(&arguments, &path) &&
        mount_get_handle(&results, opened->call.rpc.version, &handle))
        history_mount(exchanges->history, opened->pair->server, path, handle);
}

static size_t bytes_cut(const Excerpt *message)
{
    return message && message->tail.size == 0 ? message->size - message->head.size : 0;
}

/* How much more of each packet the call and its reply need. File data is never needed, and only
 * whole packets hold a listing. `whole`: the call's arguments could be read. */
static inline void note_shortfall(Exchanges *exchanges, const Opened *opened, Op op, bool whole)
{
    enum { BEFORE_DATA = 256 /* a handle, a stateid and a range */, LARGEST_PLAIN = 1024 };
    size_t call = bytes_cut(&opened->call.arguments);
    size_t reply = op_reads(op) || op_lists(op) ? 0 : bytes_cut(opened->results);
    if (op == OP_WRITE)
        call = whole ? 0 : MIN(call, BEFORE_DATA);
    if (call <= LARGEST_PLAIN)
        exchanges->shortfall = MAX(exchanges->shortfall, call);
    if (reply <= LARGEST_PLAIN)
        exchanges->shortfall = MAX(exchanges->shortfall, reply);
}

static bool add_compound(Exchanges *exchanges, const Opened *opened, const Exchange *frame)
{
    exchanges->calls +=
        compounds_add(exchanges->compounds, frame, &opened->call.arguments, opened->results);
    const Nfs4Compound *compound = compounds_latest(exchanges->compounds);
    if (compound->count > 0)
        note_shortfall(exchanges, opened, compound->parts[compound->count - 1].record.op,
                       !compound->cut);
    if (!opened->results)
        return true;
    XdrIn status = xdr_reader(opened->results->head);
    return xdr_get32(&status) != NFSERR_JUKEBOX;
}

static bool get_arguments(const CallEnvelope *call, Record *record, WireArguments *wire)
{
    XdrIn in = xdr_reader(call->arguments.head);
    if (call->rpc.version == 2)
        return nfs2_get_arguments(&in, call->rpc.procedure, record, wire);
    return (call->rpc.version == 3 || call->rpc.procedure == OP_NULL) &&
           nfs3_get_arguments(&in, call->rpc.procedure, record, wire);
}

static bool get_results(const Excerpt *results, const Record *record, Reply *reply)
{
    XdrIn in = xdr_reader(results->head);
    if (record->version == VERSION_2)
        return nfs2_get_results(&in, record, reply);
    return nfs3_get_results(&in, record->op, reply);
}

static bool add_procedure(Exchanges *exchanges, const Opened *opened, Record *record,
                          Exchange exchange)
{
    WireArguments wire = {0};
    bool whole = get_arguments(&opened->call, record, &wire);
    note_shortfall(exchanges, opened, record->op, whole);
    if (!whole) {
        exchanges->tallies[TALLY_UNREADABLE_CALLS]++;
        return true;
    }
    Reply reply;
    exchange.wire = &wire;
    if (opened->results && get_results(opened->results, record, &reply))
        exchange.reply = &reply;
    else if (opened->results)
        exchanges->tallies[TALLY_UNREADABLE_REPLIES]++;
    DataCall call = {&exchange, record, &wire, &reply, &(Bytes){0}};
    if (!op_moves_data(record->op) || data_servers_redirect(&exchanges->data_servers, &call)) {
        history_add(exchanges->history, &exchange);
        exchanges->calls += record->op != OP_NULL;
    }
    return !exchange.reply || reply.status != NFSERR_JUKEBOX;
}

static bool add_acl_call(Exchanges *exchanges, const Opened *opened, Record *record,
                         Exchange exchange)
{
    const RpcCall *rpc = &opened->call.rpc;
    XdrIn in = xdr_reader(opened->call.arguments.head);
    WireArguments wire = {0};
    Reply reply;
    record->version = rpc->version == NFSACL_VERSION ? VERSION_3 : VERSION_2;
    if (!nfsacl_get_arguments(&in, rpc->procedure, record, &wire)) {
        exchanges->tallies[TALLY_SIDE_LEFT_OUT]++;
        return true;
    }
    in = xdr_reader(opened->results ? opened->results->head : (Bytes){0});
    exchange.wire = &wire;
    exchange.reply = opened->results && nfsacl_get_results(&in, record, &reply) ? &reply : NULL;
    /* An ACL does not show the set-id and sticky bits. */
    if (exchange.reply && record->op == OP_SETACL && reply.status == NFS_OK &&
        (reply.object.known & HAS_MODE))
        record->set = (Settings){.which = SET_MODE, .mode = reply.object.mode};
    history_add(exchanges->history, &exchange);
    return !exchange.reply || reply.status != NFSERR_JUKEBOX;
}

static void add_lock_call(Exchanges *exchanges, const Opened *opened, Record *record,
                          Exchange exchange)
{
    const RpcCall *rpc = &opened->call.rpc;
    XdrIn in = xdr_reader(opened->call.arguments.head);
    WireArguments wire = {0};
    Reply reply;
    NlmOwner owner = {0};
    record->version = rpc->version == NLM_VERSION ? VERSION_3 : VERSION_2;
    if (!nlm_get_arguments(&in, rpc->procedure, record, &wire, &owner)) {
        exchanges->tallies[TALLY_SIDE_LEFT_OUT]++;
        return;
    }
    in = xdr_reader(opened->results ? opened->results->head : (Bytes){0});
    LockNews news = nlm_grants(rpc->procedure)                        ? LOCK_GRANTED
                    : record->op == OP_NLM_LOCK && nlm_is_blocked(in) ? LOCK_BLOCKED
                                                                      : LOCK_PLAIN;
    exchange.wire = &wire;
    exchange.reply = opened->results && nlm_get_results(&in, record->op, &reply) ? &reply : NULL;
    if (record->op != OP_NLM_NULL && news != LOCK_GRANTED)
        record->compound.state =
            compounds_number_state(exchanges->compounds, &exchange, KEY_OF(owner.whole));
    lock_waits_add(&exchanges->lock_waits, &exchange, owner.process, news);
}

static CallEnds ends_of(const Pair *pair)
{
    return (CallEnds){pair->client, pair->server};
}

static bool add_call(Exchanges *exchanges, const Opened *opened)
{
    const Pair *pair = opened->pair;
    const RpcCall *rpc = &opened->call.rpc;
    Record record = {.time = pair->time, .latency = pair->latency};
    Credential who;
    if (rpc->flavor == FLAVOR_SYS && rpc_get_credential(rpc->credential, &who))
        record.who = &who;
    const Bytes handle = opened->call.context;
    const Exchange frame = {
        .sequence = pair->sequence,
        .client = pair->client,
        .server = pair->server,
        .context = handle.size > 0 ? gss_user(&exchanges->contexts, ends_of(pair), handle) : 0,
        .record = &record};
    if (rpc->program == PROGRAM_NFSACL)
        return add_acl_call(exchanges, opened, &record, frame);
    if (rpc->program == PROGRAM_NLM) {
        add_lock_call(exchanges, opened, &record, frame);
        return true;
    }
    record.version = (Version)(rpc->version * 10);
    if (rpc->version == 4 && rpc->procedure == NFS4_PROCEDURE_COMPOUND)
        return add_compound(exchanges, opened, &frame);
    return add_procedure(exchanges, opened, &record, frame);
}

bool exchanges_learn_from(const RpcCall *call)
{
    if (call->program == PROGRAM_NFSACL)
        return nfsacl_op(call->procedure) != OP_UNKNOWN;
    if (call->program == PROGRAM_NLM)
        return nlm_op(call->procedure) != OP_UNKNOWN;
    return call->program == PROGRAM_MOUNT && call->procedure == MOUNT_PROCEDURE_MNT;
}

/* NLM's asynchronous calls are answered by calls. */
static bool open_reply(const Opened *opened, RpcReply *reply, Excerpt *results)
{
    const RpcCall *rpc = &opened->call.rpc;
    if (rpc->program != PROGRAM_NLM || nlm_form(rpc->procedure) != NLM_MESSAGE)
        return envelope_open_reply(opened->pair->reply, opened->call.protection, reply, results);
    CallEnvelope result;
    bool is_call = envelope_open_call(opened->pair->reply, &result);
    *results = is_call && !nlm_grants(rpc->procedure) ? result.arguments : (Excerpt){0};
    return true;
}

static bool decrypt_results(Exchanges *exchanges, const Opened *opened, Excerpt *results)
{
    Tally cause = gss_decrypt_results(&exchanges->contexts, ends_of(opened->pair),
                                      opened->call.context, results);
    exchanges->tallies[TALLY_ENCRYPTED_GAPS] += cause == TALLY_ENCRYPTED_GAPS;
    exchanges->tallies[TALLY_UNREADABLE_REPLIES] += cause != NO_CAUSE;
    return cause == NO_CAUSE;
}

bool exchanges_add(void *context, const Pair *pair)
{
    Exchanges *exchanges = context;
    Opened opened = {.pair = pair};
    envelope_open_call(&pair->call, &opened.call); /* it opened before it was kept */
    RpcReply reply = {.outcome = RPC_ACCEPTED};
    Excerpt results = {0};
    if (pair->reply && open_reply(&opened, &reply, &results))
        opened.results = &results;
    else if (pair->reply)
        exchanges->tallies[TALLY_UNREADABLE_REPLIES]++;

    if (opened.results && reply.outcome != RPC_ACCEPTED) {
        exchanges->tallies[TALLY_REJECTED_CALLS]++;
        return false;
    }
    if (opened.results && opened.call.starts_context)
        gss_learn(&exchanges->contexts, ends_of(pair), opened.call.arguments.head, results.head);
    if (opened.results && opened.call.protection == PROTECTION_DECRYPTED &&
        !decrypt_results(exchanges, &opened, &results))
        opened.results = NULL;
    if (opened.call.rpc.program != PROGRAM_MOUNT)
        return add_call(exchanges, &opened);
    add_mount(exchanges, &opened);
    return true;
}

void exchanges_open(Exchanges *exchanges, History *history, const Keytab *keytab,
                    uint64_t tallies[TALLY_COUNT])
{
    *exchanges = (Exchanges){history, tallies};
    data_servers_init(&exchanges->data_servers, tallies);
    lock_waits_init(&exchanges->lock_waits, history, tallies);
    gss_init(&exchanges->contexts, keytab, tallies);
    exchanges->compounds = compounds_open(history, tallies, &exchanges->data_servers);
}

void exchanges_close(Exchanges *exchanges)
{
    compounds_close(exchanges->compounds);
    data_servers_free(&exchanges->data_servers);
    lock_waits_free(&exchanges->lock_waits);
    gss_free(&exchanges->contexts);
}
