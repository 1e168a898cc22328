#include "replay/result/mount_facts.h"

#include <stdio.h>

MountProtocol mount_protocol(const MountFacts *facts)
{
    const char *type = facts->file_system;
    if (strcmp(type, "nfs") == 0 || strcmp(type, "nfs4") == 0)
        return MOUNT_OF_NFS;
    return strcmp(type, "cifs") == 0 || strcmp(type, "smb3") == 0 ? MOUNT_OF_SMB : MOUNT_OF_OTHER;
}

static uint32_t place_of(const CallCounts *counts, const char *name)
{
    uint32_t place = 0;
    while (place < counts->count &&
           strncmp(counts->items[place].name, name, sizeof counts->items->name - 1) != 0)
        place++;
    return place;
}

void call_counts_add(CallCounts *counts, const char *name, uint64_t calls)
{
    uint32_t place = place_of(counts, name);
    if (place == CALL_KIND_LIMIT)
        return;
    if (place == counts->count) {
        snprintf(counts->items[place].name, sizeof counts->items->name, "%s", name);
        counts->items[counts->count++].calls = 0;
    }
    counts->items[place].calls += calls;
}

uint64_t call_counts_of(const CallCounts *counts, const char *name)
{
    uint32_t place = place_of(counts, name);
    return place < counts->count ? counts->items[place].calls : 0;
}

CallCounts call_counts_since(CallCounts now, const CallCounts *before)
{
    for (uint32_t i = 0; i < now.count; i++)
        now.items[i].calls -= MIN(now.items[i].calls, call_counts_of(before, now.items[i].name));
    return now;
}

void mount_facts_merge(MountFacts *into, const MountFacts *from)
{
    if (!into->file_system[0]) {
        *into = *from;
        return;
    }
    into->direct_refused |= from->direct_refused;
    for (uint32_t i = 0; i < from->sent.count; i++)
        call_counts_add(&into->sent, from->sent.items[i].name, from->sent.items[i].calls);
}
