/* Calls to the built-in server by path, through its codec but with no sockets. One at a time. */
#pragma once

#include "tools/server/service.h"

typedef struct Served {
    Service service;
    Credential who;
    ServiceAnswer answer; /* to the last call */
    uint8_t call[STREAM_REPLY_LIMIT];
    uint8_t reply[STREAM_REPLY_LIMIT];
} Served;

extern Served served;

/* Closes the one before, if any. Calls are root's until `served.who` is changed. */
void served_open(ServerSettings settings);
InodeHandle served_handle(const char *path);
/* The reply's views last until the next call. Its status is UINT32_MAX if none came. */
Reply served_send(Record call, WireArguments wire);
/* For a call with a name, the path's last part is that name; likewise `path2` for RENAME. LINK's
 * `path2` is the file, and SYMLINK's the target. */
Reply served_call(Record call, const char *path, const char *path2);
Reply served_write(const char *path, uint64_t offset, Bytes data);
Reply served_read(const char *path, uint64_t offset, uint64_t length);
Attributes served_attributes(const char *path);
