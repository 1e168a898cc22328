/* What the readers decode, packed into few bytes: that is how it crosses to the thread that infers,
 * waits there for its turn, and lies in a saved state. */
#pragma once

#include "preprocess/history.h"
#include "traceformat/pack.h"

typedef enum ParcelKind { PARCEL_EXCHANGE, PARCEL_MOUNT, PARCEL_KINDS } ParcelKind;

/* What is needed of a parcel before its turn comes. */
typedef struct Parcel {
    ParcelKind kind;
    uint64_t settled; /* every call below this came in an earlier parcel */
    uint64_t sequence;
    Bytes content;
} Parcel;

typedef struct ParcelMount {
    uint32_t server;
    Bytes path;
    Bytes handle;
} ParcelMount;

/* An exchange, and what it points to apart from the parcel's bytes. */
typedef struct ParcelExchange {
    Exchange exchange;
    Record record;
    Credential who;
    WireArguments wire;
    Reply reply;
    Unpacker listed;
} ParcelExchange;

/* Only what inference uses is kept: no file data, cookies or verifiers, and of times the ctime. */
void parcel_pack_exchange(Packer *batch, uint64_t settled, const Exchange *exchange);
void parcel_pack_mount(Packer *batch, uint64_t settled, const ParcelMount *mount);

/* False at the end of the batch. */
bool parcel_next(Unpacker *batch, Parcel *parcel);
/* These fail on values that a trace cannot hold. */
bool parcel_open_exchange(Bytes content, ParcelExchange *opened);
bool parcel_open_mount(Bytes content, ParcelMount *mount);
