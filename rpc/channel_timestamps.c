#include "rpc/channel_timestamps.h"

#include <linux/net_tstamp.h>
#include <stdlib.h>

/* To read a send's stamp costs a system call. Sends that follow each other more closely than this
 * go by the clock, which is then early by a microsecond or two. */
#define STAMP_SPACING (100 * MICROSECOND)
#define OFFSET_LIFE (100 * MILLISECOND)

enum {
    LONGEST_STAMPED = 20 * 1024, /* a stamp is for the last packet, and more may take several */
    LATE_LIMIT = 64,
    OFFSET_TRIES = 4,
};

typedef union Ancillary {
    struct cmsghdr header;
    uint8_t bytes[256];
} Ancillary;

void timestamps_enable(const Channel *channel)
{
    const int flags =
        SOF_TIMESTAMPING_SOFTWARE | SOF_TIMESTAMPING_RX_SOFTWARE | SOF_TIMESTAMPING_OPT_TSONLY;
    setsockopt(channel->socket, SOL_SOCKET, SO_TIMESTAMPING, &flags, sizeof flags);
}

/* The narrowest of several readings, since the thread may be set aside in one. */
static Nanos measure_offset(void)
{
    Nanos narrowest = NEVER;
    Nanos offset = 0;
    for (unsigned i = 0; i < OFFSET_TRIES; i++) {
        Nanos before = clock_now();
        Nanos wall = clock_wall();
        Nanos width = clock_now() - before;
        offset = width < narrowest ? wall - before - width / 2 : offset;
        narrowest = MIN(narrowest, width);
    }
    return offset;
}

/* Stamps are by the wall clock, whose distance from ours changes when somebody sets it. */
static Nanos from_wall_clock(Nanos stamp)
{
    static _Thread_local Nanos offset, measured_for;
    if (llabs(stamp - measured_for) > OFFSET_LIFE) {
        offset = measure_offset();
        measured_for = stamp;
    }
    return stamp - offset;
}

/* 0 if it has none. */
static Nanos stamp_of(struct msghdr *message)
{
    for (struct cmsghdr *part = CMSG_FIRSTHDR(message); part; part = CMSG_NXTHDR(message, part)) {
        struct timespec stamp;
        if (part->cmsg_level != SOL_SOCKET || part->cmsg_type != SO_TIMESTAMPING)
            continue;
        memcpy(&stamp, CMSG_DATA(part), sizeof stamp);
        return stamp.tv_sec ? from_wall_clock(stamp.tv_sec * SECOND + stamp.tv_nsec) : 0;
    }
    return 0;
}

static bool take_send_stamp(int socket, Nanos *stamp)
{
    Ancillary room;
    struct msghdr message = {.msg_control = &room, .msg_controllen = sizeof room};
    if (recvmsg(socket, &message, MSG_ERRQUEUE | MSG_DONTWAIT) < 0)
        return false;
    *stamp = stamp_of(&message);
    return true;
}

static ssize_t send_stamped(Channel *channel, struct msghdr message, int flags)
{
    const uint32_t wanted = SOF_TIMESTAMPING_TX_SOFTWARE;
    Ancillary request = {.header = {.cmsg_len = CMSG_LEN(sizeof wanted),
                                    .cmsg_level = SOL_SOCKET,
                                    .cmsg_type = SO_TIMESTAMPING}};
    memcpy(request.bytes + CMSG_LEN(0), &wanted, sizeof wanted);
    message.msg_control = &request;
    message.msg_controllen = CMSG_SPACE(sizeof wanted);
    ssize_t sent = sendmsg(channel->socket, &message, flags);
    Nanos stamp = 0;
    while (sent > 0 && stamp < channel->times->sent && take_send_stamp(channel->socket, &stamp))
        continue;
    channel->times->sent = MAX(channel->times->sent, stamp);
    return sent;
}

/* Only a packet that leaves within the call has its stamp used. One that waits for the server's
 * window waits for the server. */
ssize_t timestamps_send(Channel *channel, const struct iovec *parts, size_t count, int flags)
{
    static _Thread_local Nanos next_stamp;
    const struct msghdr message = {.msg_iov = (struct iovec *)parts, .msg_iovlen = count};
    Nanos now = channel->times->sent = clock_now();
    flags |= MSG_DONTWAIT | MSG_NOSIGNAL;
    if (count > 1)
        return sendmsg(channel->socket, &message, flags);
    if (now >= next_stamp && parts->iov_len <= LONGEST_STAMPED && channel->times->is_stamped) {
        next_stamp = now + STAMP_SPACING;
        return send_stamped(channel, message, flags);
    }
    return send(channel->socket, parts->iov_base, parts->iov_len, flags);
}

ssize_t timestamps_receive(Channel *channel, struct iovec room, int flags)
{
    Ancillary stamps;
    struct msghdr message = {
        .msg_iov = &room, .msg_iovlen = 1, .msg_control = &stamps, .msg_controllen = sizeof stamps};
    ssize_t got = recvmsg(channel->socket, &message, flags | MSG_DONTWAIT);
    if (got > 0)
        channel->times->received = stamp_of(&message);
    if (channel->times->received && !channel->times->is_stamped)
        channel->times->is_stamped = true;
    return got;
}

void timestamps_discard_late(const Channel *channel)
{
    for (unsigned i = 0; i < LATE_LIMIT && take_send_stamp(channel->socket, &(Nanos){0}); i++)
        continue;
}
