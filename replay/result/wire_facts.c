#include "replay/result/wire_facts.h"

/* Each engine starts at another address, so they are matched by name. */
static void merge_address(WireFacts *into, const AddressResult *from)
{
    for (AddressResult *own = into->addresses; own < into->addresses + into->address_count; own++) {
        if (strcmp(own->name, from->name) != 0)
            continue;
        own->calls += from->calls;
        own->latency += from->latency;
        own->longest = MAX(own->longest, from->longest);
        if (from->fault[0])
            memcpy(own->fault, from->fault, sizeof own->fault);
        return;
    }
    if (into->address_count < ADDRESS_LIMIT)
        into->addresses[into->address_count++] = *from;
}

void wire_facts_merge(WireFacts *into, const WireFacts *from)
{
    if (!into->sec[0]) {
        *into = *from;
        return;
    }
    into->has_kernel_times |= from->has_kernel_times;
    for (uint32_t i = 0; i < from->address_count; i++)
        merge_address(into, &from->addresses[i]);
}
