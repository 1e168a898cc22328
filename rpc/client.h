/* RPC calls that block, one at a time: for rpcbind, MOUNT, pings, and NFSv4's mounting and leaving.
 * Each returns by its deadline, or soon after a new Ctrl-C, whatever the server does. An error is a
 * phrase for the caller to put in context. */
#pragma once

#include "base/clock.h"
#include "rpc/transport.h"

enum { RPC_ARGUMENTS_LIMIT = 8192 };

typedef struct RpcClient {
    Transport transport;
    RpcCall call; /* the program, version and procedure of the next call; the caller sets them */
    unsigned interrupts;
    bool from_reserved_port;
    bool answered; /* the last call got `reply`, which may be a refusal */
    RpcReply reply;
    XdrIn results; /* valid until the next call */
    uint8_t arguments[RPC_ARGUMENTS_LIMIT];
} RpcClient;

/* The client starts as zeros but for `call`, and may be opened again. Close it whatever happens. */
bool rpc_client_open(RpcClient *client, const Endpoint *endpoint, Nanos deadline, Error *error);
void rpc_client_close(RpcClient *client);

/* A cursor for the arguments of the next call. */
static inline XdrOut rpc_client_arguments(RpcClient *client)
{
    return xdr_writer(client->arguments, sizeof client->arguments);
}

/* Makes the call as `who`, or as this process if that is NULL. Returns whether the server accepted
 * it. */
bool rpc_client_call(RpcClient *client, const Credential *who, const XdrOut *arguments,
                     Nanos deadline, Error *error);
/* The same, with arguments of the caller's own, which may be longer. */
bool rpc_client_call_with(RpcClient *client, const Credential *who, Bytes arguments, Nanos deadline,
                          Error *error);
/* Opens the client, and makes one call as this process. */
bool rpc_client_ask(RpcClient *client, const Endpoint *endpoint, Bytes arguments, Nanos deadline,
                    Error *error);

/* Waits until a transport that has started to connect is up. Fails with errno. */
bool rpc_await_connection(const Transport *transport, Nanos deadline);
