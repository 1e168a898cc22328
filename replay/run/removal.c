/* Goes in rounds. Each lists the start of the deepest folders, then removes the files and opens the
 * folders that it saw. A folder is listed from its start again until it can be removed, so nothing
 * rests on cookies that outlive a removal.
 *
 * A server may list entries of its own, such as .snapshot, which do not keep a folder from going.
 * So what will not go is given up, and its folder tried all the same. Such an entry may also lead
 * out of the run's folder, as to a bin that the whole export shares: a folder is entered only if
 * its ".." is the one that lists it. */
#include "replay/run/removal.h"

#include <inttypes.h>
#include <stdio.h>

#include "base/arena.h"
#include "base/hash.h"
#include "base/table.h"
#include "base/text.h"
#include "base/units.h"
#include "replay/engine/ask.h"
#include "replay/run/folder.h"

enum {
    ROUND_FOLDERS = 256,
    PAGE_BYTES = 256 * 1024,
    LISTED_AT_ONCE = 2048,
    STUCK_ROUNDS = 3,
    IDLE_ROUNDS = 16,
    ENDING_LIMIT = 1024,
    FOREIGN_NAMES = 1 << 16,   /* that a top may list beside the run's own */
    UNCOUNTED_NAMES = 1 << 24, /* that are believed of an export that does not count its files */
    DEEPEST_FOLDER = 1 << 16
};

typedef struct DoomedFolder {
    struct DoomedFolder *parent;
    ObjectId id;
    ObjectId top;
    uint64_t serial; /* unlike `id`, never used again */
    uint64_t fileid; /* 0 if the server does not say */
    uint32_t depth;
    uint32_t open_children;
    uint32_t stuck;   /* rounds in which its listing did not change */
    uint32_t idle;    /* rounds since something in it was removed */
    uint32_t endings; /* of its listing: one is enough, unless names keep coming */
    uint64_t listing_hash;
    uint64_t last_listing_hash;
    bool opened; /* or else it is only being tried with RMDIR */
    bool listed_whole;
    bool was_empty;
    size_t name_size;
    uint8_t name[];
} DoomedFolder;

typedef ARRAY(Record) Records;
typedef ARRAY(DoomedFolder *) Folders;

typedef struct Remover {
    const Removal *removal;
    bool trusts_dots;
    Folders stack;  /* waiting to be listed */
    Folders listed; /* in this round */
    Sparse by_id;   /* of DoomedFolder *, for all that are open */
    Table given_up; /* by the hash of a folder's serial and a name */
    ARRAY(ObjectId) free_ids;
    ObjectId next_id;
    uint64_t serials;
    Records next; /* what the replies so far call for */
    Arena names;  /* of `next` */
    uint64_t removed;
    uint64_t most_names; /* that can be there */
    size_t tops_left;
    bool is_stuck;   /* some top still lists what is doomed */
    Error complaint; /* the last refusal */
} Remover;

static DoomedFolder **place_of(Remover *remover, ObjectId id)
{
    return sparse_at(&remover->by_id, id);
}

static Bytes name_of(const DoomedFolder *folder)
{
    return (Bytes){folder->name, folder->name_size};
}

static uint64_t fileid_of(const Attributes *attributes)
{
    return attributes->known & HAS_FILEID ? attributes->fileid : 0;
}

static DoomedFolder *add_folder(Remover *remover, DoomedFolder *parent, Bytes name, ObjectId id)
{
    DoomedFolder *folder = memory_alloc(1, sizeof *folder + name.size);
    *folder = (DoomedFolder){parent,
                             id,
                             parent ? parent->top : id,
                             ++remover->serials,
                             .depth = parent ? parent->depth + 1 : 0,
                             .name_size = name.size};
    bytes_copy(folder->name, name);
    *place_of(remover, id) = folder;
    return folder;
}

/* The `tag` says which folder the call is about. */
static void ask_about(Remover *remover, Op op, const DoomedFolder *folder)
{
    ARRAY_PUSH(&remover->next,
               (Record){.op = op,
                        .flags = op == OP_LOOKUP ? RECORD_BINDS : RECORD_LOOSE,
                        .object = folder->parent->id,
                        .name = name_of(folder),
                        .subject = op == OP_LOOKUP || folder->opened ? folder->id : NO_OBJECT,
                        .tag = folder->id});
}

static void open_child(Remover *remover, DoomedFolder *parent, Bytes name)
{
    ObjectId id = remover->free_ids.count ? remover->free_ids.items[--remover->free_ids.count]
                                          : remover->next_id++;
    parent->open_children++;
    ask_about(remover, name_looks_reserved(name) ? OP_RMDIR : OP_LOOKUP,
              add_folder(remover, parent, name, id));
}

/* A top is not removed here, so only its listing shows that it is done. */
static void finish_child(Remover *remover, DoomedFolder *parent)
{
    if (--parent->open_children > 0)
        return;
    bool has_more =
        !parent->was_empty && (parent->parent ? !parent->listed_whole && parent->stuck == 0
                                              : parent->stuck < STUCK_ROUNDS);
    remover->is_stuck |= !has_more && !parent->parent && !parent->was_empty;
    if (has_more)
        ARRAY_PUSH(&remover->stack, parent);
    else if (parent->parent)
        ask_about(remover, OP_RMDIR, parent);
    else
        remover->tops_left--;
}

static void close_folder(Remover *remover, DoomedFolder *folder, bool for_good)
{
    uint64_t key = hash_bytes(name_of(folder), folder->parent->serial);
    if (for_good)
        table_get(&remover->given_up, KEY_OF(key), NULL);
    *place_of(remover, folder->id) = NULL;
    ARRAY_PUSH(&remover->free_ids, folder->id);
    finish_child(remover, folder->parent);
    free(folder);
}

static void take_page(Remover *remover, DoomedFolder *folder, const Reply *reply)
{
    const Removal *removal = remover->removal;
    Listing listing = reply->listing;
    folder->listing_hash += reply->status;
    folder->listed_whole = reply->eof || reply->count == 0;
    folder->endings += reply->status == NFS_OK && folder->listed_whole;
    folder->was_empty &= reply->status == NFS_OK;
    for (ListedName entry; listing_next(&listing, &entry);) {
        uint64_t key = hash_bytes(entry.name, folder->serial);
        if (!name_is_plain(entry.name) || table_find(&remover->given_up, KEY_OF(key)) ||
            !removal->is_doomed(removal->context,
                                &(ListedBelow){folder->top, folder->parent != NULL, entry.name}))
            continue;
        folder->listing_hash += key;
        folder->was_empty = false;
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

static void take_lookup(Remover *remover, DoomedFolder *folder, const Reply *reply)
{
    folder->opened = reply->status == NFS_OK &&
                     (!(reply->subject.known & HAS_TYPE) || reply->subject.type == TYPE_FOLDER);
    folder->fileid = fileid_of(&reply->subject);
    if (!folder->opened)
        close_folder(remover, folder, false);
    else if (remover->trusts_dots && folder->parent->fileid)
        ARRAY_PUSH(&remover->next, (Record){.op = OP_LOOKUP,
                                            .object = folder->id,
                                            .name = bytes_of(".."),
                                            .tag = folder->id});
    else
        ARRAY_PUSH(&remover->stack, folder);
}

static void take_dots(Remover *remover, DoomedFolder *folder, const Reply *reply)
{
    uint64_t above = reply->status == NFS_OK ? fileid_of(&reply->subject) : 0;
    if (above && above != folder->parent->fileid)
        close_folder(remover, folder, true);
    else
        ARRAY_PUSH(&remover->stack, folder);
}

#define RENAMED_PREFIX "nfsplay-doomed-"

/* A server that lists from a cache may have lost an entry there. Under a new name, the folder is
 * read afresh. */
static bool rename_seemingly_empty(Remover *remover, const DoomedFolder *folder)
{
    if (!remover->removal->may_rename || !folder->was_empty ||
        name_looks_reserved(name_of(folder)) ||
        bytes_start_with(name_of(folder), bytes_of(RENAMED_PREFIX)))
        return false;
    char name[64];
    snprintf(name, sizeof name, RENAMED_PREFIX "%" PRIu64, folder->serial);
    ask_about(remover, OP_RENAME, folder);
    Record *rename = &remover->next.items[remover->next.count - 1];
    rename->other = rename->object;
    rename->new_name = arena_copy(&remover->names, bytes_of(name));
    return true;
}

/* A folder whose name looks reserved is entered only once its parent has refused to go. */
static void take_rmdir(Remover *remover, DoomedFolder *folder, Status status)
{
    bool is_gone = status == NFS_OK || status == NFSERR_NOENT;
    if (is_gone || (!folder->opened && folder->parent->stuck == 0))
        close_folder(remover, folder, false);
    else if (!folder->opened)
        ask_about(remover, OP_LOOKUP, folder);
    else if (folder->stuck < STUCK_ROUNDS)
        ARRAY_PUSH(&remover->stack, folder);
    else if (!rename_seemingly_empty(remover, folder))
        close_folder(remover, folder, true);
}

/* The first cause is in the depths: what is above it only fails to be empty. */
static void note_complaint(Remover *remover, const Record *record, Status status)
{
    bool follows = status == NFSERR_NOTEMPTY || status == NFSERR_NOTDIR || status == NFSERR_ISDIR;
    if (status != NFS_OK && status != NFSERR_NOENT && !(follows && remover->complaint.what[0]))
        error_set(&remover->complaint, "%s \"%s\": %s", op_name(record->op),
                  text_escape(record->name).text, status_name(status).text);
}

static void observe(void *context, const Record *record, const Reply *reply)
{
    Remover *remover = context;
    Status status = reply->status;
    bool is_about_child =
        record->op == OP_LOOKUP || record->op == OP_RMDIR || record->op == OP_RENAME;
    DoomedFolder *folder =
        *place_of(remover, is_about_child ? (ObjectId)record->tag : record->object);
    note_complaint(remover, record, status);
    remover->removed += status == NFS_OK && record_modifies(record) && record->op != OP_RENAME;
    DoomedFolder *holder = *place_of(remover, record->object);
    if (status == NFS_OK && record_modifies(record))
        holder->idle = 0;
    if (op_lists(record->op)) {
        take_page(remover, folder, reply);
    } else if (record->op == OP_GETATTR) {
        folder->fileid = fileid_of(&reply->object);
        ARRAY_PUSH(&remover->stack, folder);
    } else if (record->op == OP_RMDIR) {
        take_rmdir(remover, folder, status);
    } else if (record->op == OP_RENAME) {
        close_folder(remover, folder, status != NFS_OK);
    } else if (record->op == OP_LOOKUP) {
        (name_is_dots(record->name) ? take_dots : take_lookup)(remover, folder, reply);
    } else {
        /* It may be a folder that was listed without its type. */
        if (status != NFS_OK && (status != NFSERR_NOENT || folder->stuck > 0))
            open_child(remover, folder, record->name);
        finish_child(remover, folder);
    }
}

static bool plan_listings(Remover *remover, Error *error)
{
    while (remover->listed.count < ROUND_FOLDERS && remover->stack.count > 0) {
        DoomedFolder *folder = remover->stack.items[--remover->stack.count];
        if (folder->depth > DEEPEST_FOLDER)
            return error_set(error, "its folders have no end");
        if (remover->removed + remover->serials / (STUCK_ROUNDS + 1) > remover->most_names)
            return error_set(error, "the server still lists names after %s were removed",
                             units_count(remover->removed).text);
        folder->open_children = 1; /* so that it is not finished while its children are counted */
        folder->listing_hash = 1;
        folder->was_empty = true;
        uint64_t most = folder->parent ? LISTED_AT_ONCE
                                       : (uint64_t)remover->removal->first_free_id + FOREIGN_NAMES;
        ARRAY_PUSH(&remover->listed, folder);
        ARRAY_PUSH(&remover->next, (Record){.op = OP_READDIRPLUS,
                                            .flags = RECORD_WHOLE,
                                            .object = folder->id,
                                            .length = PAGE_BYTES,
                                            .dircount = PAGE_BYTES,
                                            .entry_limit = most});
    }
    return remover->next.count > 0 || error_set(error, "the server gave no handle for a folder");
}

static void finish_listings(Remover *remover)
{
    ARRAY_EACH(listed, &remover->listed) {
        DoomedFolder *folder = *listed;
        folder->stuck = folder->listing_hash == folder->last_listing_hash ? folder->stuck + 1 : 0;
        folder->last_listing_hash = folder->listing_hash;
        bool hides_rest = !folder->parent && folder->was_empty && !folder->listed_whole;
        if (++folder->idle > IDLE_ROUNDS || folder->endings > ENDING_LIMIT || hides_rest) {
            error_set(&remover->complaint, "the server's listing of a folder has no end");
            folder->stuck = STUCK_ROUNDS;
            folder->was_empty = false;
        }
        finish_child(remover, folder);
    }
    remover->listed.count = 0;
}

static void show_removal(Progress *progress, uint64_t removed)
{
    char detail[96];
    snprintf(detail, sizeof detail, "%s removed, %s a second", units_count(removed).text,
             units_count(progress_rate(progress, removed)).text);
    progress_show(progress, -1, detail);
}

static bool play_round(Engine *engine, Remover *remover, Error *error)
{
    Records records = remover->next;
    Arena names = remover->names;
    remover->next = (Records){0};
    remover->names = (Arena){0};
    const Play play = {.outlasts_interrupt = remover->removal->outlasts_interrupt,
                       .observe = observe,
                       .context = remover};
    bool played = engine_play_list(engine, play, records.items, records.count, error);
    finish_listings(remover);
    ARRAY_FREE(&records);
    arena_free(&names);
    if (remover->removal->progress)
        show_removal(remover->removal->progress, remover->removed);
    return played;
}

/* A server whose ".." does not lead from the run's folder to the export says nothing by any other.
 */
static bool try_dots(Engine *engine, Remover *remover, Error *error)
{
    Answer parent;
    Answer dots;
    if (!engine_ask(engine, (Record){.op = OP_GETATTR, .object = EXPORT_OBJECT}, &parent, error) ||
        !engine_ask(engine, (Record){.op = OP_LOOKUP, .object = RUN_FOLDER, .name = bytes_of("..")},
                    &dots, error))
        return false;
    remover->trusts_dots =
        dots.status == NFS_OK && fileid_of(&dots.subject) == fileid_of(&parent.object);
    return true;
}

/* A server that invents names, and accepts their removal, looks like one that makes progress. */
static bool bound_names(Engine *engine, Remover *remover, Error *error)
{
    Answer answer = {0};
    if (!remover->removal->is_own_work &&
        !engine_ask(engine, (Record){.op = OP_FSSTAT, .object = EXPORT_OBJECT}, &answer, error))
        return false;
    const FileSystemFacts *facts = &answer.facts;
    bool counts = answer.status == NFS_OK && facts->total_files > facts->available_files;
    uint64_t files = counts ? facts->total_files - facts->available_files : UNCOUNTED_NAMES;
    uint64_t names = remover->removal->is_own_work ? engine_names_made(engine) : files;
    remover->most_names = 2 * MIN(names, UINT32_MAX) + FOREIGN_NAMES;
    return true;
}

bool removal_run(Engine *engine, const Removal *removal, Error *complaint, Error *error)
{
    Remover remover = {.removal = removal,
                       .by_id = SPARSE_OF(DoomedFolder *),
                       .given_up = TABLE_OF(bool),
                       .next_id = removal->first_free_id};
    for (; remover.tops_left < removal->top_count; remover.tops_left++) {
        DoomedFolder *top =
            add_folder(&remover, NULL, (Bytes){0}, removal->tops[remover.tops_left]);
        ARRAY_PUSH(&remover.next, (Record){.op = OP_GETATTR, .object = top->id});
    }
    bool going = try_dots(engine, &remover, error) && bound_names(engine, &remover, error);
    while (going && remover.tops_left > 0)
        going = (remover.next.count > 0 || plan_listings(&remover, error)) &&
                play_round(engine, &remover, error);
    *complaint =
        remover.is_stuck || table_count(&remover.given_up) > 0 ? remover.complaint : (Error){0};
    for (size_t i = 0; i < removal->top_count; i++)
        free(*place_of(&remover, removal->tops[i]));
    for (ObjectId id = removal->first_free_id; id < remover.next_id; id++)
        free(*place_of(&remover, id));
    sparse_free(&remover.by_id);
    table_free(&remover.given_up);
    ARRAY_FREE(&remover.stack);
    ARRAY_FREE(&remover.listed);
    ARRAY_FREE(&remover.free_ids);
    ARRAY_FREE(&remover.next);
    arena_free(&remover.names);
    return going;
}
