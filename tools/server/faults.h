/* Faults on demand. Each strikes every Nth call that it could apply to, so a run repeats. */
#pragma once

#include "base/error.h"
#include "base/random.h"

typedef enum FaultKind {
    FAULT_LOST_WRITE,
    FAULT_CORRUPT_READ,
    FAULT_WRONG_SIZE,
    FAULT_LOST_REMOVE,
    FAULT_LOST_CHMOD,
    FAULT_LOST_CHOWN,
    FAULT_LOST_STABLE,
    FAULT_NO_PERMISSIONS,
    FAULT_JUKEBOX,
    FAULT_DROP_CONNECTION,
    FAULT_LOST_REPLY,
    FAULT_IGNORE,
    FAULT_SHORT_IO,
    FAULT_FRAGMENTS,
    FAULT_NEW_VERIFIER,
    FAULT_GARBAGE,
    FAULT_SILENT,
    FAULT_FULL,
    FAULT_KINDS,
} FaultKind;

typedef struct InjectedFault {
    uint64_t period; /* 0: off */
    uint64_t chances;
} InjectedFault;

typedef struct Faults {
    InjectedFault kinds[FAULT_KINDS];
    Random random;
} Faults;

/* "KIND" or "KIND:N". */
bool faults_add(Faults *faults, const char *text, Error *error);
const char *fault_name(FaultKind kind);
uint64_t faults_struck(const Faults *faults, FaultKind kind);
/* Spoils a reply in place, but for its xid. Returns its new size. */
size_t faults_garble(Faults *faults, uint8_t *reply, size_t size);

/* Counts one chance for the fault, and tells whether it strikes. */
static inline bool faults_strike(Faults *faults, FaultKind kind)
{
    InjectedFault *fault = &faults->kinds[kind];
    return fault->period != 0 && ++fault->chances % fault->period == 0;
}

/* For the faults that, once they strike, last. Calls that are not `counted` do not bring it nearer.
 */
static inline bool faults_last(Faults *faults, FaultKind kind, bool counted)
{
    InjectedFault *fault = &faults->kinds[kind];
    if (fault->period == 0)
        return false;
    bool struck = fault->chances >= fault->period;
    fault->chances += counted || struck;
    return struck;
}
