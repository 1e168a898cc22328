/* The back end that speaks NFS itself. */
#pragma once

#include "replay/backend/backend.h"
#include "replay/backend/nfs/target.h"

enum { CLIENT_CONNECTION_LIMIT = 128 }; /* unless nconnect= asks for more */

typedef struct NfsOptions {
    uint32_t depth;
    Nanos timeout;
    uint32_t connections;   /* more clients than this share them, unless the target has nconnect= */
    const Payload *payload; /* stays the caller's, like the next */
    MessageTap *tap;        /* may be NULL */
    uint32_t place;         /* among all the run's engines, on all hosts */
    uint32_t places;
} NfsOptions;

/* Mounts the target, and opens one connection to each of its addresses. */
Backend *nfs_backend_open(const Target *target, const NfsOptions *options, Error *error);

/* Makes the target the built-in server, which `stop` ends when the back end is closed. */
void nfs_backend_own_server(Backend *backend, void (*stop)(void *server), void *server);
