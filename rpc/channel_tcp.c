#include <errno.h>

#include "rpc/socket.h"

static ssize_t write_stream(Channel *channel, const struct iovec *parts, size_t count, bool more)
{
    int flags = MSG_DONTWAIT | MSG_NOSIGNAL | (more ? MSG_MORE : 0);
    if (count == 1) /* the kernel has less to copy in than for sendmsg */
        return send(channel->socket, parts->iov_base, parts->iov_len, flags);
    const struct msghdr message = {.msg_iov = (struct iovec *)parts, .msg_iovlen = count};
    return sendmsg(channel->socket, &message, flags);
}

static ssize_t read_stream(Channel *channel, struct iovec room, bool unwanted)
{
    ssize_t got = recv(channel->socket, room.iov_base, room.iov_len,
                       MSG_DONTWAIT | (unwanted ? MSG_TRUNC : 0));
    if (got == 0)
        errno = ECONNRESET;
    return got > 0 ? got : -1;
}

Channel *channel_open_tcp(const ServerAddress *address)
{
    Channel *channel = socket_channel_open(address, false);
    if (channel) {
        channel->write = write_stream;
        channel->read = read_stream;
    }
    return channel;
}
