#include <inttypes.h>
#include <stdio.h>

#include "base/arena.h"
#include "base/memory.h"
#include "base/random.h"
#include "fsimage/builder.h"

enum {
    GROWING_AT_ONCE = 32,
    SMALLEST_APPEND = 4 * 1024,
    LARGEST_APPEND = 64 * 1024,
    MOST_APPENDS = 1024, /* for one file, or a huge one would take for ever */
    LARGEST_FILLER = 256 * 1024,
    FILLER_ONE_IN = 3,
};

typedef struct Filler {
    ObjectId folder; /* NO_OBJECT while it does not exist */
    bool growing;
    char name[32];
} Filler;

typedef ARRAY(Entry) Entries;

typedef struct Aging {
    Source source;
    EntrySource *map; /* until it is read */
    Random random;
    Arena text;
    Entries folders; /* made first, in order */
    Entries files;   /* made after the folders, in any order */
    Entries links;   /* made last */
    size_t in_order; /* how many of the folders, and then of the links, are made */
    Making ordered;
    Making growing[GROWING_AT_ONCE];
    size_t growing_count;
    Nanos turn;
    ObjectId first_filler;
    uint32_t filler_count;
    Filler fillers[];
} Aging;

static bool read_map(Aging *aging, Error *error)
{
    Next next;
    for (Entry entry; (next = aging->map->next(aging->map, &entry, error)) == NEXT_ITEM &&
                      entry.born == FROM_THE_START;) {
        entry.name = arena_copy(&aging->text, entry.name);
        entry.target = arena_copy(&aging->text, entry.target);
        entry.extents = arena_copy(&aging->text, entry.extents);
        Entries *list = entry.is_link               ? &aging->links
                        : entry.type == TYPE_FOLDER ? &aging->folders
                                                    : &aging->files;
        ARRAY_PUSH(list, entry);
    }
    aging->map->close(aging->map);
    aging->map = NULL;
    return next != NEXT_FAILED;
}

/* Goes on through folders and links, up to the `end`th of them. */
static bool next_in_order(Aging *aging, size_t end, Record *record)
{
    while (!builder_step(&aging->ordered, 0, record)) {
        size_t at = aging->in_order;
        if (at >= end)
            return false;
        aging->in_order++;
        aging->ordered = (Making){.entry = at < aging->folders.count
                                               ? aging->folders.items[at]
                                               : aging->links.items[at - aging->folders.count]};
    }
    return true;
}

static bool remove_filler(Aging *aging, uint32_t index, Record *record)
{
    Filler *filler = &aging->fillers[index];
    if (filler->folder == NO_OBJECT || filler->growing)
        return false;
    *record = (Record){.op = OP_REMOVE,
                       .flags = RECORD_LOOSE,
                       .object = filler->folder,
                       .name = bytes_of(filler->name),
                       .subject = aging->first_filler + index};
    filler->folder = NO_OBJECT;
    return true;
}

static Entry new_filler(Aging *aging, uint32_t index, const Entry *neighbour)
{
    Filler *filler = &aging->fillers[index];
    *filler = (Filler){.folder = neighbour->folder, .growing = true};
    snprintf(filler->name, sizeof filler->name, ".nfsplay-filler-%" PRIu32, index);
    uint64_t size = MIN(neighbour->data_size, LARGEST_FILLER);
    return (Entry){.object = aging->first_filler + index,
                   .folder = filler->folder,
                   .name = bytes_of(filler->name),
                   .type = TYPE_FILE,
                   .any_owner = true,
                   .mode = 0600,
                   .size = size,
                   .data_size = size};
}

/* Starts a file or a filler; or removes an old filler, which leaves a gap for later appends. */
static bool start_another(Aging *aging, Record *record)
{
    Entry *file = &aging->files.items[random_below(&aging->random, aging->files.count)];
    uint32_t index = (uint32_t)random_below(&aging->random, aging->filler_count);
    bool filler =
        random_below(&aging->random, FILLER_ONE_IN) == 0 && !aging->fillers[index].growing;
    if (filler && remove_filler(aging, index, record))
        return true;
    aging->growing[aging->growing_count++] =
        (Making){.entry = filler ? new_filler(aging, index, file) : *file};
    if (!filler)
        *file = aging->files.items[--aging->files.count];
    return false;
}

static bool next_growth(Aging *aging, Record *record)
{
    while (aging->files.count > 0 || aging->growing_count > 0) {
        if (aging->files.count > 0 && aging->growing_count < GROWING_AT_ONCE) {
            if (start_another(aging, record))
                return true;
            continue;
        }
        Making *making = &aging->growing[random_below(&aging->random, aging->growing_count)];
        uint64_t blocks = 1 + random_below(&aging->random, LARGEST_APPEND / SMALLEST_APPEND) +
                          making->entry.data_size / MOST_APPENDS / SMALLEST_APPEND;
        if (builder_step(making, blocks * SMALLEST_APPEND, record))
            return true;
        if (making->entry.object >= aging->first_filler)
            aging->fillers[making->entry.object - aging->first_filler].growing = false;
        *making = aging->growing[--aging->growing_count];
    }
    for (uint32_t index = 0; index < aging->filler_count; index++)
        if (remove_filler(aging, index, record))
            return true;
    return false;
}

static Next next(Source *source, Record *record, Error *error)
{
    Aging *aging = CONTAINER_OF(source, Aging, source);
    if (aging->map && !read_map(aging, error))
        return NEXT_FAILED;
    if (!next_in_order(aging, aging->folders.count, record) && !next_growth(aging, record) &&
        !next_in_order(aging, aging->folders.count + aging->links.count, record))
        return NEXT_END;
    record->time = aging->turn++;
    return NEXT_ITEM;
}

static void close_aging(Source *source)
{
    Aging *aging = CONTAINER_OF(source, Aging, source);
    if (aging->map)
        aging->map->close(aging->map);
    ARRAY_FREE(&aging->folders);
    ARRAY_FREE(&aging->files);
    ARRAY_FREE(&aging->links);
    arena_free(&aging->text);
    free(aging);
}

Source *aging_open(EntrySource *map, uint64_t seed, ObjectId first_filler, uint32_t filler_count)
{
    Aging *aging = memory_alloc(1, sizeof *aging + filler_count * sizeof(Filler));
    *aging = (Aging){.source = {next, close_aging},
                     .map = map,
                     .random = random_seeded(seed),
                     .ordered.step = MAKE_DONE,
                     .first_filler = first_filler,
                     .filler_count = filler_count};
    return &aging->source;
}
