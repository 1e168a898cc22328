#include "replay/backend/nfs/route.h"

#include <stdio.h>

static const char *server_name(const Target *target)
{
    return *target->security.server_name ? target->security.server_name : target->host;
}

static bool open_tls(TargetRoute *route, const Target *target, Error *error)
{
    const Security *security = &target->security;
    const TlsSettings settings = {security->xprtsec == TLS_TUNNEL,
                                  PROGRAM_NFS,
                                  target->version / 10,
                                  server_name(target),
                                  security->ca,
                                  security->cert,
                                  security->key};
    return !security->xprtsec || (route->layer = tls_layer_open(&settings, error));
}

static bool open_kerberos(TargetRoute *route, const Target *target, const NfsOptions *options,
                          int wake, Error *error)
{
    const Security *security = &target->security;
    route->users_text = memory_strdup(security->users);
    if (!target_split_users(route->users_text, &route->users, error))
        return false;
    for (ServerNode *node = route->nodes; security->sec && node < route->nodes + route->count;
         node++) {
        const GssSettings settings = {security->sec,
                                      server_name(target),
                                      security->keytab,
                                      security->principal,
                                      route->users.items,
                                      route->users.count,
                                      {node->nfs.address, node->nfs.udp, node->nfs.layer},
                                      {.program = PROGRAM_NFS, .version = target->version / 10},
                                      backend_share(options->depth, 0, route->count),
                                      options->timeout,
                                      wake};
        if (!(node->nfs.auth = gss_auth_open(&settings, error)))
            return error_prefix(error, "cannot use sec=%s with %s", sec_names[security->sec],
                                route->count > 1 ? node->facts.name : target->host);
    }
    return true;
}

bool route_open(TargetRoute *route, const Target *target, const NfsOptions *options, int wake,
                Error *error)
{
    route->homes = SPARSE_OF(uint16_t);
    return open_tls(route, target, error) && route_locate(route, target, options, error) &&
           open_kerberos(route, target, options, wake, error);
}

void route_close(TargetRoute *route, bool reachable)
{
    for (ServerNode *node = route->nodes; node < route->nodes + route->count; node++)
        if (node->nfs.auth)
            gss_auth_close(node->nfs.auth, reachable);
    if (route->layer)
        tls_layer_close(route->layer);
    sparse_free(&route->homes);
    ARRAY_FREE(&route->users);
    free(route->users_text);
}

void route_describe(const TargetRoute *route, const Target *target, Nanos patience,
                    WireFacts *facts)
{
    RpcAuth *auth = route->nodes->nfs.auth;
    snprintf(facts->sec, sizeof facts->sec, "%s", sec_names[target->security.sec]);
    snprintf(facts->xprtsec, sizeof facts->xprtsec, "%s", xprtsec_names[target->security.xprtsec]);
    snprintf(facts->tls_cipher, sizeof facts->tls_cipher, "%s", route->tls_cipher.text);
    snprintf(facts->kerberos_cipher, sizeof facts->kerberos_cipher, "%s",
             auth ? gss_auth_cipher(auth).text : "");
    facts->unused_addresses = route->unused_addresses;
    facts->address_count = route->count + route->dead_count;
    for (uint32_t i = 0; i < facts->address_count; i++) {
        const ServerNode *node = &route->nodes[i];
        AddressResult *address = &facts->addresses[i];
        bool went_down = node->down_since && clock_now() - node->down_since >= patience;
        memcpy(address->name, node->facts.name, sizeof address->name);
        snprintf(address->fault, sizeof address->fault, "%s",
                 went_down ? "it stopped answering during the run" : node->facts.fault);
    }
}

uint64_t route_join_verifier(TargetRoute *route, uint32_t node, uint64_t verifier)
{
    ServerNode *own = &route->nodes[node];
    route->restarts += own->has_verifier && own->write_verifier != verifier;
    own->write_verifier = verifier;
    own->has_verifier = true;
    return route->restarts;
}
