/* Cuts a part out of a trace, and makes it a trace that replays on its own. */
#pragma once

#include "base/error.h"
#include "preprocess/select/alias.h"
#include "traceformat/summary.h"
#include "traceformat/trace.h"

typedef ARRAY(uint32_t) IdList;

/* A call must pass every list that is not empty, by matching any item of it. */
typedef struct Selection {
    HostList clients;
    IdList uids;
    IdList gids;
    const char *const *paths; /* from the top, or from the traced server's root */
    size_t path_count;
    Nanos from; /* since the start of the trace */
    Nanos to;   /* the first moment left out; 0 for the end */
} Selection;

bool selection_is_everything(const Selection *selection);
/* Fails if no call is selected. */
bool select_trace(Trace *trace, const Selection *selection, FILE *stream, Error *error);

/* Derives the secret from all the bytes of a file, or at random if the path is NULL. */
bool anonymize_get_secret(const char *path, Secret *secret, Error *error);
/* Replaces the names, link targets, attribute keys, ids and addresses of a trace. */
bool anonymize_trace(Trace *trace, const Secret *secret, FILE *stream, Error *error);

/* Turns an IP address into a trace's spelling of it; any other text is taken as a label. */
bool host_parse(const char *text, Host *host);
bool hosts_contain(const HostList *hosts, const Host *host);
/* Fails, listing the hosts that there are, if a wanted one is not among them. */
bool hosts_check(const HostList *present, const HostList *wanted, const char *role, Error *error);
