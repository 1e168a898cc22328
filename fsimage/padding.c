/* Spells out the names that a map's folders are padded with. */
#include <limits.h>
#include <stdio.h>

#include "fsimage/builder.h"
#include "fsimage/tree.h"

enum { PADDING_FILE_MODE = 0644, PADDING_FOLDER_MODE = 0755, SALT_MASK = 0xffff };

typedef struct Padder {
    EntrySource source;
    EntrySource *map;
    Entry folder; /* its counts are those that are still to come */
    ObjectId next_number;
    uint64_t left;
    unsigned salt;
    char name[NAME_MAX + 1];
} Padder;

static Bytes next_name(Padder *padder)
{
    const Entry *folder = &padder->folder;
    size_t size = (size_t)snprintf(padder->name, sizeof padder->name, INVENTED_PREFIX "p%04x%x",
                                   padder->salt, folder->padding_files + folder->padding_folders);
    while (size < MIN(folder->padding_name_size, NAME_MAX))
        padder->name[size++] = '-';
    return (Bytes){(const uint8_t *)padder->name, size};
}

static Next next(EntrySource *source, Entry *entry, Error *error)
{
    Padder *padder = CONTAINER_OF(source, Padder, source);
    Entry *folder = &padder->folder;
    if (padder->left == 0 || (folder->padding_files == 0 && folder->padding_folders == 0)) {
        Next next = padder->map->next(padder->map, entry, error);
        if (next == NEXT_ITEM && entry->type == TYPE_FOLDER && entry->born == FROM_THE_START)
            *folder = *entry;
        return next;
    }
    bool is_folder = folder->padding_folders > 0;
    *entry = (Entry){.object = padder->next_number++,
                     .folder = folder->object,
                     .name = next_name(padder),
                     .type = is_folder ? TYPE_FOLDER : TYPE_FILE,
                     .mode = is_folder ? PADDING_FOLDER_MODE : PADDING_FILE_MODE,
                     .uid = folder->uid,
                     .gid = folder->gid};
    --*(is_folder ? &folder->padding_folders : &folder->padding_files);
    padder->left--;
    return NEXT_ITEM;
}

static void close_padder(EntrySource *source)
{
    Padder *padder = CONTAINER_OF(source, Padder, source);
    padder->map->close(padder->map);
    free(padder);
}

EntrySource *padding_open(EntrySource *map, ObjectId first, uint64_t most, uint64_t salt)
{
    Padder *padder = NEW(Padder);
    *padder = (Padder){{next, close_padder},
                       map,
                       .next_number = first,
                       .left = most,
                       .salt = (unsigned)(salt & SALT_MASK)};
    return &padder->source;
}
