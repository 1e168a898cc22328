/* A run's NLM calls, and the locks that they leave, so that none outlives a play. */
#pragma once

#include "base/table.h"
#include "replay/backend/nfs/protocol.h"

typedef struct NlmLocks {
    char caller[32]; /* the host's name, as the server hears it; no other run has it */
    Table held;      /* by owner and file: those who may hold a lock */
    Grace grace;
} NlmLocks;

void nlm_locks_init(NlmLocks *locks);
void nlm_locks_free(NlmLocks *locks);

/* Returns the procedure. */
uint32_t nlm_locks_put(NlmLocks *locks, const Request *request, XdrOut *out);
Decoded nlm_locks_get(NlmLocks *locks, Request *request, XdrIn *in);
/* Unlocks them one by one, and blocks. FREE_ALL would be quicker, but Linux goes by the caller's
 * address, and would free the locks of this host's own mounts too. */
void nlm_locks_release(NlmLocks *locks, const Endpoint *nlm, Nanos timeout);
