#include "replay/run/mending.h"

#include "base/arena.h"
#include "base/hash.h"
#include "replay/engine/ask.h"
#include "replay/load/workload/generator/synthetic.h"
#include "replay/run/image.h"

enum { PAGE_BYTES = 64 * 1024, FOLDERS_AT_ONCE = 256 };

typedef enum Flaw { FLAW_MISSING, FLAW_IS_FOLDER, FLAW_OTHER_TYPE, FLAW_SIZE, FLAW_GROWN } Flaw;

typedef struct Mender {
    Filter filter;
    const Mending *mending;
    bool holds; /* a create that follows the removal of what has its name */
    Record held;
} Mender;

typedef struct Strays {
    const Mending *mending;
    ARRAY(Record) removals;
    Arena names;
} Strays;

Mending mending_new(bool is_file_set)
{
    return (Mending){is_file_set, TABLE_OF(Flaw), TABLE_OF(bool)};
}

void mending_free(Mending *mending)
{
    table_free(&mending->differing);
    table_free(&mending->names);
    ARRAY_FREE(&mending->folders);
}

static void note_flaw(Mending *mending, ObjectId object, Flaw flaw)
{
    *(Flaw *)table_get(&mending->differing, KEY_OF(object), NULL) = flaw;
}

void mending_compare(Mending *mending, const Record *record, const Reply *reply)
{
    const Attributes *found = &reply->subject;
    if (!record_creates(record))
        return;
    if (mending->is_file_set && reply->status == NFSERR_NOENT)
        note_flaw(mending, record->subject, FLAW_MISSING);
    mending->lacks_folder |= reply->status != NFS_OK && record->op == OP_MKDIR;
    if (reply->status != NFS_OK)
        return;
    uint64_t name = hash_bytes(record->name, record->object);
    if (mending->is_file_set)
        table_get(&mending->names, KEY_OF(name), NULL);
    if (mending->is_file_set && record->op == OP_MKDIR)
        ARRAY_PUSH(&mending->folders, record->subject);
    if (!(found->known & HAS_TYPE))
        return;
    if (found->type != record_created_type(record))
        note_flaw(mending, record->subject,
                  found->type == TYPE_FOLDER ? FLAW_IS_FOLDER : FLAW_OTHER_TYPE);
    else if (found->type == TYPE_FILE && (found->known & HAS_SIZE) && found->size != record->done)
        note_flaw(mending, record->subject,
                  mending->is_file_set && found->size > record->done ? FLAW_GROWN : FLAW_SIZE);
}

static void take_page(void *context, const Record *record, const Reply *reply)
{
    Strays *strays = context;
    Listing listing = reply->listing;
    for (ListedName entry; reply->status == NFS_OK && listing_next(&listing, &entry);) {
        uint64_t name = hash_bytes(entry.name, record->object);
        FileType type = synthetic_type_of_name(entry.name);
        if (type != TYPE_UNKNOWN && !table_find(&strays->mending->names, KEY_OF(name)))
            ARRAY_PUSH(&strays->removals, (Record){.op = type == TYPE_FOLDER ? OP_RMDIR : OP_REMOVE,
                                                   .flags = RECORD_LOOSE,
                                                   .object = record->object,
                                                   .name = arena_copy(&strays->names, entry.name)});
    }
}

/* Each folder is listed to its end first, so nothing rests on cookies that outlive a removal. */
static bool clear_folders(const Mending *mending, Engine *engine, const ObjectId *folders,
                          size_t count, Error *error)
{
    Record *listings = memory_alloc(count, sizeof *listings);
    for (size_t i = 0; i < count; i++)
        listings[i] = (Record){
            .op = OP_READDIR, .flags = RECORD_WHOLE, .object = folders[i], .length = PAGE_BYTES};
    Strays strays = {mending};
    const Play list = {.purpose = PURPOSE_INQUIRE, .observe = take_page, .context = &strays};
    const Play remove = {.purpose = PURPOSE_BUILD};
    bool cleared =
        engine_play_list(engine, list, listings, count, error) &&
        engine_play_list(engine, remove, strays.removals.items, strays.removals.count, error);
    ARRAY_FREE(&strays.removals);
    arena_free(&strays.names);
    free(listings);
    return cleared;
}

bool mending_remove_strays(Mending *mending, Engine *engine, const Streams *streams, Error *error)
{
    for (uint32_t i = 0; i < streams->count; i++)
        ARRAY_PUSH(&mending->folders, streams->items[i].object_base + TOP_OBJECT);
    for (size_t at = 0; at < mending->folders.count; at += FOLDERS_AT_ONCE)
        if (!clear_folders(mending, engine, mending->folders.items + at,
                           MIN(mending->folders.count - at, FOLDERS_AT_ONCE), error))
            return false;
    return true;
}

/* A file is cut and not removed, so that its other names stay. */
static void clear_the_way(Mender *mender, Record *record, Flaw flaw)
{
    const Record create = *record;
    mender->holds = flaw == FLAW_IS_FOLDER || flaw == FLAW_OTHER_TYPE;
    mender->held = create;
    *record = (Record){.time = create.time, .client = create.client};
    if (mender->holds) {
        record->op = flaw == FLAW_IS_FOLDER ? OP_RMDIR : OP_REMOVE;
        record->object = create.object;
        record->name = create.name;
        record->subject = create.subject;
    } else {
        record->op = OP_SETATTR;
        record->object = create.subject;
        record->set = (Settings){SET_SIZE, .size = flaw == FLAW_GROWN ? create.done : 0};
    }
}

static Next next_mend(Source *source, Record *record, Error *error)
{
    Mender *mender = CONTAINER_OF(source, Mender, filter.source);
    if (mender->holds) {
        mender->holds = false;
        *record = mender->held;
        return NEXT_ITEM;
    }
    for (;;) {
        Next next = mender->filter.inner->next(mender->filter.inner, record, error);
        if (next != NEXT_ITEM)
            return next;
        ObjectId made = record_has_name(record) ? record->subject : record->object;
        const Flaw *flaw = table_find(&mender->mending->differing, KEY_OF(made));
        if (!flaw || record->op == OP_LINK || (*flaw == FLAW_GROWN && !record_creates(record)))
            continue;
        if (record_creates(record) && *flaw != FLAW_MISSING)
            clear_the_way(mender, record, *flaw);
        record->flags &= ~(uint32_t)RECORD_LOOSE;
        return NEXT_ITEM;
    }
}

bool mending_rebuild(const Mending *mending, Engine *engine, const Streams *streams, Error *error)
{
    if (table_count(&mending->differing) == 0)
        return true;
    Source *builder = image_open(streams, false, 0, error);
    if (!builder)
        return false;
    Mender *mender = NEW(Mender);
    *mender = (Mender){{{next_mend, filter_close}, builder}, mending};
    const Play play = {
        .source = &mender->filter.source, .purpose = PURPOSE_BUILD, .rules.by_locks = true};
    bool mended = engine_play(engine, &play, NULL, error);
    play.source->close(play.source);
    return mended;
}
