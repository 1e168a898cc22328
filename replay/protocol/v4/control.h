/* A blocking connection that runs one errand at a time: for mounting, and for leaving. */
#pragma once

#include "replay/protocol/v4/client.h"

#define ACCESS_HINT                                                                            \
    "Check that the export admits this host with sec=sys. It may also want a reserved source " \
    "port: run as root, or export it with \"insecure\"."

enum { LINE_BUFFER_SIZE = 16 * 1024 };

typedef struct Line {
    Backend *backend;
    int socket;
    uint32_t xid;
    unsigned interrupts;
    bool answered; /* the last call was */
    Errand errand; /* its reply points into the buffer */
    uint8_t buffer[LINE_BUFFER_SIZE];
} Line;

/* After success, call line_close. */
bool line_open(Line *line, Backend *backend, Error *error);
/* True if the record got an outcome, good or bad, or was skipped. */
bool line_run(Line *line, const Record *record, Bytes handle, Error *error);
/* For a COMPOUND that is no record: write it from its tag on, then send it. */
XdrOut line_begin(Line *line);
bool line_exchange(Line *line, const XdrOut *out, XdrIn *results, Error *error);
void line_close(Line *line);
