/* Goes in rounds. Each lists one page of the deepest folders, then removes the files and opens the
 * folders that it saw. A folder is listed from its start again until it is empty, so nothing rests
 * on cookies that outlive a removal. */
#include "replay/sources/removal.h"

#include "base/arena.h"
#include "base/hash.h"
#include "base/text.h"
#include "replay/sources/script.h"

enum { ROUND_FOLDERS = 256, PAGE_BYTES = 256 * 1024, STUCK_ROUNDS = 4, DEEPEST_FOLDER = 1 << 16 };

typedef struct DoomedFolder {
    struct DoomedFolder *parent;
    ObjectId id;
    uint32_t depth;
    uint32_t open_children;
    uint32_t stuck;     /* rounds in which its listing did not change */
    uint64_t page_hash; /* of the last page */
    bool listed_whole;
    bool troubled; /* something in it did not go: look again before removing it */
    size_t name_size;
    uint8_t name[];
} DoomedFolder;

typedef ARRAY(Record) Records;
typedef ARRAY(DoomedFolder *) Folders;

typedef struct Remover {
    const Removal *removal;
    Folders stack; /* waiting to be listed */
    Sparse by_id;  /* of DoomedFolder *, for all that are open */
    ARRAY(ObjectId) free_ids;
    ObjectId next_id;
    Records next; /* what the replies so far call for */
    Arena names;
    uint64_t removed;
    Error complaint; /* the last refusal */
    bool done;
} Remover;

static DoomedFolder **place_of(Remover *remover, ObjectId id)
{
    return sparse_at(&remover->by_id, id);
}

static DoomedFolder *add_folder(Remover *remover, DoomedFolder *parent, Bytes name, ObjectId id)
{
    DoomedFolder *folder = memory_alloc(1, sizeof *folder + name.size);
    *folder = (DoomedFolder){.parent = parent,
                             .id = id,
                             .depth = parent ? parent->depth + 1 : 0,
                             .name_size = name.size};
    bytes_copy(folder->name, name);
    *place_of(remover, id) = folder;
    return folder;
}

static void open_child(Remover *remover, DoomedFolder *parent, Bytes name)
{
    ObjectId id = remover->free_ids.count ? remover->free_ids.items[--remover->free_ids.count]
                                          : remover->next_id++;
    const DoomedFolder *child = add_folder(remover, parent, name, id);
    parent->open_children++;
    ARRAY_PUSH(&remover->next, (Record){.op = OP_LOOKUP,
                                        .flags = RECORD_BINDS,
                                        .object = parent->id,
                                        .name = {child->name, name.size},
                                        .subject = id});
}

static void remove_or_list_again(Remover *remover, DoomedFolder *folder)
{
    if (folder->troubled || !folder->listed_whole)
        ARRAY_PUSH(&remover->stack, folder);
    else if (!folder->parent)
        remover->done = true;
    else
        ARRAY_PUSH(&remover->next, (Record){.op = OP_RMDIR,
                                            .flags = RECORD_LOOSE,
                                            .object = folder->parent->id,
                                            .name = {folder->name, folder->name_size},
                                            .subject = folder->id});
}

static void finish_child(Remover *remover, DoomedFolder *parent, bool gone)
{
    parent->troubled |= !gone;
    if (--parent->open_children == 0)
        remove_or_list_again(remover, parent);
}

static void close_folder(Remover *remover, DoomedFolder *folder, bool gone)
{
    DoomedFolder *parent = folder->parent;
    *place_of(remover, folder->id) = NULL;
    ARRAY_PUSH(&remover->free_ids, folder->id);
    free(folder);
    finish_child(remover, parent, gone);
}

static void take_page(Remover *remover, DoomedFolder *folder, const Reply *reply)
{
    uint64_t hash = reply->status;
    Listing listing = reply->listing;
    folder->open_children = 1; /* so that it is not finished while its children are counted */
    folder->troubled = false;
    folder->listed_whole = reply->eof;
    for (ListedName entry; listing_next(&listing, &entry);) {
        if (!name_is_plain(entry.name) || (!folder->parent && remover->removal->spares(entry.name)))
            continue;
        hash += hash_bytes(entry.name, 0);
        if ((entry.attributes.known & HAS_TYPE) && entry.attributes.type == TYPE_FOLDER) {
            open_child(remover, folder, entry.name);
            continue;
        }
        folder->open_children++;
        ARRAY_PUSH(&remover->next, (Record){.op = OP_REMOVE,
                                            .flags = RECORD_LOOSE,
                                            .object = folder->id,
                                            .name = arena_copy(&remover->names, entry.name)});
    }
    /* The top is not removed here, so only an empty listing shows that it is done. */
    finish_child(remover, folder, folder->parent || folder->open_children == 1);
    folder->stuck = hash == folder->page_hash ? folder->stuck + 1 : 0;
    folder->page_hash = hash;
}

static void observe(void *context, const Record *record, const Reply *reply)
{
    Remover *remover = context;
    DoomedFolder *folder = *place_of(remover, record->object);
    DoomedFolder *child = record->subject ? *place_of(remover, record->subject) : NULL;
    bool gone = reply->status == NFS_OK || reply->status == NFSERR_NOENT;
    if (!gone)
        error_set(&remover->complaint, "%s \"%s\": %s", op_name(record->op),
                  text_escape(record->name).text, status_name(reply->status).text);
    remover->removed += reply->status == NFS_OK && record_modifies(record);
    if (op_lists(record->op))
        take_page(remover, folder, reply);
    else if (!child && (reply->status == NFSERR_ISDIR || reply->status == NFSERR_PERM))
        open_child(remover, folder, record->name); /* it was listed without its type */
    if (record->op == OP_REMOVE)
        finish_child(remover, folder, gone);
    else if (child && reply->status == (record->op == OP_LOOKUP ? NFS_OK : NFSERR_NOTEMPTY))
        ARRAY_PUSH(&remover->stack, child);
    else if (child)
        close_folder(remover, child, gone);
}

static bool plan_listings(Remover *remover, Error *error)
{
    for (unsigned count = 0; count < ROUND_FOLDERS && remover->stack.count > 0; count++) {
        const DoomedFolder *folder = remover->stack.items[--remover->stack.count];
        if (folder->stuck >= STUCK_ROUNDS || folder->depth > DEEPEST_FOLDER)
            return error_set(error, "%s",
                             remover->complaint.what[0]
                                 ? remover->complaint.what
                                 : "the server keeps listing names that it has removed");
        ARRAY_PUSH(&remover->next, (Record){.op = OP_READDIRPLUS,
                                            .object = folder->id,
                                            .length = PAGE_BYTES,
                                            .how = PAGE_BYTES});
    }
    return remover->next.count > 0 || error_set(error, "the server gave no handle for a folder");
}

static bool play_round(Engine *engine, Remover *remover, Error *error)
{
    Records records = remover->next;
    Arena names = remover->names;
    remover->next = (Records){0};
    remover->names = (Arena){0};
    const Play play = {.purpose = PURPOSE_TIDY, .observe = observe, .context = remover};
    bool played = script_play(engine, play, records.items, records.count, error);
    ARRAY_FREE(&records);
    arena_free(&names);
    if (remover->removal->progress)
        remover->removal->progress(remover->removal->context, remover->removed);
    return played;
}

bool removal_run(Engine *engine, const Removal *removal, Error *error)
{
    Remover remover = {
        .removal = removal, .by_id = SPARSE_OF(DoomedFolder *), .next_id = removal->first_spare};
    DoomedFolder *top = add_folder(&remover, NULL, (Bytes){0}, removal->folder);
    ARRAY_PUSH(&remover.stack, top);
    bool going = true;
    while (going && !remover.done)
        going = (remover.next.count > 0 || plan_listings(&remover, error)) &&
                play_round(engine, &remover, error);

    free(top);
    for (ObjectId id = removal->first_spare; id < remover.next_id; id++)
        free(*place_of(&remover, id));
    sparse_free(&remover.by_id);
    ARRAY_FREE(&remover.stack);
    ARRAY_FREE(&remover.free_ids);
    ARRAY_FREE(&remover.next);
    arena_free(&remover.names);
    return going;
}
