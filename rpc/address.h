/* Where a service listens. */
#pragma once

#include <sys/socket.h>

#include "base/common.h"
#include "base/error.h"

typedef struct ServerAddress {
    struct sockaddr_storage socket;
    socklen_t size;
} ServerAddress;

static inline bool address_is_ipv6(const ServerAddress *address)
{
    return address->socket.ss_family == AF_INET6;
}

/* Returns how many it found, each with port 0; none is an error. */
size_t address_resolve(const char *host, ServerAddress *addresses, size_t most, Error *error);
uint16_t address_port(const ServerAddress *address);
ServerAddress address_with_port(const ServerAddress *address, uint16_t port);

/* In numbers, without the port. */
void address_name(const ServerAddress *address, char *text, size_t size);
