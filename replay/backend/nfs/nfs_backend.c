/* Opening the NFS back end, and all that it does between plays. */
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/random.h"
#include "replay/backend/nfs/client.h"
#include "rpc/client.h"

static void wake(Backend *backend)
{
    eventfd_write(nfs_client_of(backend)->wake, 1);
}

static Nanos now(Backend *backend)
{
    return nfs_client_of(backend)->now = clock_now();
}

static void cancel(Backend *backend)
{
    NfsClient *client = nfs_client_of(backend);
    TASK_EACH(task, client)
        if (task->state > TASK_ENDED)
            task_end(client, task, ENDED_UNANSWERED, client->now);
}

static void stamp(Sender *sender, uint32_t xid, Nanos time)
{
    const NfsClient *client = CONTAINER_OF(sender, NfsClient, connections.sender);
    const RpcTask *task = task_find(client, xid);
    if (task && task->is_first) {
        task->request->sent = MAX(time, task->written);
        task->request->alone &= client->under_way <= 2;
    } else if (task) {
        task->request->own_delay += MAX(time - task->written, 0);
    }
}

static void allow_descriptors(uint32_t sockets)
{
    enum { OTHER_DESCRIPTORS = 256 };
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) != 0 || files.rlim_cur >= sockets + OTHER_DESCRIPTORS)
        return;
    files.rlim_cur = MIN(files.rlim_max, sockets + OTHER_DESCRIPTORS);
    setrlimit(RLIMIT_NOFILE, &files);
}

/* Asks for the root's attributes over one more connection. */
static bool refuses_next_connection(NfsClient *client)
{
    Protocol *protocol = client->protocol;
    Nanos deadline = clock_now() + client->options.timeout;
    RpcClient rpc = {.call = protocol_header(protocol, SERVICE_NFS)};
    Request request = {.record.op = OP_GETATTR,
                       .wire.object = client->backend.root,
                       .index = client->task_count - 1};
    XdrOut out = rpc_client_arguments(&rpc);
    Encoding encoding = {&out};
    if (rpc_client_open(&rpc, &client->route.nodes->nfs, deadline, &(Error){0}) &&
        protocol->encode(protocol, &request, &encoding) == ENCODED_CALL) {
        rpc.call.procedure = encoding.procedure;
        if (rpc_client_call(&rpc, client->backend.identity, &out, deadline, &(Error){0}))
            protocol->decode(protocol, &request, &rpc.results);
    }
    if (protocol->drop)
        protocol->drop(protocol, &request);
    rpc_client_close(&rpc);
    return status_is_refusal(request.reply.status) ||
           (rpc.answered && rpc.reply.outcome == RPC_AUTH_REFUSED);
}

/* The mount shows that the server takes our first port, but not that it takes an ordinary one. */
static bool check_source_port(NfsClient *client, const Connection *connection, Error *error)
{
    if (client->takes_any_port || connection_has_reserved_port(connection))
        return true;
    client->takes_any_port = !refuses_next_connection(client);
    if (client->takes_any_port)
        return true;
    error_set(error, "%s wants reserved source ports, and this host has no more of them",
              client->name.text);
    return error_hint(
        error,
        "There are about 350 for each server. Lower nconnect=, or export it with \"insecure\".");
}

/* The lock manager is reached at the first address only. */
static bool connect_port(NfsClient *client, Port *port, uint32_t wanted, Error *error)
{
    Connections *all = &client->connections;
    while (port->count < wanted) {
        bool is_nlm = port == &all->nlm;
        uint32_t index = is_nlm ? 0 : port->count % client->route.count;
        const ServerNode *node = &client->route.nodes[index];
        const Connection *connection = &all->items[all->count];
        if (!connections_add(all, port, is_nlm ? &client->protocol->nlm : &node->nfs, index,
                             client->options.timeout))
            return transport_explain(&connection->transport, "cannot connect", error) ||
                   error_prefix(error, "cannot open connection %u to %s", all->count,
                                client->route.count > 1 ? node->facts.name : client->target.host);
        if (all->count > 1 && !check_source_port(client, connection, error))
            return false;
    }
    client->backend.status.connections = client->connections.nfs.count;
    return true;
}

static bool connect_clients(Backend *backend, const ClientSet *set, Error *error)
{
    NfsClient *client = nfs_client_of(backend);
    Protocol *protocol = client->protocol;
    Connections *all = &client->connections;
    uint32_t clients = MAX(set->count, 1);
    uint32_t nconnect = client->target.nconnect;
    uint32_t wanted = nconnect ? nconnect : MIN(clients, client->options.connections);
    all->clients_each = MAX(all->clients_each, (clients + wanted - 1) / wanted);
    if (!nconnect)
        wanted = (clients + all->clients_each - 1) / all->clients_each;
    uint32_t nodes = client->route.count;
    uint32_t on_each = MIN((wanted + nodes - 1) / nodes, NCONNECT_LIMIT / nodes);
    client->spreads = set->are_synthetic && protocol->version == VERSION_3 && clients % nodes != 0;
    allow_descriptors(2 * MAX(wanted, NCONNECT_LIMIT));
    if (protocol->find_services)
        protocol->find_services(protocol, set->uses);
    return connect_port(client, &all->nfs, on_each * nodes, error) &&
           connect_port(client, &all->nlm, protocol->offers[SERVICE_NLM] ? MIN(wanted, clients) : 0,
                        error);
}

static void begin_play(Backend *backend)
{
    NfsClient *client = nfs_client_of(backend);
    client->protocol->events = backend->owner.events;
    client->connections.lanes = backend->owner.lanes;
    if (client->connections.sender.outstanding > 0)
        sender_start(&client->connections.sender);
}

static ThreadCpu end_play(Backend *backend, bool reachable)
{
    NfsClient *client = nfs_client_of(backend);
    const ThreadCpu sending = sender_stop(&client->connections.sender);
    const ThreadCpu unwrapping = unwrapper_stop(&client->unwrapper);
    client->protocol->events = backend->owner.events;
    if (client->protocol->release_state && reachable)
        client->protocol->release_state(client->protocol);
    return sending.running > unwrapping.running ? sending : unwrapping;
}

static Backend *fork_backend(const Backend *backend, uint32_t index, uint32_t count, Error *error)
{
    NfsClient *parent = nfs_client_of(backend);
    Target target = parent->target;
    NfsOptions options = parent->options;
    /* The forks need its reserved ports. */
    connections_keep(&parent->connections, parent->route.count);
    parent->polled_count = parent->polled_taken = 0;
    options.place = options.place * count + index;
    options.places = MAX(options.places, 1) * count;
    options.depth = backend_share(options.depth, index, count);
    options.connections = backend_share(options.connections, index, count);
    target.nconnect = target.nconnect ? backend_share(target.nconnect, index, count) : 0;
    return nfs_backend_open(&target, &options, error);
}

static void close_backend(Backend *backend, bool reachable)
{
    NfsClient *client = nfs_client_of(backend);
    connections_free(&client->connections);
    if (client->protocol)
        client->protocol->close(client->protocol, reachable);
    route_close(&client->route, reachable);
    close(client->connections.poller);
    close(client->wake);
    sparse_free(&client->without_slot);
    if (client->stop_server)
        client->stop_server(client->server);
    free(client->tasks);
    free(client);
}

static Traits traits_of(const Target *target, Version version)
{
    bool is_v4 = version != VERSION_3;
    return (Traits){version,
                    target->udp ? UDP_TRANSFER_LIMIT : TRANSFER_LIMIT,
                    target->udp ? 1 : target->nconnect,
                    .joins_chains = is_v4,
                    .sets_clients_up = is_v4,
                    .has_lock_manager = !is_v4,
                    .hides_owners = is_v4,
                    .has_principals = target->security.sec != GSS_OFF};
}

static void make_tasks(NfsClient *client, uint32_t count)
{
    uint32_t first_xid = (uint32_t)random_unique();
    client->tasks = memory_alloc(count, sizeof(RpcTask));
    client->task_count = count;
    for (client->xid_step = 1; client->xid_step < count;)
        client->xid_step *= 2;
    for (uint32_t i = 0; i < count; i++)
        client->tasks[i].xid = first_xid * client->xid_step + i;
    client->without_slot = SPARSE_OF(TaskList);
}

static bool open_poller(NfsClient *client, Error *error)
{
    Connections *all = &client->connections;
    all->poller = epoll_create1(EPOLL_CLOEXEC);
    client->wake = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    sender_init(&all->sender, client->options.payload, client->wake);
    client->spinner = spinner_new();
    all->sender.stamp = stamp;
    all->is_measured = &client->backend.owner.is_measuring;
    unwrapper_init(&client->unwrapper, client->wake);
    return epoll_ctl(all->poller, EPOLL_CTL_ADD, client->wake,
                     &(struct epoll_event){.events = EPOLLIN}) == 0 ||
           error_system(error, "cannot start the engine");
}

static void describe_wire(const Backend *backend, WireFacts *facts)
{
    const NfsClient *client = nfs_client_of(backend);
    route_describe(&client->route, &client->target, MIN(client->options.timeout / 2, SECOND),
                   facts);
    facts->has_kernel_times = client->has_kernel_times;
}

/* Kerberos sends no uid, so the one that stands for the run's principal says nothing. */
static const Credential *identity_of(const Target *target)
{
    bool is_one = target->has_identity || (target->security.sec && !*target->security.users);
    return is_one ? &target->identity : NULL;
}

static bool mount_target(NfsClient *client, Error *error)
{
    const Target *target = &client->target;
    Backend *backend = &client->backend;
    make_tasks(client, backend_request_limit(client->options.depth, target->version != VERSION_3) +
                           UPKEEP_REQUESTS);
    const Protocol *protocol = client->protocol =
        protocol_open(target, &client->route, client->task_count, client->options.timeout, error);
    if (!protocol)
        return false;
    backend->traits = traits_of(target, protocol->version);
    backend->root = (Bytes){protocol->mounted.root, protocol->mounted.root_size};
    backend->status.slots = protocol->slots;
    size_t count = 0;
    for (GssService sec = GSS_OFF; sec <= GSS_PRIVACY; sec++)
        if (protocol->mounted.flavors & 1U << sec)
            backend->flavors[count++] = sec_names[sec];
    return true;
}

Backend *nfs_backend_open(const Target *target, const NfsOptions *options, Error *error)
{
    NfsClient *client = NEW(NfsClient);
    client->name = target_name(target);
    client->target = *target;
    client->options = *options;
    client->backend = (Backend){task_submit,
                                tasks_flush,
                                replies_reap,
                                wake,
                                now,
                                cancel,
                                connect_clients,
                                begin_play,
                                end_play,
                                fork_backend,
                                close_backend,
                                .host = client->target.host,
                                .name = client->name.text,
                                .identity = identity_of(&client->target),
                                .describe_wire = describe_wire};
    Error own = {0}; /* a port may fail before another answers, and that is no error */
    if (open_poller(client, &own) &&
        route_open(&client->route, &client->target, options, client->wake, &own) &&
        mount_target(client, &own) && connect_clients(&client->backend, &(ClientSet){1}, &own))
        return &client->backend;
    *error = own;
    close_backend(&client->backend, false);
    return NULL;
}

void nfs_backend_own_server(Backend *backend, void (*stop)(void *server), void *server)
{
    nfs_client_of(backend)->stop_server = stop;
    nfs_client_of(backend)->server = server;
    backend->traits.is_built_in = true;
    backend->traits.most_engines = 1;
}
