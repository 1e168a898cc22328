/* Goes in rounds. Each lists the start of the deepest folders, then removes the files and opens the
 * folders that it saw. A folder is listed from its start again until it can be removed, so nothing
 * rests on cookies that outlive a removal.
 *
 * A server may list entries of its own, such as .snapshot, which do not keep a folder from going.
 * So a folder with such a name is opened only if it answers as a full one does, and is left alone
 * if it cannot be emptied. */
#include "replay/sources/removal.h"

#include "base/arena.h"
#include "base/hash.h"
#include "base/text.h"
#include "replay/sources/script.h"

enum {
    ROUND_FOLDERS = 256,
    PAGE_BYTES = 256 * 1024,
    LISTED_AT_ONCE = 2048,
    STUCK_ROUNDS = 4,
    DEEPEST_FOLDER = 1 << 16
};

typedef struct DoomedFolder {
    struct DoomedFolder *parent;
    ObjectId id;
    uint32_t depth;
    uint32_t open_children;
    uint32_t stuck; /* rounds in which its listing did not change */
    uint64_t listing_hash;
    uint64_t last_listing_hash;
    struct DoomedFolder *suspect; /* the nearest, from itself up, whose name looks reserved */
    bool abandoned;
    bool opened; /* or else it is only being tried with RMDIR */
    bool listed_whole;
    bool held_more; /* than entries that look like the server's own, and that it keeps */
    size_t name_size;
    uint8_t name[];
} DoomedFolder;

typedef ARRAY(Record) Records;
typedef ARRAY(DoomedFolder *) Folders;

typedef struct Remover {
    const Removal *removal;
    Folders stack;  /* waiting to be listed */
    Folders listed; /* in this round */
    Sparse by_id;   /* of DoomedFolder *, for all that are open */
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

/* `done` has no use in such a call, and says which folder it is about. */
static void ask_about(Remover *remover, Op op, const DoomedFolder *folder)
{
    ARRAY_PUSH(&remover->next,
               (Record){.op = op,
                        .flags = op == OP_LOOKUP ? RECORD_BINDS : RECORD_LOOSE,
                        .object = folder->parent->id,
                        .name = {folder->name, folder->name_size},
                        .subject = op == OP_LOOKUP || folder->opened ? folder->id : NO_OBJECT,
                        .done = folder->id});
}

static void open_child(Remover *remover, DoomedFolder *parent, Bytes name)
{
    ObjectId id = remover->free_ids.count ? remover->free_ids.items[--remover->free_ids.count]
                                          : remover->next_id++;
    DoomedFolder *child = add_folder(remover, parent, name, id);
    child->suspect = name_looks_reserved(name) ? child : parent->suspect;
    parent->open_children++;
    ask_about(remover, child->suspect == child ? OP_RMDIR : OP_LOOKUP, child);
}

/* The top is not removed here, so only a listing with nothing of ours shows that it is done. */
static void finish_child(Remover *remover, DoomedFolder *parent, Bytes name, bool gone)
{
    parent->held_more |= gone || (name.size > 0 && !name_looks_reserved(name));
    if (--parent->open_children > 0)
        return;
    if (parent->held_more && (!parent->listed_whole || !parent->parent))
        ARRAY_PUSH(&remover->stack, parent);
    else if (parent->parent)
        ask_about(remover, OP_RMDIR, parent);
    else
        remover->done = true;
}

static void close_folder(Remover *remover, DoomedFolder *folder, bool gone)
{
    *place_of(remover, folder->id) = NULL;
    ARRAY_PUSH(&remover->free_ids, folder->id);
    finish_child(remover, folder->parent, (Bytes){folder->name, folder->name_size}, gone);
    free(folder);
}

static void take_page(Remover *remover, DoomedFolder *folder, const Reply *reply)
{
    Listing listing = reply->listing;
    folder->listing_hash += reply->status;
    folder->listed_whole = reply->eof || reply->count == 0;
    folder->held_more |= reply->status != NFS_OK;
    for (ListedName entry; listing_next(&listing, &entry);) {
        if (!name_is_plain(entry.name) || (!folder->parent && remover->removal->spares(entry.name)))
            continue;
        folder->listing_hash += hash_bytes(entry.name, 0);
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
}

/* If its parent would not go, it may be ours after all. */
static bool is_servers_own(const DoomedFolder *folder, Status status)
{
    return !folder->opened && folder->parent->stuck == 0 &&
           (status_is_refusal(status) || status == NFSERR_ROFS || status == NFSERR_INVAL ||
            status == NFSERR_NOTSUPP);
}

static void take_folder_reply(Remover *remover, DoomedFolder *folder, Op op, const Reply *reply)
{
    Status status = reply->status;
    if (op == OP_LOOKUP) {
        folder->opened = status == NFS_OK &&
                         (!(reply->subject.known & HAS_TYPE) || reply->subject.type == TYPE_FOLDER);
        if (folder->opened)
            ARRAY_PUSH(&remover->stack, folder);
        else
            close_folder(remover, folder, false);
    } else if (status == NFS_OK || status == NFSERR_NOENT || is_servers_own(folder, status)) {
        close_folder(remover, folder, status == NFS_OK);
    } else if (folder->opened) {
        ARRAY_PUSH(&remover->stack, folder);
    } else {
        ask_about(remover, OP_LOOKUP, folder);
    }
}

static void observe(void *context, const Record *record, const Reply *reply)
{
    Remover *remover = context;
    DoomedFolder *folder = *place_of(remover, record->object);
    Status status = reply->status;
    bool gone = status == NFS_OK || status == NFSERR_NOENT;
    if (!gone && (status != NFSERR_NOTEMPTY || !remover->complaint.what[0]) &&
        !(record->op == OP_RMDIR && status == NFSERR_NOTDIR))
        error_set(&remover->complaint, "%s \"%s\": %s", op_name(record->op),
                  text_escape(record->name).text, status_name(status).text);
    remover->removed += status == NFS_OK && record_modifies(record);
    if (op_lists(record->op)) {
        take_page(remover, folder, reply);
    } else if (record->op != OP_REMOVE) {
        take_folder_reply(remover, *place_of(remover, (ObjectId)record->done), record->op, reply);
    } else {
        if (!gone) /* it may be a folder that was listed without its type */
            open_child(remover, folder, record->name);
        finish_child(remover, folder, record->name, status == NFS_OK);
    }
}

static bool plan_listing(Remover *remover, DoomedFolder *folder, Error *error)
{
    bool is_stuck = folder->stuck >= STUCK_ROUNDS;
    if (folder->suspect && (is_stuck || folder->suspect->abandoned)) {
        folder->suspect->abandoned = true;
        close_folder(remover, folder, false);
        return true;
    }
    if (is_stuck || folder->depth > DEEPEST_FOLDER)
        return error_set(error, "%s",
                         remover->complaint.what[0]
                             ? remover->complaint.what
                             : "the server keeps listing names that it has removed");
    folder->open_children = 1; /* so that it is not finished while its children are counted */
    folder->listing_hash = 1;
    folder->held_more = false;
    ARRAY_PUSH(&remover->listed, folder);
    ARRAY_PUSH(&remover->next, (Record){.op = OP_READDIRPLUS,
                                        .flags = RECORD_WHOLE,
                                        .object = folder->id,
                                        .length = PAGE_BYTES,
                                        .how = PAGE_BYTES,
                                        .done = LISTED_AT_ONCE});
    return true;
}

static bool plan_listings(Remover *remover, Error *error)
{
    while (remover->listed.count < ROUND_FOLDERS && remover->stack.count > 0)
        if (!plan_listing(remover, remover->stack.items[--remover->stack.count], error))
            return false;
    return remover->next.count > 0 || remover->done ||
           error_set(error, "the server gave no handle for a folder");
}

static void finish_listings(Remover *remover)
{
    ARRAY_EACH(listed, &remover->listed) {
        DoomedFolder *folder = *listed;
        folder->stuck = folder->listing_hash == folder->last_listing_hash ? folder->stuck + 1 : 0;
        folder->last_listing_hash = folder->listing_hash;
        finish_child(remover, folder, (Bytes){0}, false);
    }
    remover->listed.count = 0;
}

static bool play_round(Engine *engine, Remover *remover, Error *error)
{
    Records records = remover->next;
    Arena names = remover->names;
    remover->next = (Records){0};
    remover->names = (Arena){0};
    const Play play = {.purpose = PURPOSE_TIDY, .observe = observe, .context = remover};
    bool played = script_play(engine, play, records.items, records.count, error);
    finish_listings(remover);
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
    ARRAY_FREE(&remover.listed);
    ARRAY_FREE(&remover.free_ids);
    ARRAY_FREE(&remover.next);
    arena_free(&remover.names);
    return going;
}
