#include "rpc/socket.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdatomic.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/random.h"

/* As in Linux. Lower ports belong to services, and a management controller may take 623 or 664. */
enum { LOWEST_PORT = 665, RESERVED_PORTS = IPPORT_RESERVED - LOWEST_PORT };

static bool bind_port(int fd, const ServerAddress *server, uint16_t port)
{
    /* The port lies at the same place in both families' addresses. */
    struct sockaddr_in6 own = {.sin6_family = server->socket.ss_family, .sin6_port = htons(port)};
    return bind(fd, (const struct sockaddr *)&own, server->size) == 0;
}

/* From any port, if `own_port` is 0. */
static int start_connecting(const ServerAddress *address, bool udp, uint16_t own_port)
{
    const int on = 1;
    int type = (udp ? SOCK_DGRAM : SOCK_STREAM) | SOCK_NONBLOCK | SOCK_CLOEXEC;
    int fd = socket(address->socket.ss_family, type, 0);
    if (fd < 0)
        return -1;
    if (!udp)
        setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
    /* A reserved port can serve one connection to each address and port, and one in TIME_WAIT. */
    if (!udp && own_port)
        setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
    if ((!own_port || bind_port(fd, address, own_port)) &&
        (connect(fd, (const struct sockaddr *)&address->socket, address->size) == 0 ||
         errno == EINPROGRESS))
        return fd;
    int failure = errno;
    close(fd);
    errno = failure;
    return -1;
}

/* Each socket takes the next reserved port. If the one just closed were used again, a firewall that
 * still remembers that connection would drop the new one's packets. */
static int open_socket(const ServerAddress *address, bool udp)
{
    static atomic_uint taken;
    atomic_compare_exchange_strong(&taken, &(unsigned){0},
                                   (unsigned)random_unique() % RESERVED_PORTS + 1);
    for (unsigned first = taken++, tries = 0; tries < RESERVED_PORTS; tries++) {
        int fd = start_connecting(address, udp,
                                  (uint16_t)(LOWEST_PORT + (first + tries) % RESERVED_PORTS));
        if (fd >= 0) {
            taken += tries;
            return fd;
        }
        if (errno != EADDRINUSE && errno != EADDRNOTAVAIL) /* such as a lack of privilege */
            break;
    }
    return start_connecting(address, udp, 0);
}

bool socket_has_reserved_port(int socket)
{
    ServerAddress own = {.size = sizeof own.socket};
    return getsockname(socket, (struct sockaddr *)&own.socket, &own.size) == 0 &&
           address_port(&own) < IPPORT_RESERVED;
}

static Connecting confirm(Channel *channel)
{
    int failure = 0;
    getsockopt(channel->socket, SOL_SOCKET, SO_ERROR, &failure, &(socklen_t){sizeof failure});
    errno = failure;
    return failure == 0 ? CONNECT_DONE : CONNECT_FAILED;
}

static void close_channel(Channel *channel)
{
    close(channel->socket);
    free(channel);
}

Channel *socket_channel_open(const ServerAddress *address, bool udp)
{
    int socket = open_socket(address, udp);
    if (socket < 0)
        return NULL;
    struct {
        Channel channel;
        WireTimes times;
    } *own = memory_alloc(1, sizeof *own);
    own->channel = (Channel){.connect = confirm,
                             .close = close_channel,
                             .socket = socket,
                             .is_lossy = udp,
                             .times = &own->times};
    return &own->channel;
}
