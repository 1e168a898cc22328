/* A trace as text, which docs/reference/scripts.md specifies. */
#pragma once

#include "preprocess/by_path.h"
#include "traceformat/trace.h"

#define SCRIPT_HEADING "# nfsplay script"
#define SCRIPT_CLIENT "client" /* of a line that names none, like the next */
#define SCRIPT_SERVER "server"
enum { SCRIPT_VERSION = 1 };

/* Stops without an error when `out` fails. */
bool script_write(Trace *trace, FILE *out, Error *error);
/* What a line of that operation means where it says nothing else. */
Record script_defaults(Op op);
