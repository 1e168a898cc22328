/* A target: its URL (target.c), its address and ports (locate.c), and its export (mount.c). */
#pragma once

#include "base/error.h"
#include "base/text.h"
#include "nfs/mount.h"
#include "rpc/transport.h"

enum { NCONNECT_LIMIT = 1024 };

/* nfs://host[:port]/export?option=value&..., or host:/export. */
typedef struct Target {
    char host[256];
    char export[MOUNT_PATH_LIMIT + 1];
    Version version; /* VERSION_3 by default; VERSION_4_2 with `any_minor` for version=4 */
    bool any_minor;
    bool udp;
    uint16_t nfs_port; /* 0: ask rpcbind, else 2049 */
    uint16_t mount_port;
    uint32_t nconnect; /* 0: a connection for each client */
    bool has_identity; /* uid= or gid=: send every call as `identity` */
    Credential identity;
    ChannelLayer *layer; /* for the NFS port, like the next: see Endpoint */
    RpcAuth *auth;
} Target;

typedef struct Mounted {
    ServerAddress address; /* of the NFS service */
    uint8_t root[HANDLE_LIMIT];
    size_t root_size;
    uint16_t mount_port; /* where MOUNT answered */
} Mounted;

static inline Endpoint target_endpoint(const Target *target, const ServerAddress *address)
{
    return (Endpoint){*address, target->udp, target->layer, target->auth};
}

bool target_parse(const char *url, Target *target, Error *error);
/* As if they stood at the end of its URL. */
bool target_add_options(Target *target, const char *options, Error *error);
/* "host:/export", for messages. */
SafeText target_name(const Target *target);
/* The first of the host's addresses on which NFS is in reach, with its port. */
bool target_locate(const Target *target, Nanos timeout, ServerAddress *address, Error *error);

/* For a server that refuses our calls, and one that names the kind of credential as the cause.
 * Both return false. */
bool target_hint_at_access(bool from_reserved_port, Error *error);
bool target_explain_security(Error *error);

/* Locates the server and mounts the export with MOUNT version 3. */
bool mount_export(const Target *target, Nanos timeout, Mounted *mounted, Error *error);
/* Whether the server answers for the program: on its NFS port, if `own_port` is NULL. */
bool target_find_service(const Target *target, const Mounted *mounted, RpcCall program,
                         Endpoint *own_port);
/* Takes us off the server's list of mounts, if it answers soon. */
void mount_release(const Target *target, const Mounted *mounted);
