/* The way to a target: the addresses that answer (locate.c), and the TLS and Kerberos that calls go
 * through (route.c). */
#pragma once

#include "base/sparse.h"
#include "replay/backend/nfs/nfs_backend.h"
#include "rpc/tls/tls.h"

/* One address of the server. Those of a cluster share files, but no sessions or contexts. */
typedef struct ServerNode {
    Endpoint nfs;
    AddressResult facts; /* its name and fault */
    Nanos down_since;    /* 0 while it is up */
    uint32_t turn;       /* counts the calls that nconnect= has spread */
    uint64_t write_verifier;
    bool has_verifier;
} ServerNode;

typedef struct TargetRoute {
    ServerNode nodes[ADDRESS_LIMIT]; /* the first is where the export is mounted */
    uint32_t count;
    uint32_t dead_count; /* these follow the others, and get no calls */
    uint32_t unused_addresses;
    Sparse homes; /* by client, of uint16_t: one more than its node */
    uint64_t restarts;

    ChannelLayer *layer;
    TlsCipher tls_cipher;
    char *users_text;
    Principals users;
} TargetRoute;

/* `wake` is as in GssSettings. The target must outlive the route. Close it whatever happens. */
bool route_open(TargetRoute *route, const Target *target, const NfsOptions *options, int wake,
                Error *error);
void route_close(TargetRoute *route, bool reachable);
/* Adds all but the counts. An address that has been down for `patience` is dead. */
void route_describe(const TargetRoute *route, const Target *target, Nanos patience,
                    WireFacts *facts);

/* The first part of route_open. */
bool route_locate(TargetRoute *route, const Target *target, const NfsOptions *options,
                  Error *error);

/* The node that a client stays on. Its place among the clients decides that, the first time. */
static inline uint32_t route_home(TargetRoute *route, uint32_t client, uint32_t place)
{
    if (route->count == 1 || client == 0)
        return 0;
    uint16_t *home = sparse_at(&route->homes, client);
    if (*home == 0)
        *home = (uint16_t)(place % route->count + 1);
    return *home - 1U;
}

/* Each node has a write verifier of its own. This gives one that changes when any of them does. */
uint64_t route_join_verifier(TargetRoute *route, uint32_t node, uint64_t verifier);
