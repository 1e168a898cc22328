/* Datagrams are given and taken as a stream with record marks, so that all above is the same for
 * TCP and UDP. */
#include <errno.h>

#include "rpc/channel_timestamps.h"
#include "rpc/framing.h"
#include "rpc/socket.h"

enum { DATAGRAM_LIMIT = 64 * 1024, DATAGRAM_BATCH = 64, RECEIVE_BUFFER_SIZE = 4 * 1024 * 1024 };

/* Takes whole records, and only from the first part. */
static ssize_t write_datagrams(Channel *channel, const struct iovec *parts, size_t count, bool more)
{
    (void)count, (void)more;
    struct mmsghdr messages[DATAGRAM_BATCH];
    struct iovec bodies[DATAGRAM_BATCH];
    uint8_t *bytes = parts->iov_base;
    unsigned batch = 0;
    for (size_t at = 0; at < parts->iov_len && batch < DATAGRAM_BATCH; batch++) {
        bodies[batch] = (struct iovec){bytes + at + RPC_MARK_SIZE, rpc_mark_size(bytes + at)};
        messages[batch] = (struct mmsghdr){.msg_hdr = {.msg_iov = &bodies[batch], .msg_iovlen = 1}};
        at += RPC_MARK_SIZE + bodies[batch].iov_len;
    }
    channel->times->sent = clock_now();
    int sent = batch != 1 ? sendmmsg(channel->socket, messages, batch, MSG_DONTWAIT)
                          : timestamps_send(channel, bodies, 1, 0) >= 0;
    if (batch == 0 || sent <= 0)
        return -1;
    return (uint8_t *)bodies[sent - 1].iov_base + bodies[sent - 1].iov_len - bytes;
}

static ssize_t read_datagrams(Channel *channel, struct iovec room, bool unwanted)
{
    (void)unwanted;
    size_t used = 0;
    for (unsigned count = 0;
         count < DATAGRAM_BATCH && room.iov_len - used >= RPC_MARK_SIZE + DATAGRAM_LIMIT; count++) {
        uint8_t *mark = (uint8_t *)room.iov_base + used;
        ssize_t got =
            timestamps_receive(channel, (struct iovec){mark + RPC_MARK_SIZE, DATAGRAM_LIMIT}, 0);
        if (got < 0)
            return used > 0 ? (ssize_t)used : -1;
        xdr_patch32(mark, RPC_LAST_FRAGMENT | (uint32_t)got);
        used += RPC_MARK_SIZE + (size_t)got;
    }
    return (ssize_t)used;
}

Channel *channel_open_udp(const ServerAddress *address)
{
    Channel *channel = socket_channel_open(address, true);
    if (channel) {
        channel->write = write_datagrams;
        channel->read = read_datagrams;
        setsockopt(channel->socket, SOL_SOCKET, SO_RCVBUF, &(int){RECEIVE_BUFFER_SIZE},
                   sizeof(int));
    }
    return channel;
}
