#include "replay/engine/symlink_guard.h"

#include "base/hash.h"

static void mark(Hazards *hazards, uint64_t hash)
{
    hazards->bits[hash % HAZARD_BITS / 8] |= (uint8_t)(1 << hash % 8);
}

static bool is_marked(const Hazards *hazards, uint64_t hash)
{
    return hazards->bits[hash % HAZARD_BITS / 8] >> hash % 8 & 1;
}

void hazards_screen(Hazards *hazards, Record *record)
{
    if (!record_has_name(record) || !record_modifies(record))
        return;
    uint64_t name = hash_bytes(record->name, 0);
    if (record->op == OP_SYMLINK || record->op == OP_MKNOD) {
        mark(hazards, name);
        mark(hazards, hash_mix(record->subject));
    } else if (record->op == OP_LINK && is_marked(hazards, hash_mix(record->subject))) {
        mark(hazards, name);
    } else if (record->op == OP_RENAME && is_marked(hazards, name)) {
        mark(hazards, hash_bytes(record->name2, 0));
    } else if (record_may_reopen(record) && is_marked(hazards, name)) {
        record->flags |= RECORD_HAZARD;
    }
}
