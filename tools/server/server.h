/* The built-in server: NFSv3 and MOUNT on one port, over TCP and UDP, in a thread of its own. */
#pragma once

#include "base/clock.h"
#include "base/error.h"
#include "tools/server/faults.h"

enum { SERVER_IO_LIMIT = 1024 * 1024 };

/* All zeros is an empty export "/" on a free port of 127.0.0.1. */
typedef struct ServerSettings {
    const char *bind;
    uint64_t port;
    uint64_t capacity; /* 0: half of the memory that is available */
    uint64_t max_io;   /* 0: SERVER_IO_LIMIT */
    bool null;
    bool read_only;
    bool squash;
    uint64_t workers;   /* 0 counts as 1 */
    Nanos service_time; /* 0: no queue */
    Faults faults;
} ServerSettings;

typedef struct Server Server;

Server *server_start(const ServerSettings *settings, Error *error);
/* With the default settings, as a run starts it when no target is named. */
Server *server_start_private(Error *error);
uint16_t server_port(const Server *server);
const char *server_url(const Server *server);
/* Both free the server. The second also tells how often each fault struck. */
void server_stop(Server *server);
void server_stop_and_tell(Server *server, Faults *faults);
