/* What a run in a mounted folder went through. Plain data, like the result that holds it. */
#pragma once

#include "base/common.h"

enum { CALL_KIND_LIMIT = 96 };

/* By the kernel's own names, in lower case. */
typedef struct CallCounts {
    uint32_t count;
    struct {
        char name[24];
        uint64_t calls;
    } items[CALL_KIND_LIMIT];
} CallCounts;

typedef struct MountFacts {
    char file_system[48]; /* empty unless the target is a folder */
    char mount_point[1024];
    char source[512];
    char options[1024];
    bool is_direct;
    bool direct_refused;
    bool uses_ring;
    CallCounts sent; /* by the kernel's client during the measurement, where it counts that */
} MountFacts;

typedef enum MountProtocol { MOUNT_OF_OTHER, MOUNT_OF_NFS, MOUNT_OF_SMB } MountProtocol;

MountProtocol mount_protocol(const MountFacts *facts);
void mount_facts_merge(MountFacts *into, const MountFacts *from);
void call_counts_add(CallCounts *counts, const char *name, uint64_t calls);
uint64_t call_counts_of(const CallCounts *counts, const char *name);
CallCounts call_counts_since(CallCounts now, const CallCounts *before);
