/* What the readers decode, packed into few bytes: that is how it crosses to the thread that infers,
 * waits there for its turn, and lies in a saved state. */
#pragma once

#include "preprocess/history.h"
#include "traceformat/pack.h"

typedef enum PackedKind { PACKED_EXCHANGE, PACKED_MOUNT, PACKED_KINDS } PackedKind;

/* What is needed of a packed item before its turn comes. */
typedef struct PackedItem {
    PackedKind kind;
    uint64_t settled; /* every call below this came in an earlier item */
    uint64_t sequence;
    Bytes content;
} PackedItem;

typedef struct MountedPath {
    uint32_t server;
    Bytes path;
    Bytes handle;
} MountedPath;

/* An exchange, and what it points to apart from the item's bytes. */
typedef struct UnpackedExchange {
    Exchange exchange;
    Record record;
    Credential who;
    WireArguments wire;
    Reply reply;
    Unpacker listed;
} UnpackedExchange;

/* Only what inference uses is kept: no file data, cookies or verifiers, and of times the ctime. */
void exchange_pack(Packer *batch, uint64_t settled, const Exchange *exchange);
void mounted_path_pack(Packer *batch, uint64_t settled, const MountedPath *mount);

/* False at the end of the batch. */
bool packed_item_next(Unpacker *batch, PackedItem *item);
/* These fail on values that a trace cannot hold. */
bool exchange_unpack(Bytes content, UnpackedExchange *opened);
bool mounted_path_unpack(Bytes content, MountedPath *mount);
