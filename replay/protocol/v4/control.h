/* A blocking connection that runs one request at a time: for mounting, and for leaving. */
#pragma once

#include "replay/protocol/v4/client.h"

#define ACCESS_HINT                                                                            \
    "Check that the export admits this host with sec=sys. It may also want a reserved source " \
    "port: run as root, or export it with \"insecure\"."

enum { LINE_BUFFER_SIZE = 16 * 1024 };

typedef struct Control {
    V4Client *v4;
    int socket;
    uint32_t xid;
    unsigned interrupts;
    bool answered;   /* the last call was */
    Request request; /* its reply points into the buffer */
    uint8_t buffer[LINE_BUFFER_SIZE];
} Control;

/* After success, call control_close. */
bool control_open(Control *control, V4Client *v4, Error *error);
/* True if the record got an outcome, good or bad, or was skipped. */
bool control_run(Control *control, const Record *record, Bytes handle, Error *error);
/* For a COMPOUND that is no record: write it from its tag on, then send it. */
XdrOut control_begin(Control *control);
bool control_exchange(Control *control, const XdrOut *out, XdrIn *results, Error *error);
void control_close(Control *control);
