/* From a host's name to the ports of its NFS services. */
#include "base/interrupt.h"
#include "replay/backend/nfs/target.h"
#include "rpc/rpcbind.h"

enum { ADDRESS_LIMIT = 8 };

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
    error_prefix(error, "cannot reach NFS on %s, %s port %u", target->host,
                 target->udp ? "UDP" : "TCP", port);
    return error_hint(error,
                      "Check that an NFS server runs there%s, and that no firewall hides it.",
                      target->udp ? " with UDP turned on" : "");
}

static bool try_address(const Target *target, Nanos deadline, ServerAddress *address, Error *error)
{
    unsigned interrupts = interrupt_count();
    uint16_t port = target->nfs_port;
    if (port == 0 && target->version == VERSION_3)
        port = rpcbind_port(address, target->udp, nfs3, deadline);
    if (interrupt_count() != interrupts)
        return error_set(error, "interrupted");
    *address = address_with_port(address, port ? port : NFS_PORT);
    RpcClient ping = {.call = {.program = PROGRAM_NFS, .version = target->version / 10}};
    const Endpoint nfs = target_endpoint(target, address);
    bool accepted = rpc_client_ask(&ping, &nfs, (Bytes){0}, deadline, error);
    rpc_client_close(&ping);
    /* A server that dislikes our credentials is there, and a later call will tell more. */
    return accepted || (ping.answered && ping.reply.outcome == RPC_AUTH_REFUSED) ||
           explain_ping(target, &ping, address_port(address), error);
}

bool target_locate(const Target *target, Nanos timeout, ServerAddress *address, Error *error)
{
    Nanos deadline = clock_now() + timeout;
    unsigned interrupts = interrupt_count();
    ServerAddress found[ADDRESS_LIMIT];
    size_t count = address_resolve(target->host, found, COUNT_OF(found), error);
    for (size_t i = 0; i < count; i++) {
        /* A silent address must leave time for the next. */
        Nanos limit = i + 1 < count ? deadline - (deadline - clock_now()) / 2 : deadline;
        Error later;
        *address = found[i];
        if (try_address(target, limit, address, i == 0 ? error : &later))
            return true;
        if (interrupt_count() != interrupts)
            break;
    }
    return false;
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
 * with MOUNT on its NFS port has everything there. */
bool target_find_service(const Target *target, const Mounted *mounted, RpcCall program,
                         Endpoint *own_port)
{
    const ServerAddress *nfs = &mounted->address;
    Nanos deadline = clock_now() + 4 * RPCBIND_PATIENCE;
    uint16_t port = 0;
    if (own_port && mounted->mount_port != address_port(nfs) &&
        rpcbind_port(nfs, target->udp, nfs3, deadline) == address_port(nfs))
        port = rpcbind_port(nfs, target->udp, program, deadline);
    const Endpoint found =
        port ? (Endpoint){address_with_port(nfs, port), target->udp} : target_endpoint(target, nfs);
    if (!answers_ping(&found, program))
        return false;
    if (own_port)
        *own_port = found;
    return true;
}
