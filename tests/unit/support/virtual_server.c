#include "tests/unit/support/virtual_server.h"

#include "base/table.h"
#include "rpc/framing.h"
#include "tools/server/service.h"

static struct {
    SimulatedTarget target;
    VirtualSettings settings;
    Service service;
    InodeHandle root;
    const Payload *payload;
    Random random;
    Nanos free_at[64]; /* by worker */
    Table replies;     /* the bytes that each request's reply points into, by its address */
    uint8_t call[STREAM_REPLY_LIMIT];
    uint8_t reply[STREAM_REPLY_LIMIT];
} * server;

static Nanos latency(SimulatedTarget *target, const Request *request)
{
    const VirtualSettings *settings = &server->settings;
    if (request->record.op >= OP_V3_COUNT)
        return SIMULATED_UNSUPPORTED;
    if (settings->loses && settings->loses(request))
        return SIMULATED_LOST;
    Nanos *free_at = server->free_at;
    for (unsigned i = 1; i < settings->workers; i++)
        free_at = server->free_at[i] < *free_at ? &server->free_at[i] : free_at;
    Nanos start = settings->workers > 0 ? MAX(*free_at, target->now) : target->now;
    *free_at = start + settings->service_time +
               (Nanos)random_below(&server->random, (uint64_t)settings->jitter + 1);
    return *free_at - target->now;
}

static Bytes serve(const Request *request)
{
    const Record *call = &request->record;
    XdrOut out = xdr_writer(server->call, sizeof server->call);
    rpc_put_call(&out, &(RpcCall){1, PROGRAM_NFS, 3, call->op}, call->who);
    uint8_t *data = nfs3_put_arguments(&out, call, &request->wire);
    if (data && request->wire.data.size > 0)
        bytes_copy(data, request->wire.data);
    else if (data)
        payload_fill(server->payload, request->data_version, call->offset, data, call->length);

    service_tick(&server->service);
    const ServiceAnswer answer = service_answer_stream(
        &server->service, (Bytes){server->call, (size_t)(out.at - server->call)}, server->reply);
    Bytes message = {0};
    rpc_take_record(server->reply, answer.size, sizeof server->reply, &message, &(size_t){0});
    return message;
}

static void answer(SimulatedTarget *target, Request *request)
{
    (void)target;
    const Bytes message = serve(request);
    const uintptr_t address = (uintptr_t)request;
    uint8_t **kept = table_get(&server->replies, KEY_OF(address), NULL);
    *kept = memory_resize(*kept, message.size, 1);
    bytes_copy(*kept, message);

    XdrIn in = xdr_reader((Bytes){*kept, message.size});
    if (!rpc_get_reply(&in, &(RpcReply){0}) ||
        !nfs3_get_results(&in, request->record.op, &request->reply))
        abort();
    if (server->settings.tamper)
        server->settings.tamper(request);
}

static Backend *open_backend(const RunOptions *options, const Payload *payload, Error *error)
{
    (void)options, (void)error;
    server->payload = payload;
    return simulated_open(&server->target);
}

void virtual_server_start(VirtualSettings settings)
{
    server = memory_alloc(1, sizeof *server);
    if (!service_open(&server->service, &(ServerSettings){0}, &(Error){0}))
        abort();
    const Store *store = &server->service.export.store;
    server->root = store_handle(store, store->root);
    server->target = (SimulatedTarget){latency, answer, KEY_OF(server->root)};
    server->settings = settings;
    server->random = random_seeded(settings.seed);
    server->replies = TABLE_OF(uint8_t *);
}

size_t virtual_server_stop(void)
{
    Request listing = {{.op = OP_READDIR, .length = 64 * KIB, .who = &(Credential){0}},
                       {server->target.root}};
    server->settings.tamper = NULL;
    answer(&server->target, &listing);
    size_t names = 0;
    for (ListedName entry; listing_next(&listing.reply.listing, &entry);)
        names += !name_is_dots(entry.name);

    TABLE_EACH(uint8_t *, kept, &server->replies)
        free(*kept);
    table_free(&server->replies);
    service_close(&server->service);
    free(server);
    return names;
}

RunOptions virtual_server_options(void)
{
    return (RunOptions){open_backend, .splits_copies = true, .quiet = true,    .engines = 1,
                        .depth = 16,  .window = 16,          .timeout = MINUTE};
}
