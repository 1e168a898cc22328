/* A target: its URL (target.c), and its export (mount.c). */
#pragma once

#include "base/error.h"
#include "base/memory.h"
#include "base/text.h"
#include "nfs/mount.h"
#include "rpc/gss/gss.h"

enum { NCONNECT_LIMIT = 1024, OPTION_PATH_LIMIT = 1024, OPTION_LIST_LIMIT = 8192 };

typedef enum TlsKind { TLS_NONE, TLS_SERVER_ONLY, TLS_MUTUAL, TLS_TUNNEL } TlsKind;

/* As sec= and xprtsec= spell them. */
extern const char *const sec_names[GSS_PRIVACY + 1];
extern const char *const xprtsec_names[TLS_TUNNEL + 1];

/* Texts are empty where the option is not given. */
typedef struct Security {
    GssService sec;
    TlsKind xprtsec;
    char server_name[256];
    char ca[OPTION_PATH_LIMIT];
    char cert[OPTION_PATH_LIMIT];
    char key[OPTION_PATH_LIMIT];
    char keytab[OPTION_PATH_LIMIT];
    char principal[256];
    char users[OPTION_LIST_LIMIT]; /* UID:PRINCIPAL+... */
} Security;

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
    char addresses[OPTION_LIST_LIMIT]; /* A+B+C, "dns" or empty */
    Security security;
} Target;

typedef struct Mounted {
    Endpoint nfs;
    uint8_t root[HANDLE_LIMIT];
    size_t root_size;
    uint16_t mount_port; /* where MOUNT answered */
    uint32_t flavors; /* that the export takes, a bit for each GssService; 0 if it does not say */
} Mounted;

bool target_parse(const char *url, Target *target, Error *error);
/* As if they stood at the end of its URL. */
bool target_add_options(Target *target, const char *options, Error *error);
/* "host:/export", for messages. */
SafeText target_name(const Target *target);

typedef ARRAY(GssPrincipal) Principals;
/* Splits a copy of users= in place. */
bool target_split_users(char *text, Principals *users, Error *error);

/* For a server that refuses our calls. Returns false. */
bool target_hint_at_access(const Target *target, bool from_reserved_port, Error *error);
/* For one that names the flavour as the cause. Returns false. */
bool target_explain_flavor(const Target *target, uint32_t flavors, Error *error);

/* Mounts the export of `mounted->nfs` with MOUNT version 3. */
bool mount_export(const Target *target, Nanos timeout, Mounted *mounted, Error *error);
/* Whether the server answers for the program: on its NFS port, if `own_port` is NULL. */
bool target_find_service(const Target *target, const Mounted *mounted, RpcCall program,
                         Endpoint *own_port);
/* Takes us off the server's list of mounts, if it answers soon. */
void mount_release(const Target *target, const Mounted *mounted);
