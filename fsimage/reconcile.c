#include "fsimage/reconcile.h"

#include <sys/stat.h>

typedef struct Reconciler {
    Source source;
    EntrySource *map;
    DifferenceOf *difference_of;
    const void *context;
    Reconciling reconciling;
    Nanos turn;
} Reconciler;

static Reconciling begin_anew(const Entry *entry, FileType in_the_way)
{
    if (entry->is_link && in_the_way != TYPE_UNKNOWN) /* only the object's first name was seen */
        return (Reconciling){.making.step = MAKE_DONE};
    const Record removal = {.op = in_the_way == TYPE_FOLDER ? OP_RMDIR : OP_REMOVE,
                            .object = entry->folder,
                            .name = entry->name,
                            .subject = entry->object};
    return (Reconciling){in_the_way != TYPE_UNKNOWN, removal, {*entry}};
}

static Settings access_of(const Entry *entry)
{
    if (entry->type == TYPE_SYMLINK)
        return (Settings){SET_UID | SET_GID, .uid = entry->uid, .gid = entry->gid};
    return (Settings){SET_MODE | SET_UID | SET_GID, entry->mode & ALLPERMS, entry->uid, entry->gid};
}

/* A file is cut and not removed, so that its other names stay. That also gives it back its holes.
 */
static Reconciling begin_in_place(const Entry *entry, TreeDifference difference)
{
    bool is_file = entry->type == TYPE_FILE;
    uint64_t written_to = is_file ? MIN(difference.written_to, entry->size) : 0;
    bool was_written = difference.written_from < written_to;
    bool cuts = is_file && (difference.was_cut || (was_written && entry->data_size < entry->size));
    Settings set = difference.has_other_access ? access_of(entry) : (Settings){0};
    if (cuts || (is_file && difference.has_grown)) {
        set.which |= SET_SIZE;
        set.size = cuts ? 0 : entry->size;
    }
    Making making = {*entry, cuts || was_written ? MAKE_DATA : MAKE_DONE, entry_data(entry)};
    if (was_written && !cuts)
        making.data = (DataCursor){.offset = difference.written_from,
                                   .size = written_to - difference.written_from};
    return (Reconciling){
        set.which != 0, {.op = OP_SETATTR, .object = entry->object, .set = set}, making};
}

Reconciling reconcile_begin(const Entry *entry, TreeDifference difference)
{
    if (difference.is_missing)
        return begin_anew(entry, difference.in_the_way);
    return begin_in_place(entry, entry->is_link ? (TreeDifference){0} : difference);
}

bool reconcile_step(Reconciling *reconciling, Record *record)
{
    if (!reconciling->has_first)
        return builder_step(&reconciling->making, 0, record);
    reconciling->has_first = false;
    *record = reconciling->first;
    return true;
}

static Next next(Source *source, Record *record, Error *error)
{
    Reconciler *own = CONTAINER_OF(source, Reconciler, source);
    while (!reconcile_step(&own->reconciling, record)) {
        Entry entry;
        Next next = own->map->next(own->map, &entry, error);
        if (next != NEXT_ITEM || entry.born != FROM_THE_START)
            return next == NEXT_FAILED ? NEXT_FAILED : NEXT_END;
        own->reconciling = reconcile_begin(&entry, own->difference_of(own->context, &entry));
    }
    record->time = own->turn++; /* so that copies are built side by side */
    return NEXT_ITEM;
}

static void close_reconciler(Source *source)
{
    Reconciler *own = CONTAINER_OF(source, Reconciler, source);
    own->map->close(own->map);
    free(own);
}

Source *reconcile_open(EntrySource *map, DifferenceOf *difference_of, const void *context)
{
    Reconciler *own = NEW(Reconciler);
    *own = (Reconciler){{next, close_reconciler},
                        map,
                        difference_of,
                        context,
                        .reconciling.making.step = MAKE_DONE};
    return &own->source;
}

static TreeDifference all_missing(const void *context, const Entry *entry)
{
    (void)context, (void)entry;
    return (TreeDifference){.is_missing = true};
}

Source *builder_open(EntrySource *map)
{
    return reconcile_open(map, all_missing, NULL);
}
