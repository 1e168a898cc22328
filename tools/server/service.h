/* From a call's bytes to its reply's bytes. No I/O. */
#pragma once

#include "rpc/message.h"
#include "tools/server/duplicate_cache.h"
#include "tools/server/procedures/request.h"
#include "tools/server/server.h"

enum {
    DATAGRAM_IO_LIMIT = 32 * 1024,
    MESSAGE_OVERHEAD = 8 * 1024, /* all of a call or a reply but its file data or its listing */
    STREAM_REPLY_LIMIT = SERVER_IO_LIMIT + MESSAGE_OVERHEAD,
    DATAGRAM_REPLY_LIMIT = DATAGRAM_IO_LIMIT + MESSAGE_OVERHEAD,
};

typedef struct Service {
    ServedExport export;
    bool null;
    bool squash;
    uint32_t io_limit;
    DuplicateCache cache;
    ServerRequest request;
} Service;

typedef struct ServiceAnswer {
    size_t size;  /* 0: no reply */
    bool hang_up; /* end the connection, once the earlier replies have gone */
} ServiceAnswer;

bool service_open(Service *service, const ServerSettings *settings, Error *error);
void service_close(Service *service);
/* Reads the clock. Once for each batch of calls is enough. */
void service_tick(Service *service);

/* `reply` has room for STREAM_REPLY_LIMIT bytes, and gets its record marks too. */
ServiceAnswer service_answer_stream(Service *service, Bytes call, uint8_t *reply);
/* `reply` has room for DATAGRAM_REPLY_LIMIT bytes. Returns its size, or 0. */
size_t service_answer_datagram(Service *service, Bytes sender, Bytes call, uint8_t *reply);

/* The MOUNT program: writes the results, unless the outcome is not RPC_ACCEPTED. */
RpcOutcome service_mount(Service *service, uint32_t procedure, XdrIn *in, XdrOut *out);
