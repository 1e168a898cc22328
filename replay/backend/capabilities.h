/* What the target can do: found out before a run, and learnt from its refusals. The image, the
 * calls, --verify and clean-up all go by this one value. */
#pragma once

#include "base/hash.h"
#include "replay/result/adaptation.h"
#include "traceformat/record.h"

enum { USUAL_NAME_LIMIT = 255, OWN_NAME_LIMIT = 8 };

typedef struct Capabilities {
    uint32_t read_limit;
    uint32_t write_limit;
    uint32_t name_limit;
    Credential identity;    /* the run's own */
    bool one_identity;      /* `identity` is sent in place of every record's */
    AdaptationSet needs;    /* those that are made without asking the target again */
    uint32_t late_settings; /* SettingBit: what it does not take in a create */
    /* What it has been seen to do. Until then, any lasting error is taken for a refusal of it. */
    AdaptationSet spares;
    uint32_t takes_settings[2];         /* SettingBit: in a SETATTR, and in a create */
    uint64_t own_names[OWN_NAME_LIMIT]; /* hashes of what it lists in a new folder */
    bool omits_dots;                    /* from its listings */
    bool delays_writes;                 /* it has answered a WRITE as unstable */
    bool lacks[OP_COUNT]; /* operations that it has refused, and that have a stand-in */
} Capabilities;

static inline bool capabilities_need(const Capabilities *can, Adaptation adaptation)
{
    return can->needs & adaptation_bit(adaptation);
}

/* The version whose listings hold the same entries as the target's. */
static inline Version capabilities_lists_as(const Capabilities *can, Version version)
{
    return can->omits_dots ? MAX(version, VERSION_4_0) : version;
}

static inline bool capabilities_own_name(const Capabilities *can, Bytes name)
{
    bool is_own = false;
    for (size_t i = 0; i < OWN_NAME_LIMIT; i++)
        is_own |= can->own_names[i] && can->own_names[i] == hash_bytes(name, 0);
    return is_own;
}
