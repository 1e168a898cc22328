#include "replay/engine/target/symlink_guard.h"

#include "base/hash.h"

static void mark(SymlinkGuard *guard, uint64_t hash)
{
    guard->bits[hash % GUARD_BITS / 8] |= (uint8_t)(1 << hash % 8);
}

static bool is_marked(const SymlinkGuard *guard, uint64_t hash)
{
    return guard->bits[hash % GUARD_BITS / 8] >> hash % 8 & 1;
}

void symlink_guard_screen(SymlinkGuard *guard, Record *record)
{
    if (!record_has_name(record) || !record_modifies(record))
        return;
    uint64_t name = hash_bytes(record->name, 0);
    if (record->op == OP_SYMLINK || record->op == OP_MKNOD) {
        mark(guard, name);
        mark(guard, hash_mix(record->subject));
    } else if (record->op == OP_LINK && is_marked(guard, hash_mix(record->subject))) {
        mark(guard, name);
    } else if (record->op == OP_RENAME && is_marked(guard, name)) {
        mark(guard, hash_bytes(record->new_name, 0));
    } else if (record_may_reopen(record) && is_marked(guard, name)) {
        record->flags |= RECORD_MAY_MEET_LINK;
    }
}

void symlink_guard_merge(SymlinkGuard *into, const SymlinkGuard *from)
{
    for (size_t i = 0; i < sizeof into->bits; i++)
        into->bits[i] |= from->bits[i];
}
