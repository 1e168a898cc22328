/* Asking rpcbind where a program listens (RFC 1833). */
#pragma once

#include "rpc/client.h"

#define RPCBIND_PATIENCE (3 * SECOND) /* firewalls often drop its port without a word */

/* 0 if rpcbind is absent from the host, or does not know that version of the program. */
uint16_t rpcbind_port(const ServerAddress *host, bool udp, RpcCall program, Nanos deadline);
