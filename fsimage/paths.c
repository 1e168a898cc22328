#include "fsimage/paths.h"

#include <stdio.h>

/* An object's entries form a skip list, since a file may have been renamed a million times. */
typedef struct Known {
    const struct Known *earlier;
    const struct Known *skip; /* the entry before the span that ends with this one */
    uint64_t span;            /* how many entries that has */
    uint64_t first_birth;     /* in the span, like the next */
    uint64_t last_death;
    ObjectId folder;
    Bytes name;
    uint64_t born;
    uint64_t died;
} Known;

/* Two spans of one length join, as in Myers's random-access stack. */
static void link_spans(Known *known)
{
    const Known *first = known->earlier;
    const Known *second = first ? first->skip : NULL;
    bool joins = second && first->span == second->span;
    known->skip = joins ? second->skip : first;
    known->span = joins ? 2 * first->span + 1 : 1;
    known->first_birth =
        joins ? MIN(known->born, MIN(first->first_birth, second->first_birth)) : known->born;
    known->last_death =
        joins ? MAX(known->died, MAX(first->last_death, second->last_death)) : known->died;
}

static bool is_wanted(const Entry *entry, const ObjectId *wanted, size_t count)
{
    for (size_t i = 0; wanted && i < count; i++)
        if (wanted[i] == entry->object)
            return true;
    return !wanted || entry->type == TYPE_FOLDER;
}

bool paths_load(Paths *paths, Load *load, uint32_t copy, const ObjectId *wanted, size_t count,
                Error *error)
{
    *paths = (Paths){.latest = SPARSE_OF(const Known *)};
    EntrySource *map = load->open_map(load, copy, error);
    if (!map)
        return false;
    Next next;
    for (Entry entry; (next = map->next(map, &entry, error)) == NEXT_ITEM;) {
        if (!is_wanted(&entry, wanted, count))
            continue;
        const Known **latest = sparse_at(&paths->latest, entry.object);
        Known *known = arena_alloc(&paths->arena, sizeof *known);
        *known =
            (Known){*latest, .folder = entry.folder, .name = arena_copy(&paths->arena, entry.name),
                    .born = entry.born, .died = entry.died == TO_THE_END ? UINT64_MAX : entry.died};
        link_spans(known);
        *latest = known;
    }
    map->close(map);
    return next == NEXT_END;
}

void paths_free(Paths *paths)
{
    sparse_free(&paths->latest);
    arena_free(&paths->arena);
}

/* The latest entry that was alive at the record; or else the latest that was born before it. */
static const Known *entry_at(const Paths *paths, ObjectId object, uint64_t record)
{
    const Known *const *latest = sparse_find(&paths->latest, object);
    const Known *born = latest ? *latest : NULL;
    while (born && born->born >= record && born->earlier)
        born = born->first_birth >= record && born->skip ? born->skip : born->earlier;
    const Known *alive = born;
    while (alive && (alive->died < record || (alive->born >= record && alive->earlier)))
        alive = alive->last_death < record ? alive->skip : alive->earlier;
    return alive ? alive : born;
}

void paths_prepend(const Paths *paths, ObjectId object, uint64_t record, PathBuilder *path)
{
    while (object != TOP_OBJECT) {
        const Known *known = entry_at(paths, object, record);
        if (!known) {
            char number[24];
            snprintf(number, sizeof number, "(object %u)", object);
            path_prepend_text(path, number);
        }
        if (!known || !path_prepend(path, known->name))
            return;
        object = known->folder;
    }
}
