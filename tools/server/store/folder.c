#include "tools/server/store/folder.h"

#include "base/hash.h"
#include "base/memory.h"

enum {
    LEAST_CAPACITY = 4,
    PLACE_SIZE = sizeof(FolderPlace) + sizeof(FolderEntry *), /* with its bucket */
    PLACES_PER_ENTRY = 3,                                     /* on average */
};

static uint32_t hash_name(Bytes name)
{
    return (uint32_t)hash_bytes(name, 0);
}

static FolderEntry **bucket_of(const StoredFolder *folder, uint32_t hash)
{
    FolderEntry **buckets = (FolderEntry **)(void *)(folder->places + folder->capacity);
    return &buckets[hash & (folder->capacity - 1)];
}

static void append(StoredFolder *folder, FolderPlace place)
{
    FolderEntry **bucket = bucket_of(folder, place.entry->hash);
    place.entry->same_bucket = *bucket;
    *bucket = place.entry;
    place.entry->position = folder->places_used;
    folder->places[folder->places_used++] = place;
}

/* Closes the gaps, and leaves at least half of the places free, so that its cost is amortised. */
static void rebuild(StoredFolder *folder)
{
    const StoredFolder old = *folder;
    for (folder->capacity = LEAST_CAPACITY; folder->capacity < 2 * folder->count;)
        folder->capacity *= 2;
    folder->places = memory_alloc(folder->capacity, PLACE_SIZE);
    folder->places_used = 0;
    for (uint32_t i = 0; i < old.places_used; i++)
        if (old.places[i].entry)
            append(folder, old.places[i]);
    free(old.places);
}

uint64_t folder_entry_cost(Bytes name)
{
    return sizeof(FolderEntry) + name.size + MALLOC_OVERHEAD +
           (size_t)PLACES_PER_ENTRY * PLACE_SIZE;
}

FolderEntry *folder_find(const StoredFolder *folder, Bytes name)
{
    if (folder->count == 0)
        return NULL;
    uint32_t hash = hash_name(name);
    FolderEntry *entry = *bucket_of(folder, hash);
    while (entry && (entry->hash != hash || !bytes_equal(folder_entry_name(entry), name)))
        entry = entry->same_bucket;
    return entry;
}

void folder_add(StoredFolder *folder, Space *space, Bytes name, struct Inode *node)
{
    if (folder->places_used == folder->capacity)
        rebuild(folder);
    FolderEntry *entry = memory_resize(NULL, 1, sizeof *entry + name.size);
    *entry = (FolderEntry){.node = node, .hash = hash_name(name), .name_size = (uint8_t)name.size};
    bytes_copy(entry->name, name);
    append(folder, (FolderPlace){COOKIE_OF_DOT_DOT + ++folder->cookies_issued, entry});
    folder->count++;
    space->used += folder_entry_cost(name);
}

void folder_remove(StoredFolder *folder, Space *space, FolderEntry *entry)
{
    FolderEntry **link = bucket_of(folder, entry->hash);
    while (*link != entry)
        link = &(*link)->same_bucket;
    *link = entry->same_bucket;
    folder->places[entry->position].entry = NULL;
    folder->count--;
    space->used -= folder_entry_cost(folder_entry_name(entry));
    free(entry);
    if (folder->count < folder->capacity / 8)
        rebuild(folder);
}

uint32_t folder_seek(const StoredFolder *folder, uint64_t cookie)
{
    uint32_t low = 0;
    for (uint32_t high = folder->places_used; low < high;) {
        uint32_t middle = low + (high - low) / 2;
        if (folder->places[middle].cookie <= cookie)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

void folder_free(StoredFolder *folder)
{
    for (uint32_t i = 0; i < folder->places_used; i++)
        free(folder->places[i].entry);
    free(folder->places);
}
