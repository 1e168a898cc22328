#include "rpc/socket.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdatomic.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/random.h"

enum { RESERVED_PORT_TRIES = 64 };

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

static int open_socket(const ServerAddress *address, bool udp)
{
    for (int tries = 0; tries < RESERVED_PORT_TRIES; tries++) {
        int fd = start_connecting(address, udp, true);
        if (fd >= 0 || errno != EADDRNOTAVAIL) /* that port already talks to this server */
            return fd;
    }
    return start_connecting(address, udp, false);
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
    Channel *channel = NEW(Channel);
    *channel =
        (Channel){.connect = confirm, .close = close_channel, .socket = socket, .is_lossy = udp};
    return channel;
}
