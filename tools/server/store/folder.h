/* A folder's names: hashed for look-up, and kept in order of creation for listing. */
#pragma once

#include "tools/server/store/space.h"

enum { COOKIE_OF_DOT = 1, COOKIE_OF_DOT_DOT = 2 };

typedef struct FolderEntry {
    struct FolderEntry *same_bucket;
    struct Inode *node;
    uint32_t hash;
    uint32_t position;
    uint8_t name_size;
    uint8_t name[];
} FolderEntry;

/* A cookie is never used twice, so it stays good whatever is added or removed. */
typedef struct FolderPlace {
    uint64_t cookie;
    FolderEntry *entry; /* NULL once removed */
} FolderPlace;

/* All zeros is empty. */
typedef struct StoredFolder {
    FolderPlace *places; /* by rising cookie; `capacity` hash buckets follow them */
    uint64_t cookies_issued;
    uint32_t capacity;
    uint32_t places_used;
    uint32_t count;
} StoredFolder;

/* What an entry with this name takes from the capacity. */
uint64_t folder_entry_cost(Bytes name);
FolderEntry *folder_find(const StoredFolder *folder, Bytes name);
/* The name is new to the folder, and at most 255 bytes long. */
void folder_add(StoredFolder *folder, Space *space, Bytes name, struct Inode *node);
void folder_remove(StoredFolder *folder, Space *space, FolderEntry *entry);
/* The position of the first place with a greater cookie. */
uint32_t folder_seek(const StoredFolder *folder, uint64_t cookie);
/* Only for an empty folder, or when the whole store goes: nothing is returned to the account. */
void folder_free(StoredFolder *folder);

static inline Bytes folder_entry_name(const FolderEntry *entry)
{
    return (Bytes){entry->name, entry->name_size};
}
