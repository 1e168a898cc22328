/* The fixed columns at the start of an nfsdump line:
 *
 *   TIME SOURCE DESTINATION TRANSPORT C3|R3|C2|R2 XID NUMBER PROCEDURE
 */
#pragma once

#include "traceformat/summary.h"

typedef enum LineKind {
    LINE_NFS,
    LINE_MOUNT,
    LINE_OTHER_CALL,    /* a procedure with no meaning to us, or the reply to a call not printed */
    LINE_OTHER_VERSION, /* a call of a version that nfsdump does not decode */
    LINE_NOISE,         /* a comment, a diagnostic, or the reply to one of those two */
    LINE_DAMAGED,
} LineKind;

typedef struct DumpEndpoint {
    Bytes host;
    uint64_t port;
} DumpEndpoint;

typedef struct Columns {
    Nanos time;
    DumpEndpoint client;
    DumpEndpoint server;
    bool is_call;
    Version version;
    uint32_t xid;
    Op op;
    Bytes rest; /* of the line */
} Columns;

/* The columns are complete only for LINE_NFS and LINE_MOUNT. */
LineKind columns_parse(Bytes line, Columns *columns);
/* Eight hex digits become the dotted quad that a capture would give. */
Host endpoint_host(const DumpEndpoint *endpoint);
