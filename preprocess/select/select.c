#include "preprocess/select/select.h"

#include "base/interrupt.h"
#include "base/units.h"
#include "fsimage/layout.h"
#include "preprocess/select/extract.h"

/* A wanted path, from the folder in which it starts. */
typedef struct Subtree {
    ObjectId top;
    const char *path;
} Subtree;

typedef ARRAY(Subtree) Subtrees;

typedef struct Cut {
    const Selection *selection;
    const Summary *source;
    LiveTree live_tree;
    Subtrees kept;
    Subtrees excluded;
    Sparse followed; /* of bool, by object */
    Extraction extraction;
    Summary summary;
} Cut;

/* Takes the next name off the front of a path; empty at the end. */
static Bytes next_step(const char **path)
{
    Bytes step;
    do {
        *path += strspn(*path, "/");
        step = (Bytes){(const uint8_t *)*path, strcspn(*path, "/")};
        *path += step.size;
    } while (bytes_equal(step, bytes_of(".")));
    return step;
}

static const char *without_export(const char *path, const char *export)
{
    const char *rest = path;
    for (Bytes step; (step = next_step(&export)).size > 0;) {
        Bytes own = next_step(&rest);
        if (*path != '/' || (own.size > 0 && !bytes_equal(own, step)))
            return path;
    }
    return rest;
}

static bool uses_place(const Record *record, ObjectId folder, Bytes name)
{
    return (record_has_name(record) && record->object == folder &&
            bytes_equal(record->name, name)) ||
           (record->op == OP_RENAME && record->other == folder &&
            bytes_equal(record->new_name, name));
}

static bool reaches(LiveTree *live_tree, ObjectId id, ObjectId top)
{
    return id != NO_OBJECT && (id == top || live_tree_is_below(live_tree, id, top));
}

/* The path is followed anew for each record, since what it leads to can come, go and move. */
static bool lies_in(LiveTree *live_tree, const Record *record, Subtree subtree)
{
    ObjectId top = subtree.top;
    const char *path = subtree.path;
    for (Bytes step = next_step(&path); step.size > 0;) {
        Bytes following = next_step(&path);
        if (following.size == 0 && uses_place(record, top, step))
            return true;
        const LiveName *name = live_tree_find(live_tree, top, step);
        if (!name)
            return false;
        top = name->object;
        step = following;
    }
    return reaches(live_tree, record->object, top) || reaches(live_tree, record->other, top) ||
           (record->op == OP_LINK && reaches(live_tree, record->subject, top));
}

/* Of several exports, each is a folder in the top that is named after its path. */
static void add_subtrees_in_exports(Cut *cut, const char *path, Subtrees *subtrees)
{
    ARRAY(uint8_t) start = {0};
    for (Bytes step; (step = next_step(&path)).size > 0;) {
        ARRAY_PUSH(&start, '/');
        for (size_t i = 0; i < step.size; i++)
            ARRAY_PUSH(&start, step.data[i]);
        char name[sizeof INVENTED_PREFIX + sizeof(MountStem)];
        snprintf(name, sizeof name, INVENTED_PREFIX "%s",
                 layout_mount_stem((Bytes){start.items, start.count}).text);
        const LiveName *export = live_tree_find(&cut->live_tree, TOP_OBJECT, bytes_of(name));
        if (export)
            ARRAY_PUSH(subtrees, ((Subtree){export->object, path}));
    }
    ARRAY_FREE(&start);
}

static void add_subtrees(Cut *cut, const TextList *paths, Subtrees *subtrees)
{
    ARRAY_EACH(path, paths) {
        ARRAY_PUSH(subtrees, ((Subtree){TOP_OBJECT, without_export(*path, cut->source->export)}));
        if (**path == '/')
            add_subtrees_in_exports(cut, *path, subtrees);
    }
}

static bool lies_in_any(Cut *cut, const Record *record, const Subtrees *subtrees)
{
    ARRAY_EACH(subtree, subtrees)
        if (lies_in(&cut->live_tree, record, *subtree))
            return true;
    return false;
}

static bool *is_followed(Cut *cut, ObjectId id)
{
    return sparse_at(&cut->followed, id);
}

static void follow_file_at(Cut *cut, Subtree subtree)
{
    ObjectId id = subtree.top;
    for (Bytes step; id && (step = next_step(&subtree.path)).size > 0;) {
        const LiveName *name = live_tree_find(&cut->live_tree, id, step);
        id = name ? name->object : NO_OBJECT;
    }
    if (id && live_tree_object(&cut->live_tree, id)->attributes.type != TYPE_FOLDER)
        *is_followed(cut, id) = true;
}

/* A path that names a file means that file under all its names, since its data may have come to
 * it under another. */
static bool find_followed(Cut *cut, Trace *trace, Error *error)
{
    Source *records = trace->load.open_records(&trace->load, 0, error);
    if (!records)
        return false;
    Next next;
    for (Record record; (next = records->next(records, &record, error)) == NEXT_ITEM;) {
        bool names = record.status == NFS_OK && (record.op == OP_RENAME || record.op == OP_LINK);
        for (size_t i = 0; names && i < cut->kept.count; i++)
            follow_file_at(cut, cut->kept.items[i]);
        if (names && record.subject && cut->selection->follows &&
            lies_in_any(cut, &record, &cut->kept))
            *is_followed(cut, record.subject) = true;
        live_tree_play(&cut->live_tree, &record);
        for (size_t i = 0; names && i < cut->kept.count; i++)
            follow_file_at(cut, cut->kept.items[i]);
    }
    records->close(records);
    live_tree_free(&cut->live_tree);
    return next == NEXT_END && live_tree_load(&cut->live_tree, &trace->load, error);
}

static bool is_in_followed(Cut *cut, ObjectId id)
{
    for (unsigned depth = 0; id && !*is_followed(cut, id) && depth < TREE_DEPTH_LIMIT; depth++) {
        const LiveName *name = live_tree_object(&cut->live_tree, id)->latest;
        id = name && cut->selection->follows ? name->folder : NO_OBJECT;
    }
    return *is_followed(cut, id);
}

static bool passes_paths(Cut *cut, const Record *record)
{
    return (cut->kept.count == 0 || lies_in_any(cut, record, &cut->kept) ||
            is_in_followed(cut, record->object) || is_in_followed(cut, record->other) ||
            *is_followed(cut, record->subject)) &&
           !lies_in_any(cut, record, &cut->excluded);
}

static bool ids_contain(const IdList *ids, const uint32_t *id)
{
    ARRAY_EACH(member, ids)
        if (id && *member == *id)
            return true;
    return false;
}

static bool passes_ids(const IdList *kept, const IdList *excluded, const uint32_t *id)
{
    return (kept->count == 0 || ids_contain(kept, id)) && !ids_contain(excluded, id);
}

static bool passes_clients(const Cut *cut, uint32_t client)
{
    const HostList *all = &cut->source->clients;
    const HostList *kept = &cut->selection->kept.clients;
    const Host *host = client < all->count ? &all->items[client] : &(Host){0};
    return (kept->count == 0 || hosts_contain(kept, host)) &&
           !hosts_contain(&cut->selection->excluded.clients, host);
}

static bool is_selected(Cut *cut, const Record *record)
{
    const Selection *selection = cut->selection;
    const Criteria *kept = &selection->kept;
    const Criteria *excluded = &selection->excluded;
    const Credential *who = record->who;
    return !(record->flags & RECORD_REPAIR) && record->time >= selection->from &&
           (selection->to == 0 || record->time < selection->to) &&
           passes_clients(cut, record->client) &&
           passes_ids(&kept->uids, &excluded->uids, who ? &who->uid : NULL) &&
           passes_ids(&kept->gids, &excluded->gids, who ? &who->gid : NULL) &&
           passes_ids(&kept->ops, &excluded->ops, &(uint32_t){record->op}) &&
           passes_paths(cut, record);
}

static bool walk(Cut *cut, Trace *trace, Error *error)
{
    add_subtrees(cut, &cut->selection->kept.paths, &cut->kept);
    add_subtrees(cut, &cut->selection->excluded.paths, &cut->excluded);
    if (cut->kept.count > 0 && !find_followed(cut, trace, error))
        return false;
    Source *records = trace->load.open_records(&trace->load, 0, error);
    if (!records)
        return false;
    unsigned interrupts = interrupt_count(); /* one is how a live capture ends */
    bool in_compound = false;
    Next next;
    for (Record record; (next = records->next(records, &record, error)) == NEXT_ITEM;) {
        if (interrupt_count() > interrupts) {
            error_set(error, "interrupted");
            break;
        }
        if (!(record.flags & (RECORD_CHAINED | RECORD_REPAIR)))
            in_compound = false;
        if (is_selected(cut, &record)) {
            bool inside = passes_paths(cut, &(Record){.object = record.object});
            cut->extraction.padded = inside ? record.object : NO_OBJECT;
            extract_record(&cut->extraction, &record, in_compound);
            in_compound = true;
        } else {
            live_tree_play(&cut->live_tree, &record);
        }
    }
    records->close(records);
    return next == NEXT_END;
}

static bool count_the_rest(Cut *cut, Error *error)
{
    const Summary *source = cut->source;
    uint64_t kept = history_calls(cut->extraction.history);
    cut->summary.tallies[TALLY_DESELECTED] += source->calls - MIN(kept, source->calls);
    if (kept > 0)
        return true;
    error_set(error, "nothing is selected: none of the %s calls matches",
              units_count(source->calls).text);
    if (cut->selection->from > 0 && cut->selection->from >= source->duration)
        return error_hint(error, "The trace lasts only %s.", units_time(source->duration).text);
    return error_hint(error, "\"nfsplay info\" shows the clients and users, and \"nfsplay dump "
                             "--tree\" the paths.");
}

static bool is_empty(const Criteria *criteria)
{
    return criteria->clients.count + criteria->uids.count + criteria->gids.count +
               criteria->ops.count + criteria->paths.count ==
           0;
}

bool selection_is_everything(const Selection *selection)
{
    return is_empty(&selection->kept) && is_empty(&selection->excluded) && selection->from == 0 &&
           selection->to == 0;
}

bool select_trace(Trace *trace, const Selection *selection, FILE *stream, Error *error)
{
    const Summary *source = &trace->summary;
    if (!hosts_check(&source->clients, &selection->kept.clients, "client", error) ||
        !hosts_check(&source->clients, &selection->excluded.clients, "client", error))
        return false;
    /* What the capture suffered stays on the account; what inference found is found anew. */
    Cut cut = {.selection = selection,
               .source = source,
               .followed = SPARSE_OF(bool),
               .summary.anonymized = source->anonymized};
    memcpy(cut.summary.tallies, source->tallies, sizeof source->tallies);
    cut.summary.tallies[TALLY_UNANSWERED] = cut.summary.tallies[TALLY_REPAIRS] = 0;
    cut.summary.tallies[TALLY_ADJUSTMENTS] = cut.summary.tallies[TALLY_UNSEEN_STATE] = 0;
    cut.summary.from_format_1 = source->from_format_1;
    History *history = history_open(&cut.summary, error);
    if (!history)
        return false;
    cut.extraction =
        (Extraction){.history = history, .source = source, .live_tree = &cut.live_tree};
    bool done = live_tree_load(&cut.live_tree, &trace->load, error) && walk(&cut, trace, error) &&
                count_the_rest(&cut, error);
    ARRAY_FREE(&cut.kept);
    ARRAY_FREE(&cut.excluded);
    sparse_free(&cut.followed);
    live_tree_free(&cut.live_tree);
    done = done && history_write(history, stream, error);
    history_close(history);
    summary_free(&cut.summary);
    return done;
}
