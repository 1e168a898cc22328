/* Makes traces from traces: a part that replays on its own, a merger, or one that is anonymized. */
#pragma once

#include "base/error.h"
#include "preprocess/select/alias.h"
#include "traceformat/summary.h"
#include "traceformat/trace.h"

typedef ARRAY(uint32_t) IdList;

typedef struct Criteria {
    HostList clients;
    IdList uids;
    IdList gids;
    IdList ops;
    TextList paths; /* from the top, or from the traced server's root */
} Criteria;

typedef struct Selection {
    Criteria kept;     /* a call must match an item of every list that is not empty */
    Criteria excluded; /* and no item of these */
    bool follows;      /* what is ever moved or linked into or out of a kept path is always kept */
    Nanos from;        /* since the start of the trace */
    Nanos to;          /* the first moment left out; 0 for the end */
} Selection;

bool selection_is_everything(const Selection *selection);
/* Fails if no call is selected. */
bool select_trace(Trace *trace, const Selection *selection, FILE *stream, Error *error);

/* Gives each a folder in the top, which is named after its file. All start together. */
bool merge_traces(Trace *const *traces, size_t count, FILE *stream, Error *error);

/* Derives the secret from all the bytes of a file, or at random if the path is NULL. */
bool anonymize_get_secret(const char *path, Secret *secret, Error *error);
/* Replaces the names, link targets, attribute keys, ids and addresses of a trace; `strictly`, also
 * the lengths of names, and all dates. */
bool anonymize_trace(Trace *trace, const Secret *secret, bool strictly, FILE *stream, Error *error);

/* Turns an IP address into a trace's spelling of it; any other text is taken as a label. */
bool host_parse(const char *text, Host *host);
bool hosts_contain(const HostList *hosts, const Host *host);
/* Fails, listing the hosts that there are, if a wanted one is not among them. */
bool hosts_check(const HostList *present, const HostList *wanted, const char *role, Error *error);
