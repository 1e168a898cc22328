/* The kernel's times for a socket's packets (SO_TIMESTAMPING). They are taken where a capture takes
 * its own, so they leave out whatever held up this process. */
#pragma once

#include <sys/socket.h>

#include "rpc/channel.h"

void timestamps_enable(const Channel *channel);
/* As sendmsg and recv, without blocking. Each also sets its half of the channel's `times`. */
ssize_t timestamps_send(Channel *channel, const struct iovec *parts, size_t count, int flags);
ssize_t timestamps_receive(Channel *channel, struct iovec room, int flags);
/* The stamp of a packet that had to wait comes too late. It shows as an error on the socket until
 * it is read. */
void timestamps_discard_late(const Channel *channel);
