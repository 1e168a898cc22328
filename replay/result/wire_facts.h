/* How a run reached an NFS server. Plain data, like the result that holds it. */
#pragma once

#include "base/clock.h"
#include "base/common.h"

enum { ADDRESS_LIMIT = 256 };

typedef struct AddressResult {
    char name[64];
    char fault[160]; /* why it is taken for dead; else empty */
    uint64_t calls;
    double latency; /* in all */
    Nanos longest;
} AddressResult;

typedef struct WireFacts {
    char sec[8]; /* as in a target, like the next; empty unless that is an NFS server */
    char xprtsec[8];
    char kerberos_cipher[64];
    char tls_cipher[96];
    bool has_kernel_times;
    uint32_t unused_addresses; /* that the host's name has too */
    uint32_t address_count;
    AddressResult addresses[ADDRESS_LIMIT];
} WireFacts;

void wire_facts_merge(WireFacts *into, const WireFacts *from);
