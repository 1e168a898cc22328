#include "tools/server/service.h"

#include "rpc/framing.h"

enum { NOBODY = 65534, AUTH_STATUS_BAD_CREDENTIAL = 1, SERVED_VERSION = 3, FRAGMENTS = 3 };

bool service_open(Service *service, const ServerSettings *settings, Error *error)
{
    *service = (Service){
        .export = {.faults = settings->faults,
                   .read_only = settings->read_only,
                   .write_verifier = random_unique()},
        .null = settings->null,
        .squash = settings->squash,
        .io_limit = settings->max_io ? (uint32_t)settings->max_io : SERVER_IO_LIMIT,
        .request.export = &service->export,
    };
    return store_open(&service->export.store, settings->capacity, error);
}

void service_close(Service *service)
{
    store_close(&service->export.store);
    duplicate_cache_free(&service->cache);
}

void service_tick(Service *service)
{
    Nanos now = clock_wall();
    service->export.store.now = MAX(service->export.store.now, now);
}

static uint32_t squashed(uint32_t id)
{
    return id == 0 ? NOBODY : id;
}

static bool identify(const Service *service, const RpcCall *call, Credential *who)
{
    if (call->flavor == FLAVOR_NONE) {
        *who = (Credential){.uid = NOBODY, .gid = NOBODY};
        return true;
    }
    if (call->flavor != FLAVOR_SYS || !rpc_get_credential(call->credential, who))
        return false;
    if (service->squash) {
        who->uid = squashed(who->uid);
        who->gid = squashed(who->gid);
        for (uint32_t i = 0; i < who->group_count; i++)
            who->groups[i] = squashed(who->groups[i]);
    }
    return true;
}

static bool decode_request(ServerRequest *request, uint32_t procedure, XdrIn *in)
{
    /* Copying these is several times faster than the `rep stos` that would clear them. */
    static const Record no_call;
    static const WireArguments no_wire;
    memcpy(&request->call, &no_call, sizeof no_call);
    request->wire = no_wire;
    reply_clear(&request->reply);
    request->other_before.known = 0;
    return nfs3_get_arguments(in, procedure, &request->call, &request->wire) &&
           (procedure != OP_WRITE || request->wire.data.size >= request->call.length);
}

static RpcOutcome serve_nfs(Service *service, uint32_t procedure, XdrIn *in, XdrOut *out)
{
    ServerRequest *request = &service->request;
    if (procedure == OP_NULL || procedure >= OP_V3_COUNT)
        return procedure == OP_NULL ? RPC_ACCEPTED : RPC_NO_PROCEDURE;
    if (!decode_request(request, procedure, in))
        return RPC_BAD_ARGUMENTS;
    if (faults_strike(&service->export.faults, FAULT_JUKEBOX))
        request->reply.status = NFSERR_JUKEBOX;
    else if (procedure == OP_WRITE && faults_last(&service->export.faults, FAULT_FULL, true))
        request->reply.status = NFSERR_NOSPC;
    else if (service->null)
        null_server_answer(request);
    else
        request_execute(request);
    uint8_t *data = nfs3_put_results(out, &request->call, &request->reply, &request->other_before);
    if (data && !service->null)
        request_fetch_data(request, data);
    return RPC_ACCEPTED;
}

static RpcOutcome dispatch(Service *service, const RpcCall *call, XdrIn *in, XdrOut *out)
{
    if (!identify(service, call, &service->request.who))
        return RPC_AUTH_REFUSED;
    if (call->program != PROGRAM_NFS && call->program != PROGRAM_MOUNT)
        return RPC_NO_PROGRAM;
    if (call->version != SERVED_VERSION)
        return RPC_WRONG_VERSION;
    return call->program == PROGRAM_NFS ? serve_nfs(service, call->procedure, in, out)
                                        : service_mount(service, call->procedure, in, out);
}

static size_t write_reply(Service *service, const RpcCall *call, XdrIn *in, const XdrOut room)
{
    XdrOut out = room;
    RpcReply header = {.xid = call->xid,
                       .auth_status = AUTH_STATUS_BAD_CREDENTIAL,
                       .lowest = SERVED_VERSION,
                       .highest = SERVED_VERSION};
    rpc_put_reply(&out, &header);
    header.outcome = dispatch(service, call, in, &out);
    if (header.outcome != RPC_ACCEPTED) {
        out = room;
        rpc_put_reply(&out, &header);
    }
    return (size_t)(out.at - room.at);
}

static size_t write_reply_once(Service *service, const RpcCall *call, DuplicateKey key, XdrIn *in,
                               const XdrOut room)
{
    Nanos now = service->export.store.now;
    Bytes earlier = duplicate_cache_find(&service->cache, key, now);
    if (earlier.size > 0)
        return (size_t)(bytes_copy(room.at, earlier) - room.at);
    size_t size = write_reply(service, call, in, room);
    if (service->request.reply.status != NFSERR_JUKEBOX)
        duplicate_cache_keep(&service->cache, key, (Bytes){room.at, size}, now);
    return size;
}

static bool changes_something(const RpcCall *call)
{
    return call->procedure == OP_SETATTR ||
           (call->procedure >= OP_WRITE && call->procedure <= OP_LINK);
}

/* `sender` is empty on a stream. Faults spare MOUNT and NULL, so that a run can begin. */
static ServiceAnswer answer(Service *service, Bytes sender, Bytes message, const XdrOut room)
{
    Faults *faults = &service->export.faults;
    XdrIn in = xdr_reader(message);
    RpcCall call;
    if (!rpc_get_call(&in, &call))
        return (ServiceAnswer){.hang_up = true};
    bool is_work = call.program == PROGRAM_NFS && call.procedure != OP_NULL;
    if (faults_last(faults, FAULT_SILENT, is_work) ||
        (is_work && !changes_something(&call) && faults_strike(faults, FAULT_IGNORE)))
        return (ServiceAnswer){0};
    if (is_work && faults_strike(faults, FAULT_DROP_CONNECTION))
        return (ServiceAnswer){.hang_up = true};
    size_t size = is_work && sender.size > 0 && changes_something(&call)
                      ? write_reply_once(service, &call,
                                         duplicate_cache_key(sender, call.xid, message), &in, room)
                      : write_reply(service, &call, &in, room);
    if (is_work && faults_strike(faults, FAULT_LOST_REPLY))
        return (ServiceAnswer){.hang_up = true};
    if (is_work && faults_strike(faults, FAULT_GARBAGE))
        size = faults_garble(faults, room.at, size);
    return (ServiceAnswer){.size = size};
}

/* The message lies after room for one mark. Returns the record's size. */
static size_t mark_fragments(uint8_t *record, size_t size, size_t count)
{
    for (size_t i = count; i-- > 0;) {
        size_t start = size * i / count;
        size_t length = size * (i + 1) / count - start;
        uint8_t *mark = record + start + i * RPC_MARK_SIZE;
        if (i > 0)
            memmove(mark + RPC_MARK_SIZE, record + RPC_MARK_SIZE + start, length);
        xdr_patch32(mark, (uint32_t)length | (i == count - 1 ? RPC_LAST_FRAGMENT : 0));
    }
    return size + count * RPC_MARK_SIZE;
}

ServiceAnswer service_answer_stream(Service *service, Bytes call, uint8_t *reply)
{
    service->request.io_limit = service->io_limit;
    XdrOut room = xdr_writer(reply + RPC_MARK_SIZE, STREAM_REPLY_LIMIT - FRAGMENTS * RPC_MARK_SIZE);
    ServiceAnswer given = answer(service, (Bytes){0}, call, room);
    if (given.size > 0)
        given.size = faults_strike(&service->export.faults, FAULT_FRAGMENTS)
                         ? mark_fragments(reply, given.size, FRAGMENTS)
                         : mark_fragments(reply, given.size, 1);
    return given;
}

size_t service_answer_datagram(Service *service, Bytes sender, Bytes call, uint8_t *reply)
{
    service->request.io_limit = MIN(service->io_limit, DATAGRAM_IO_LIMIT);
    return answer(service, sender, call, xdr_writer(reply, DATAGRAM_REPLY_LIMIT)).size;
}
