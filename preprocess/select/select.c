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

typedef struct Cut {
    const Selection *selection;
    const Summary *source;
    LiveTree live_tree;
    ARRAY(Subtree) subtrees;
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
static void add_subtrees_in_exports(Cut *cut, const char *path)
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
            ARRAY_PUSH(&cut->subtrees, ((Subtree){export->object, path}));
    }
    ARRAY_FREE(&start);
}

static void add_subtrees(Cut *cut)
{
    for (size_t i = 0; i < cut->selection->path_count; i++) {
        const char *path = cut->selection->paths[i];
        ARRAY_PUSH(&cut->subtrees,
                   ((Subtree){TOP_OBJECT, without_export(path, cut->source->export)}));
        if (*path == '/')
            add_subtrees_in_exports(cut, path);
    }
}

static bool passes_paths(Cut *cut, const Record *record)
{
    ARRAY_EACH(subtree, &cut->subtrees)
        if (lies_in(&cut->live_tree, record, *subtree))
            return true;
    return cut->subtrees.count == 0;
}

static bool passes_ids(const IdList *ids, const uint32_t *id)
{
    ARRAY_EACH(member, ids)
        if (id && *member == *id)
            return true;
    return ids->count == 0;
}

static bool passes_clients(const Cut *cut, uint32_t client)
{
    const HostList *all = &cut->source->clients;
    const HostList *wanted = &cut->selection->clients;
    return wanted->count == 0 ||
           (client < all->count && hosts_contain(wanted, &all->items[client]));
}

static bool is_selected(Cut *cut, const Record *record)
{
    const Selection *selection = cut->selection;
    const Credential *who = record->who;
    return !(record->flags & RECORD_REPAIR) && record->time >= selection->from &&
           (selection->to == 0 || record->time < selection->to) &&
           passes_clients(cut, record->client) &&
           passes_ids(&selection->uids, who ? &who->uid : NULL) &&
           passes_ids(&selection->gids, who ? &who->gid : NULL) && passes_paths(cut, record);
}

static bool walk(Cut *cut, Trace *trace, Error *error)
{
    Source *records = trace->load.open_records(&trace->load, 0, error);
    if (!records)
        return false;
    add_subtrees(cut);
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

bool selection_is_everything(const Selection *selection)
{
    return selection->clients.count + selection->uids.count + selection->gids.count +
                   selection->path_count ==
               0 &&
           selection->from == 0 && selection->to == 0;
}

bool select_trace(Trace *trace, const Selection *selection, FILE *stream, Error *error)
{
    const Summary *source = &trace->summary;
    if (!hosts_check(&source->clients, &selection->clients, "client", error))
        return false;
    /* What the capture suffered stays on the account; what inference found is found anew. */
    Cut cut = {.selection = selection, .source = source, .summary.anonymized = source->anonymized};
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
    ARRAY_FREE(&cut.subtrees);
    live_tree_free(&cut.live_tree);
    done = done && history_write(history, stream, error);
    history_close(history);
    summary_free(&cut.summary);
    return done;
}
