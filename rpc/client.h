/* RPC calls that block, one at a time: for rpcbind, MOUNT, pings, and NFSv4's mounting and leaving.
 * Each returns by its deadline, or soon after a new Ctrl-C, whatever the server does. An error is a
 * phrase for the caller to put in context. */
#pragma once

#include "rpc/transport.h"

typedef struct RpcClient {
    Transport transport;
    RpcCall call; /* the program, version and procedure of the next call; the caller sets them */
    unsigned interrupts;
    bool from_reserved_port;
    bool answered; /* the last call got `reply`, which may be a refusal */
    RpcReply reply;
    XdrIn results; /* valid until the next call */
} RpcClient;

/* The client starts as zeros but for `call`, and may be opened again. Close it whatever happens. */
bool rpc_client_open(RpcClient *client, const ServerAddress *address, bool udp, Nanos deadline,
                     Error *error);
void rpc_client_close(RpcClient *client);

/* Gives a cursor for the arguments of a call made as `who`, or as this process if that is NULL. */
XdrOut rpc_client_begin(RpcClient *client, const Credential *who);
/* Sends the call that was begun, and returns whether the server accepted it. */
bool rpc_client_finish(RpcClient *client, const XdrOut *arguments, Nanos deadline, Error *error);
/* Opens the client, and makes one call as this process. */
bool rpc_client_ask(RpcClient *client, const ServerAddress *address, bool udp, Bytes arguments,
                    Nanos deadline, Error *error);
