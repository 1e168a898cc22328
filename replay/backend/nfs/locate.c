/* From a host's name to the addresses and ports of its NFS services. */
#include <stdio.h>

#include "base/interrupt.h"
#include "replay/backend/nfs/route.h"
#include "rpc/rpcbind.h"

/* For each of several addresses that are all to be used. */
#define NODE_PATIENCE (5 * SECOND)

typedef struct Addresses {
    ServerAddress items[ADDRESS_LIMIT];
    size_t count;
} Addresses;

static const RpcCall nfs3 = {.program = PROGRAM_NFS, .version = 3};

static bool explain_ping(const Target *target, const RpcClient *ping, uint16_t port, Error *error)
{
    if (ping->answered && ping->reply.outcome == RPC_WRONG_VERSION) {
        error_set(error, "%s does not offer NFS version %u", target->host, ping->call.version);
        if (ping->reply.highest >= 4 && ping->call.version == 3)
            return error_hint(error, "It offers version 4: add ?version=4 to the target.");
        if (ping->reply.highest == 3)
            return error_hint(error, "It offers version 3: leave version= out of the target.");
        return false;
    }
    bool has_hint =
        error->hint[0] != '\0' || (ping->transport.channel && ping->transport.channel->failure);
    error_prefix(error, "cannot reach NFS on %s, %s port %u", target->host,
                 target->udp ? "UDP" : "TCP", port);
    return !has_hint &&
           error_hint(error,
                      "Check that an NFS server runs there%s, and that no firewall hides it.",
                      target->udp ? " with UDP turned on" : "");
}

typedef enum Reach { OUT_OF_REACH, REACHED_IN_VAIN, REACHED } Reach;

static Reach try_address(TargetRoute *route, const Target *target, Nanos deadline, ServerNode *node,
                         Error *error)
{
    Endpoint *nfs = &node->nfs;
    unsigned interrupts = interrupt_count();
    uint16_t port = target->nfs_port;
    if (port == 0 && target->version == VERSION_3)
        port = rpcbind_port(&nfs->address, target->udp, nfs3, deadline);
    if (interrupt_count() != interrupts)
        return OUT_OF_REACH;
    nfs->address = address_with_port(&nfs->address, port ? port : NFS_PORT);
    RpcClient ping = {.call = {.program = PROGRAM_NFS, .version = target->version / 10}};
    /* A server that dislikes our credentials is there, and a later call will tell more. */
    bool works = rpc_client_ask(&ping, nfs, (Bytes){0}, deadline, error) ||
                 (ping.answered && ping.reply.outcome == RPC_AUTH_REFUSED);
    const Channel *channel = ping.transport.channel;
    bool is_there = ping.answered || (channel && channel->failure);
    if (works && route->layer)
        route->tls_cipher = tls_cipher(channel);
    if (!works) {
        snprintf(node->facts.fault, sizeof node->facts.fault, "%.150s", error->what);
        explain_ping(target, &ping, address_port(&nfs->address), error);
    }
    rpc_client_close(&ping);
    return works ? REACHED : is_there ? REACHED_IN_VAIN : OUT_OF_REACH;
}

static int compare_addresses(const void *left, const void *right)
{
    return memcmp(left, right, sizeof(struct sockaddr_storage));
}

static void add_address(Addresses *all, const ServerAddress *address)
{
    for (size_t i = 0; i < all->count; i++)
        if (compare_addresses(&all->items[i], address) == 0)
            return;
    all->items[all->count++] = *address;
}

static bool resolve_list(const char *list, Addresses *all, Error *error)
{
    char *copy = memory_strdup(list);
    char *rest = copy;
    bool resolved = true;
    for (char *name; resolved && (name = strsep(&rest, "+"));) {
        ServerAddress address;
        name += strspn(name, "[");
        name[strcspn(name, "]")] = '\0';
        resolved = all->count < ADDRESS_LIMIT
                       ? address_resolve(name, &address, 1, error) > 0
                       : error_set(error, "it takes at most %d", ADDRESS_LIMIT);
        if (resolved)
            add_address(all, &address);
    }
    free(copy);
    return resolved || error_prefix(error, "addresses=");
}

/* A name server may give another order each time, and all engines must have the same. */
static bool resolve(const Target *target, Addresses *all, Error *error)
{
    bool is_dns = strcmp(target->addresses, "dns") == 0;
    if (*target->addresses && !is_dns)
        return resolve_list(target->addresses, all, error);
    Addresses *found = NEW(Addresses);
    found->count = address_resolve(target->host, found->items, ADDRESS_LIMIT, error);
    for (size_t i = 0; i < found->count; i++)
        add_address(all, &found->items[i]);
    free(found);
    if (is_dns)
        qsort(all->items, all->count, sizeof *all->items, compare_addresses);
    return all->count > 0;
}

/* Adds the address to the route, alive or dead. The error is that of the first address, or of the
 * first on which something answered. */
static void add_node(TargetRoute *route, const Target *target, Endpoint nfs, Nanos deadline,
                     Reach *best, Error *error)
{
    Error own = {0};
    ServerNode node = {nfs};
    address_name(&nfs.address, node.facts.name, sizeof node.facts.name);
    Reach reach = try_address(route, target, deadline, &node, &own);
    if (reach != REACHED && (route->dead_count == 0 || reach > *best))
        *error = own;
    *best = MAX(*best, reach);
    ServerNode *end = &route->nodes[route->count + route->dead_count];
    if (reach == REACHED) {
        *end = route->nodes[route->count];
        route->nodes[route->count++] = node;
    } else {
        *end = node;
        route->dead_count++;
    }
}

static void take_first(TargetRoute *route, const Target *target, const Addresses *all,
                       const NfsOptions *options, Error *error)
{
    Nanos deadline = clock_now() + options->timeout;
    unsigned interrupts = interrupt_count();
    Reach best = OUT_OF_REACH;
    for (size_t i = 0; i < all->count && route->count == 0 && interrupt_count() == interrupts;
         i++) {
        /* A silent address must leave time for the next. */
        Nanos limit = i + 1 < all->count ? deadline - (deadline - clock_now()) / 2 : deadline;
        add_node(route, target,
                 (Endpoint){all->items[i], target->udp, route->layer, .tap = options->tap}, limit,
                 &best, error);
    }
    route->dead_count = 0;
    /* An address of the other family is most often the same host's. */
    for (size_t i = 0; i < all->count && route->count > 0; i++)
        route->unused_addresses +=
            address_is_ipv6(&all->items[i]) == address_is_ipv6(&route->nodes->nfs.address);
    route->unused_addresses -= route->count;
}

/* Engines and ranks start at places that are spread evenly, since each may have few clients. */
static void take_all(TargetRoute *route, const Target *target, const Addresses *all,
                     const NfsOptions *options, Error *error)
{
    unsigned interrupts = interrupt_count();
    size_t first = all->count * options->place / MAX(options->places, 1);
    Reach best = OUT_OF_REACH;
    for (size_t i = 0; i < all->count && interrupt_count() == interrupts; i++) {
        const Endpoint nfs = {all->items[(first + i) % all->count], target->udp, route->layer,
                              .tap = options->tap};
        add_node(route, target, nfs, clock_now() + MIN(options->timeout, NODE_PATIENCE), &best,
                 error);
    }
}

bool route_locate(TargetRoute *route, const Target *target, const NfsOptions *options, Error *error)
{
    unsigned interrupts = interrupt_count();
    Addresses *all = NEW(Addresses);
    Error failure = {0};
    if (resolve(target, all, &failure))
        (*target->addresses ? take_all : take_first)(route, target, all, options, &failure);
    free(all);
    if (interrupt_count() != interrupts)
        return error_set(error, "interrupted");
    if (route->count == 0)
        *error = failure;
    return route->count > 0;
}

static bool answers_ping(const Endpoint *endpoint, RpcCall program)
{
    RpcClient ping = {.call = program};
    bool accepted =
        rpc_client_ask(&ping, endpoint, (Bytes){0}, clock_now() + RPCBIND_PATIENCE, &(Error){0});
    rpc_client_close(&ping);
    return accepted;
}

/* rpcbind may speak for another server on that host: it is believed only if it lists ours. A server
 * with MOUNT on its NFS port has everything there. Under TLS no other port is used, since its calls
 * would go in clear text. */
bool target_find_service(const Target *target, const Mounted *mounted, RpcCall program,
                         Endpoint *own_port)
{
    const ServerAddress *nfs = &mounted->nfs.address;
    Nanos deadline = clock_now() + 4 * RPCBIND_PATIENCE;
    uint16_t port = 0;
    if (own_port && !mounted->nfs.layer && mounted->mount_port != address_port(nfs) &&
        rpcbind_port(nfs, target->udp, nfs3, deadline) == address_port(nfs))
        port = rpcbind_port(nfs, target->udp, program, deadline);
    const Endpoint found =
        port ? (Endpoint){address_with_port(nfs, port), target->udp, .tap = mounted->nfs.tap}
             : mounted->nfs;
    if (!answers_ping(&found, program))
        return false;
    if (own_port)
        *own_port = found;
    return true;
}
