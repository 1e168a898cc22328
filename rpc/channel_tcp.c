#include <errno.h>

#include "rpc/channel_timestamps.h"
#include "rpc/socket.h"

static ssize_t write_stream(Channel *channel, const struct iovec *parts, size_t count, bool more)
{
    return timestamps_send(channel, parts, count, more ? MSG_MORE : 0);
}

static ssize_t read_stream(Channel *channel, struct iovec room, bool unwanted)
{
    ssize_t got = timestamps_receive(channel, room, unwanted ? MSG_TRUNC : 0);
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
