/* An unchecked CREATE opens whatever has the name. NFS-Ganesha follows a symbolic link there, out
 * of the export if it leads that way. So the engine looks first, wherever a name may be such a
 * thing. */
#pragma once

#include "traceformat/record.h"

enum { GUARD_BITS = 1 << 20 };

/* The names, in any folder, and the objects that were ever a link or a special file. A collision
 * only costs a LOOKUP. All zeros is empty. */
typedef struct SymlinkGuard {
    uint8_t bits[GUARD_BITS / 8];
} SymlinkGuard;

/* Takes every record of a run, in an order that it may run in, and sets RECORD_MAY_MEET_LINK on
 * those that must look first. */
void symlink_guard_screen(SymlinkGuard *guard, Record *record);
void symlink_guard_merge(SymlinkGuard *into, const SymlinkGuard *from);
