/* Where the readers of captures hand over what they decoded, and get a trace back. */
#pragma once

#include <stdio.h>

#include "base/error.h"
#include "preprocess/state/checkpoint.h"
#include "preprocess/state/state_file.h"
#include "traceformat/entry.h"
#include "traceformat/reply.h"
#include "traceformat/summary.h"

/* How far a call's sequence number may lie past the last one settled. */
enum { HISTORY_SPAN = 1 << 16 };

/* A call with its reply. Nothing that it points to need outlive history_add. */
typedef struct Exchange {
    /* Counts calls from 0 in the order in which they were captured; numbers may go unused. The
     * records of one COMPOUND share a number, and are added in their order. */
    uint64_t sequence;
    uint32_t client; /* from history_client */
    uint32_t server; /* from history_server */
    /* Time (since 1970), latency, version, credential (NULL if it gives no uid), op, flags and
     * arguments. Objects and the outcome are worked out from the rest. */
    const Record *record;
    const WireArguments *wire;
    const Reply *reply; /* NULL when none was captured */
    /* Teaches the model what it shows, but becomes no record: a LOOKUP, GETATTR or READLINK. */
    bool evidence_only;
    bool at_data_server; /* of pNFS; `server` is then the metadata server */
    uint64_t context;    /* a hash of its RPCSEC_GSS context, which stands for a user; or 0 */
} Exchange;

typedef enum PrepareWork { WORK_READING, WORK_INFERRING, WORK_WRITING } PrepareWork;

/* Is told now and then how far the work is: in bytes, or for WORK_WRITING in records. */
typedef struct Watch {
    void (*tell)(void *context, PrepareWork work, uint64_t done, uint64_t total); /* may be NULL */
    void *context;
} Watch;

/* `total` is 0 if it is not known. */
static inline void watch_tell(const Watch *watch, PrepareWork work, uint64_t done, uint64_t total)
{
    if (watch->tell)
        watch->tell(watch->context, work, done, total);
}

typedef struct History History;

/* Fills in `summary`, which must outlive it. Readers add to the summary's tallies. */
History *history_open(Summary *summary, Error *error);
/* Before anything else. Unless the list is empty, calls to other servers are only counted, and
 * history_write drops those servers from the summary. The list must outlive the history. */
void history_keep_servers(History *history, const HostList *servers);
void history_watch(History *history, Watch watch);
/* Before anything is added. Calls then go to the state, and history_write reads them all from it.
 */
void history_use_state(History *history, StateFile *state);
/* The hosts and the tallies. Saving first sends the state all that has been added. */
void history_checkpoint(History *history, Checkpoint *checkpoint);
/* Makes history_write also drop the servers that no call or mount was added for. */
void history_list_only_used_servers(History *history);
/* The summary lists a client once a call of its own is kept. */
uint32_t history_client(History *history, const Host *host);
uint32_t history_server(History *history, const Host *host);
void history_mount(History *history, uint32_t server, Bytes path, Bytes handle);
/* Before anything is added: the calls ran in the order of their numbers, whatever their times. */
void history_keep_order(History *history);
/* For an initial name that evidence shows too. Its folder must have been declared before it. */
void history_declare(History *history, const Entry *entry);
/* In any order. A pNFS metadata server's own calls are only counted. */
void history_add(History *history, const Exchange *exchange);
/* Promises that every call below `sequence` has been added. */
void history_settle(History *history, uint64_t sequence);
/* How many calls were added. Ask only once all have been. */
uint64_t history_calls(History *history);
/* Settles the rest and writes the trace. */
bool history_write(History *history, FILE *stream, Error *error);
void history_close(History *history);
