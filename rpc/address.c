#include "rpc/address.h"

#include <netdb.h>
#include <netinet/in.h>

#include "base/text.h"

uint16_t address_port(const ServerAddress *address)
{
    return ntohs(address_is_ipv6(address)
                     ? ((const struct sockaddr_in6 *)&address->socket)->sin6_port
                     : ((const struct sockaddr_in *)&address->socket)->sin_port);
}

ServerAddress address_with_port(const ServerAddress *address, uint16_t port)
{
    ServerAddress changed = *address;
    if (address_is_ipv6(address))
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

void address_name(const ServerAddress *address, char *text, size_t size)
{
    if (getnameinfo((const struct sockaddr *)&address->socket, address->size, text, (socklen_t)size,
                    NULL, 0, NI_NUMERICHOST) != 0)
        text[0] = '\0';
}
