/* From a host's name to a socket on its NFS service. */
#include "rpc/client.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdatomic.h>
#include <unistd.h>

#include "base/interrupt.h"
#include "base/random.h"
#include "base/units.h"
#include "nfs/nlm.h"

#define RPCBIND_PATIENCE (3 * SECOND) /* firewalls often drop its port without a word */

enum { RPCBIND_PORT = 111, RPCBIND_GET = 3 /* GETPORT in version 2, GETADDR in version 3 */ };
enum { UNIVERSAL_ADDRESS_LIMIT = 128, RESERVED_PORT_TRIES = 64, ADDRESS_LIMIT = 8 };

static bool is_ipv6(const ServerAddress *address)
{
    return address->socket.ss_family == AF_INET6;
}

uint16_t address_port(const ServerAddress *address)
{
    return ntohs(is_ipv6(address) ? ((const struct sockaddr_in6 *)&address->socket)->sin6_port
                                  : ((const struct sockaddr_in *)&address->socket)->sin_port);
}

ServerAddress address_with_port(const ServerAddress *address, uint16_t port)
{
    ServerAddress changed = *address;
    if (is_ipv6(address))
        ((struct sockaddr_in6 *)&changed.socket)->sin6_port = htons(port);
    else
        ((struct sockaddr_in *)&changed.socket)->sin_port = htons(port);
    return changed;
}

size_t address_resolve(const char *host, ServerAddress *addresses, size_t most, Error *error)
{
    struct addrinfo *found = NULL;
    int failure = getaddrinfo(host, NULL, &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &found);
    if (failure != 0) {
        error_set(error, "unknown host %s: %s", text_safe(host).text, gai_strerror(failure));
        error_hint(error, "Check its spelling, or give its address.");
        return 0;
    }
    size_t count = 0;
    for (const struct addrinfo *at = found; at && count < most; at = at->ai_next, count++) {
        addresses[count] = (ServerAddress){.size = at->ai_addrlen};
        memcpy(&addresses[count].socket, at->ai_addr, at->ai_addrlen);
    }
    freeaddrinfo(found);
    return count;
}

/* Each socket takes the next port. If the one just closed were used again, a
 * firewall that still remembers that connection would drop the new one's packets. */
static void bind_reserved_port(int fd, const ServerAddress *server)
{
    enum { LOWEST_PORT = 665, PORTS = IPPORT_RESERVED - LOWEST_PORT };
    static atomic_uint taken;
    atomic_compare_exchange_strong(&taken, &(unsigned){0}, (unsigned)random_unique() % PORTS + 1);
    for (int tries = 0; tries < PORTS; tries++) {
        /* The port lies at the same place in both families' addresses. */
        struct sockaddr_in6 own = {.sin6_family = server->socket.ss_family,
                                   .sin6_port = htons((uint16_t)(LOWEST_PORT + taken++ % PORTS))};
        /* Without the privilege, connect picks an ordinary port. */
        if (bind(fd, (const struct sockaddr *)&own, server->size) == 0 || errno != EADDRINUSE)
            return;
    }
}

static int start_connecting(const ServerAddress *address, bool udp, bool reserved)
{
    const int on = 1;
    int type = (udp ? SOCK_DGRAM : SOCK_STREAM) | SOCK_NONBLOCK | SOCK_CLOEXEC;
    int fd = socket(address->socket.ss_family, type, 0);
    if (fd < 0)
        return -1;
    if (!udp)
        setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    /* There are only a few hundred reserved ports, and each run leaves some in TIME_WAIT. */
    if (!udp && reserved)
        setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
    if (reserved)
        bind_reserved_port(fd, address);
    if (connect(fd, (const struct sockaddr *)&address->socket, address->size) == 0 ||
        errno == EINPROGRESS)
        return fd;
    int failure = errno;
    close(fd);
    errno = failure;
    return -1;
}

int target_socket(const ServerAddress *address, bool udp)
{
    for (int tries = 0; tries < RESERVED_PORT_TRIES; tries++) {
        int fd = start_connecting(address, udp, true);
        if (fd >= 0 || errno != EADDRNOTAVAIL) /* that port already talks to this server */
            return fd;
    }
    return start_connecting(address, udp, false);
}

/* "::1.8.1" ends in the port's two bytes. */
static uint16_t port_of_universal_address(Bytes address)
{
    char text[UNIVERSAL_ADDRESS_LIMIT + 1] = {0};
    bytes_copy((uint8_t *)text, address);
    uint64_t port = 0;
    for (int shift = 0; shift <= 8; shift += 8) {
        char *dot = strrchr(text, '.');
        uint64_t byte;
        if (!dot || !units_parse_count(dot + 1, &byte) || byte > UINT8_MAX)
            return 0;
        port |= byte << shift;
        *dot = '\0';
    }
    return (uint16_t)port;
}

/* Version 2 is on every server, but only version 3 knows of IPv6 (RFC 1833). */
static Bytes put_rpcbind_query(XdrOut out, bool ipv6, bool udp, uint32_t program)
{
    const uint8_t *start = out.at;
    xdr_put32(&out, program);
    xdr_put32(&out, program == PROGRAM_NLM ? NLM_VERSION : 3); /* of NFS and of MOUNT */
    if (ipv6) {
        xdr_put_opaque(&out, bytes_of(udp ? "udp6" : "tcp6"));
        xdr_put32(&out, 0); /* no address */
    } else {
        xdr_put32(&out, udp ? IPPROTO_UDP : IPPROTO_TCP);
    }
    xdr_put32(&out, 0); /* no owner, or no port */
    return (Bytes){start, (size_t)(out.at - start)};
}

uint16_t target_ask_rpcbind(const ServerAddress *host, bool udp, uint32_t program, Nanos deadline)
{
    const ServerAddress address = address_with_port(host, RPCBIND_PORT);
    bool ipv6 = is_ipv6(host);
    RpcClient client = {
        .call = {.program = PROGRAM_RPCBIND, .version = ipv6 ? 3 : 2, .procedure = RPCBIND_GET}};
    uint8_t room[32];
    const Bytes query = put_rpcbind_query(xdr_writer(room, sizeof room), ipv6, udp, program);
    Nanos now = clock_now();
    uint16_t port = 0;
    if (rpc_client_ask(&client, &address, udp, query,
                       now + MIN((deadline - now) / 2, RPCBIND_PATIENCE), &(Error){0}))
        port = ipv6 ? port_of_universal_address(
                          xdr_get_opaque(&client.results, UNIVERSAL_ADDRESS_LIMIT))
                    : (uint16_t)xdr_get_upto(&client.results, UINT16_MAX);
    rpc_client_close(&client);
    return port;
}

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
        port = target_ask_rpcbind(address, target->udp, PROGRAM_NFS, deadline);
    if (interrupt_count() != interrupts)
        return error_set(error, "interrupted");
    *address = address_with_port(address, port ? port : NFS_PORT);
    RpcClient ping = {.call = {.program = PROGRAM_NFS, .version = target->version / 10}};
    bool accepted = rpc_client_ask(&ping, address, target->udp, (Bytes){0}, deadline, error);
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

static bool answers_ping(const ServerAddress *address, bool udp, RpcCall program)
{
    RpcClient ping = {.call = program};
    bool accepted = rpc_client_ask(&ping, address, udp, (Bytes){0}, clock_now() + RPCBIND_PATIENCE,
                                   &(Error){0});
    rpc_client_close(&ping);
    return accepted;
}

/* rpcbind may speak for another server on that host: it is believed only if it lists ours. A server
 * with MOUNT on its NFS port has everything there. */
bool target_find_service(const Target *target, const Mounted *mounted, RpcCall program,
                         ServerAddress *address)
{
    const ServerAddress *nfs = &mounted->address;
    Nanos deadline = clock_now() + 4 * RPCBIND_PATIENCE;
    uint16_t port = 0;
    if (address && mounted->mount_port != address_port(nfs) &&
        target_ask_rpcbind(nfs, target->udp, PROGRAM_NFS, deadline) == address_port(nfs))
        port = target_ask_rpcbind(nfs, target->udp, program.program, deadline);
    const ServerAddress found = port ? address_with_port(nfs, port) : *nfs;
    if (!answers_ping(&found, target->udp, program))
        return false;
    if (address)
        *address = found;
    return true;
}
