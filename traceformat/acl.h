/* The POSIX ACL that stands in for a traced one. It has that one's length and mode, and names users
 * who do not exist. */
#pragma once

#include "traceformat/record.h"

enum { ACL_FIRST_NAMED_ID = 2000000 };

/* NFSACL and the kernel have the same numbers. */
typedef enum AclTag {
    TAG_OF_OWNER = 0x01,
    TAG_OF_USER = 0x02,
    TAG_OF_GROUP = 0x04,
    TAG_OF_MASK = 0x10,
    TAG_OF_OTHERS = 0x20
} AclTag;

typedef struct AclEntry {
    AclTag tag;
    uint32_t id;
    uint32_t rights;
} AclEntry;

/* How many users the ACL of a SETACL names. */
static inline uint32_t acl_named_entries(uint64_t entries)
{
    return (uint32_t)(MIN(MAX(entries, ACL_PLAIN_ENTRIES), ACL_ENTRY_LIMIT) - ACL_PLAIN_ENTRIES);
}

static inline uint32_t acl_entry_count(uint64_t entries)
{
    return entries > 0 ? ACL_PLAIN_ENTRIES + acl_named_entries(entries) : 0;
}

/* Where users are named, the mask alone limits the group, so that a later chmod has its full
 * effect. */
static inline AclEntry acl_entry(uint32_t index, uint32_t count, uint32_t mode)
{
    enum { ALL = 7 };
    if (index == 0)
        return (AclEntry){TAG_OF_OWNER, 0, mode >> 6 & ALL};
    if (index == count - 3)
        return (AclEntry){TAG_OF_GROUP, 0, count > ACL_PLAIN_ENTRIES ? ALL : mode >> 3 & ALL};
    if (index == count - 2)
        return (AclEntry){TAG_OF_MASK, 0, mode >> 3 & ALL};
    return index == count - 1 ? (AclEntry){TAG_OF_OTHERS, 0, mode & ALL}
                              : (AclEntry){TAG_OF_USER, ACL_FIRST_NAMED_ID + index - 1};
}
