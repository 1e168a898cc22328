/* What the channels that lie directly on a socket share. */
#pragma once

#include "rpc/channel.h"

/* A channel with all but `write` and `read`, whose socket is connecting. NULL with errno. */
Channel *socket_channel_open(const ServerAddress *address, bool udp);
/* It has none if the process lacks the privilege, or if all are taken. */
bool socket_has_reserved_port(int socket);
