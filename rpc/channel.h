/* A channel carries a stream of marked RPC records, and every byte to or from a server passes one.
 * It has state, and may lie on another, as TLS does on TCP. It never blocks. One thread may write
 * while another reads. */
#pragma once

#include <stdatomic.h>
#include <sys/uio.h>

#include "base/clock.h"
#include "rpc/address.h"

typedef enum Connecting {
    CONNECT_DONE,
    CONNECT_WANTS_READ,
    CONNECT_WANTS_WRITE,
    CONNECT_FAILED, /* with errno */
} Connecting;

/* When bytes crossed the socket: by the kernel's own stamps, where it gives them. */
typedef struct WireTimes {
    atomic_bool is_stamped; /* the kernel has given one */
    Nanos sent;             /* those of the last write; it is the writing thread's */
    Nanos received;         /* those of the last read; 0 if the kernel did not say */
} WireTimes;

typedef struct Channel {
    /* Goes on once the socket is ready as was last asked. At first that is for writing. */
    Connecting (*connect)(struct Channel *channel);
    /* Returns how many bytes it took, or -1 with errno. `more` follow at once. */
    ssize_t (*write)(struct Channel *channel, const struct iovec *parts, size_t count, bool more);
    /* Returns how many bytes came, or -1 with errno. Bytes that are `unwanted` need not be put in
     * `room`. */
    ssize_t (*read)(struct Channel *channel, struct iovec room, bool unwanted);
    /* Whether it holds bytes to read that the socket no longer shows. May be NULL. */
    bool (*pending)(struct Channel *channel);
    /* Frees it, and those below it. */
    void (*close)(struct Channel *channel);

    int socket;    /* to poll */
    bool is_lossy; /* each record is a datagram: it must be written in one part, and may be lost */
    WireTimes *times;     /* of the socket */
    const Error *failure; /* why it failed, where errno cannot say; else NULL */
} Channel;

/* Lays a channel on another, which it takes over. */
typedef struct ChannelLayer {
    Channel *(*open)(struct ChannelLayer *layer, Channel *lower);
} ChannelLayer;

/* Each starts to connect, from a reserved port if the process may have one. NULL with errno. */
Channel *channel_open_tcp(const ServerAddress *address);
Channel *channel_open_udp(const ServerAddress *address);
