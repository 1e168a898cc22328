/* One port for both TCP and UDP. */
#include "base/text.h"
#include "rpc/address.h"
#include "tools/server/loop.h"

#include <errno.h>
#include <netdb.h>
#include <stdio.h>
#include <unistd.h>

#define LOOPBACK "127.0.0.1"

enum { PORT_TRIES = 64, DATAGRAM_BUFFER_SIZE = 16 * 1024 * 1024 };

static void set_option(int socket, int level, int name, int value)
{
    setsockopt(socket, level, name, &value, sizeof value);
}

static void prepare_for_datagrams(int socket, sa_family_t family)
{
    set_option(socket, SOL_SOCKET, SO_RCVBUF, DATAGRAM_BUFFER_SIZE);
    set_option(socket, SOL_SOCKET, SO_SNDBUF, DATAGRAM_BUFFER_SIZE);
    set_option(socket, SOL_SOCKET, SO_RCVBUFFORCE, DATAGRAM_BUFFER_SIZE); /* only root may */
    if (family == AF_INET6)
        set_option(socket, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1);
    else
        set_option(socket, IPPROTO_IP, IP_PKTINFO, 1);
}

/* Fills in the address's port. -1 with errno on failure. */
static int open_bound(ServerAddress *address, int type)
{
    struct sockaddr *name = (struct sockaddr *)&address->socket;
    int fd = socket(name->sa_family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return -1;
    if (type == SOCK_STREAM)
        set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1);
    else
        prepare_for_datagrams(fd, name->sa_family);
    if (bind(fd, name, address->size) == 0 && getsockname(fd, name, &address->size) == 0 &&
        (type != SOCK_STREAM || listen(fd, CONNECTION_LIMIT) == 0))
        return fd;
    close(fd);
    return -1;
}

static bool open_pair(Server *server, ServerAddress address)
{
    server->listener = open_bound(&address, SOCK_STREAM);
    if (server->listener < 0)
        return false;
    server->port = address_port(&address);
    server->datagram = open_bound(&address, SOCK_DGRAM);
    if (server->datagram >= 0)
        return true;
    close(server->listener);
    server->listener = -1;
    return false;
}

/* For a server on every address, the URL names loopback. */
static void write_url(Server *server, const ServerAddress *address)
{
    char host[96] = LOOPBACK;
    getnameinfo((const struct sockaddr *)&address->socket, address->size, host, sizeof host, NULL,
                0, NI_NUMERICHOST);
    bool everywhere = strcmp(host, "0.0.0.0") == 0 || strcmp(host, "::") == 0;
    if (address->socket.ss_family == AF_INET6)
        snprintf(server->url, sizeof server->url, "nfs://[%s]:%u/", everywhere ? "::1" : host,
                 server->port);
    else
        snprintf(server->url, sizeof server->url, "nfs://%s:%u/", everywhere ? LOOPBACK : host,
                 server->port);
}

bool listen_on(Server *server, const ServerSettings *settings, Error *error)
{
    const char *host = settings->bind ? settings->bind : LOOPBACK;
    ServerAddress address;
    if (address_resolve(host, &address, 1, error) == 0)
        return false;
    address = address_with_port(&address, (uint16_t)settings->port);
    /* A port that is free for TCP may be taken for UDP. */
    for (int tries = settings->port == 0 ? PORT_TRIES : 1; tries > 0; tries--) {
        if (open_pair(server, address)) {
            write_url(server, &address);
            return true;
        }
    }
    bool port_is_the_cause = errno == EADDRINUSE || errno == EACCES;
    error_system(error, "cannot listen on %s port %u", text_safe(host).text,
                 (unsigned)settings->port);
    return port_is_the_cause &&
           error_hint(error, "Choose another with --port; 0 picks a free one.");
}
