/* The duplicate request cache: a change that is sent again over UDP gets its first reply again. */
#pragma once

#include "base/clock.h"
#include "base/common.h"

/* All zeros is empty. */
typedef struct Repeats {
    struct Repeat *slots;
} Repeats;

typedef struct RepeatKey {
    size_t slot;
    uint64_t digest;
} RepeatKey;

RepeatKey repeats_key(Bytes sender, uint32_t xid, Bytes call);
/* Empty if the call is new. */
Bytes repeats_find(const Repeats *repeats, RepeatKey key, Nanos now);
void repeats_keep(Repeats *repeats, RepeatKey key, Bytes reply, Nanos now);
void repeats_free(Repeats *repeats);
