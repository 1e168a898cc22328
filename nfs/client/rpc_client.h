/* One blocking RPC through libtirpc, on a connection of its own: for rpcbind, MOUNT and pings. */
#pragma once

#include "nfs/client/mount.h"
#include "nfs/rpc.h"

enum { EXCHANGE_RESULTS_LIMIT = 16 * 1024 }; /* longer results are cut short */

typedef struct RpcExchange {
    ServerAddress address;
    bool udp;
    RpcCall call; /* its program, version and procedure */
    Bytes arguments;
    Nanos deadline;

    bool answered; /* with `reply`, though maybe with a refusal */
    bool from_reserved_port;
    RpcReply reply;
    XdrIn results;
    uint8_t buffer[EXCHANGE_RESULTS_LIMIT];
} RpcExchange;

/* True if the call was accepted; otherwise the error is a phrase for the caller to put in context.
 * Returns by the deadline, or soon after a new Ctrl-C, whatever the server does. */
bool rpc_exchange(RpcExchange *exchange, Error *error);
