/* A blocking connection that runs one request at a time: for mounting, and for leaving. */
#pragma once

#include "replay/backend/nfs/v4/client.h"
#include "rpc/client.h"

typedef struct Control {
    V4Client *v4;
    RpcClient rpc;
    uint32_t node;   /* that it is connected to */
    Request request; /* its reply lasts until the next exchange */
} Control;

/* After success, call control_close. */
bool control_open(Control *control, V4Client *v4, Error *error);
/* Moves to the address that holds the client's session. */
bool control_reach(Control *control, uint32_t client, Error *error);
/* True if the record got an outcome, good or bad, or was skipped. */
bool control_run(Control *control, const Record *record, Bytes handle, Error *error);
/* For a COMPOUND that is no record: `out` holds it from its tag on. */
bool control_exchange(Control *control, const XdrOut *out, Error *error);
void control_close(Control *control);
