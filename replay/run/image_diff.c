#include "replay/run/image_diff.h"

#include "base/hash.h"
#include "base/interrupt.h"
#include "fsimage/undo.h"
#include "replay/load/workload/generator/synthetic.h"
#include "replay/run/image.h"
#include "replay/run/removal.h"

/* What any part of one trace may have done. All numbers are the trace's own. */
typedef struct PossibleChanges {
    TreeChanges changes;
    Table rebuilt; /* objects that are made again */
    Table strays; /* names that are to go, by the hash of a folder, or NO_OBJECT for any, and a name
                   */
    Table touched;           /* folders that may hold such names */
    ARRAY(ObjectId) folders; /* those of them that stay */
} PossibleChanges;

struct ImageDiff {
    const Streams *streams;
    const Capabilities *can;
    ARRAY(PossibleChanges) by_load; /* by load; empty unless the image is used */
    Table found;                    /* of TreeDifference, by object */
    /* Of a used file set: */
    Table names; /* that belong to it, by their hash */
    ARRAY(ObjectId) folders;
    bool lacks_folder; /* which no run removes */
};

/* One stream's map, without what is rebuilt. */
typedef struct KeptEntries {
    EntrySource source;
    EntrySource *map;
    const PossibleChanges *possible;
} KeptEntries;

/* One stream's part of the diff, as a source's context. */
typedef struct StreamRepairs {
    Filter filter;
    const ImageDiff *diff;
    const Stream *stream;
} StreamRepairs;

static bool is_file_set(const Stream *stream)
{
    return stream->load->kind == LOAD_WORKLOAD;
}

static const PossibleChanges *changes_of(const ImageDiff *diff, const Stream *stream)
{
    return diff->by_load.count > 0 && !is_file_set(stream)
               ? &diff->by_load.items[stream->load_index]
               : NULL;
}

static bool is_rebuilt(const PossibleChanges *possible, ObjectId object)
{
    return possible && table_find(&possible->rebuilt, KEY_OF(object));
}

/* ---- What a trace may have done ---- */

static void mark_rebuilt(PossibleChanges *possible, ObjectId object)
{
    if (object > TOP_OBJECT)
        table_get(&possible->rebuilt, KEY_OF(object), NULL);
}

static void mark_name(PossibleChanges *possible, ObjectId folder, Bytes name, bool is_stray)
{
    uint64_t key = hash_bytes(name, folder);
    void *mark = is_stray ? table_get(&possible->strays, KEY_OF(key), NULL)
                          : table_find(&possible->strays, KEY_OF(key));
    if (mark && !is_stray)
        table_remove(&possible->strays, mark);
}

/* The server may hold it under its stand-in. */
static void mark_names(const ImageDiff *diff, PossibleChanges *possible, ObjectId folder,
                       Bytes name, bool is_stray)
{
    mark_name(possible, folder, name, is_stray);
    mark_name(possible, folder, name_stand_in(&(StandIn){0}, name, diff->can->name_limit),
              is_stray);
}

static void add_stray(const ImageDiff *diff, PossibleChanges *possible, ObjectId folder, Bytes name)
{
    mark_names(diff, possible, folder, name, true);
    mark_names(diff, possible, NO_OBJECT, name, true);
    table_get(&possible->touched, KEY_OF(folder), NULL);
}

/* This server may have allowed what the traced one refused. An ACL or an extended attribute has no
 * known earlier value, so its object is made again too. */
static void see_record(const ImageDiff *diff, PossibleChanges *possible, Record *record)
{
    Op op = record->op;
    if (record_creates(record) || op == OP_LINK)
        add_stray(diff, possible, record->object, record->name);
    if (op == OP_RENAME)
        add_stray(diff, possible, record->other, record->new_name);
    if (record->status != NFS_OK && !status_is_refusal(record->status))
        return;
    record->status = NFS_OK;
    changes_see(&possible->changes, record);
    if (op == OP_REMOVE || op == OP_RMDIR || op == OP_RENAME) {
        mark_rebuilt(possible, record->subject);
        mark_rebuilt(possible, record->replaced);
    } else if (op == OP_SETACL || op == OP_SETXATTR || op == OP_REMOVEXATTR) {
        mark_rebuilt(possible, record->object);
    }
}

static bool read_records(const ImageDiff *diff, PossibleChanges *possible, Load *load, Error *error)
{
    Source *source = load->open_records(load, 0, error);
    Next next = NEXT_FAILED;
    for (Record record;
         source && (next = source->next(source, &record, error)) == NEXT_ITEM && !interrupted();)
        if (record_modifies(&record))
            see_record(diff, possible, &record);
    if (source)
        source->close(source);
    return next == NEXT_END || (next == NEXT_ITEM && error_set(error, "interrupted"));
}

static void rebuild_with_folder(const ImageDiff *diff, PossibleChanges *possible,
                                const Entry *entry)
{
    (void)diff;
    if (entry->died != TO_THE_END || is_rebuilt(possible, entry->folder))
        mark_rebuilt(possible, entry->object);
}

static void remove_if_rebuilt(const ImageDiff *diff, PossibleChanges *possible, const Entry *entry)
{
    if (is_rebuilt(possible, entry->object))
        add_stray(diff, possible, entry->folder, entry->name);
}

static void unmark_if_kept(const ImageDiff *diff, PossibleChanges *possible, const Entry *entry)
{
    if (is_rebuilt(possible, entry->object))
        return;
    mark_names(diff, possible, entry->folder, entry->name, false);
    if (entry->object == TOP_OBJECT ||
        (entry->type == TYPE_FOLDER && table_find(&possible->touched, KEY_OF(entry->object))))
        ARRAY_PUSH(&possible->folders, entry->object);
}

/* Each pass needs the whole of the one before, since an object may have several names. */
static bool read_map(const ImageDiff *diff, PossibleChanges *possible, const Stream *stream,
                     Error *error)
{
    static void (*const passes[])(const ImageDiff *, PossibleChanges *, const Entry *) = {
        rebuild_with_folder, remove_if_rebuilt, unmark_if_kept};
    Next next = NEXT_END;
    for (size_t pass = 0; pass < COUNT_OF(passes) && next != NEXT_FAILED; pass++) {
        EntrySource *map = image_open_map(stream, error);
        if (!map)
            return false;
        for (Entry entry;
             (next = map->next(map, &entry, error)) == NEXT_ITEM && entry.born == FROM_THE_START;)
            passes[pass](diff, possible, &entry);
        map->close(map);
    }
    return next != NEXT_FAILED;
}

ImageDiff *image_diff_open(const Streams *streams, bool is_used, const Capabilities *can,
                           Error *error)
{
    ImageDiff *diff = NEW(ImageDiff);
    *diff = (ImageDiff){streams, can, .found = TABLE_OF(TreeDifference), .names = TABLE_OF(bool)};
    for (uint32_t i = 0; is_used && i < streams->count && streams->items[i].load_index == i; i++) {
        ARRAY_PUSH(&diff->by_load, (PossibleChanges){changes_new(), TABLE_OF(bool), TABLE_OF(bool),
                                                     TABLE_OF(bool)});
        PossibleChanges *possible = &diff->by_load.items[i];
        if (!is_file_set(&streams->items[i]) &&
            (!read_records(diff, possible, streams->items[i].load, error) ||
             !read_map(diff, possible, &streams->items[i], error))) {
            image_diff_close(diff);
            return NULL;
        }
    }
    return diff;
}

void image_diff_close(ImageDiff *diff)
{
    if (!diff)
        return;
    ARRAY_EACH(possible, &diff->by_load) {
        changes_free(&possible->changes);
        table_free(&possible->rebuilt);
        table_free(&possible->strays);
        table_free(&possible->touched);
        ARRAY_FREE(&possible->folders);
    }
    ARRAY_FREE(&diff->by_load);
    table_free(&diff->found);
    table_free(&diff->names);
    ARRAY_FREE(&diff->folders);
    free(diff);
}

/* ---- Looking ---- */

static Next next_kept(EntrySource *source, Entry *entry, Error *error)
{
    KeptEntries *own = CONTAINER_OF(source, KeptEntries, source);
    Next next;
    while ((next = own->map->next(own->map, entry, error)) == NEXT_ITEM &&
           entry->born == FROM_THE_START && is_rebuilt(own->possible, entry->object))
        continue;
    return next;
}

static void close_kept(EntrySource *source)
{
    KeptEntries *own = CONTAINER_OF(source, KeptEntries, source);
    own->map->close(own->map);
    free(own);
}

static Next next_lookup(Source *source, Record *record, Error *error)
{
    Source *builder = CONTAINER_OF(source, Filter, source)->inner;
    Next next = builder->next(builder, record, error);
    record->flags |= RECORD_DONE_BEFORE;
    return next;
}

static Source *open_lookups(const Stream *stream, const void *diff, Error *error)
{
    EntrySource *map = image_open_map(stream, error);
    if (!map)
        return NULL;
    KeptEntries *kept = NEW(KeptEntries);
    *kept = (KeptEntries){{next_kept, close_kept}, map, changes_of(diff, stream)};
    Filter *filter = NEW(Filter);
    *filter = (Filter){{next_lookup, filter_close}, builder_open(&kept->source)};
    return &filter->source;
}

Source *image_diff_open_lookups(const ImageDiff *diff, Error *error)
{
    return mixer_open(diff->streams, open_lookups, diff, error);
}

static void note_difference(ImageDiff *diff, ObjectId object, TreeDifference difference)
{
    *(TreeDifference *)table_get(&diff->found, KEY_OF(object), NULL) = difference;
}

static void note_member(ImageDiff *diff, const Record *record, Status status)
{
    uint64_t name = hash_bytes(record->name, record->object);
    if (status == NFSERR_NOENT)
        note_difference(diff, record->subject, (TreeDifference){.is_missing = true});
    diff->lacks_folder |= status != NFS_OK && record->op == OP_MKDIR;
    if (status == NFS_OK)
        table_get(&diff->names, KEY_OF(name), NULL);
    if (status == NFS_OK && record->op == OP_MKDIR)
        ARRAY_PUSH(&diff->folders, record->subject);
}

void image_diff_compare(ImageDiff *diff, const Record *record, const Reply *reply)
{
    const Attributes *found = &reply->subject;
    if (!record_creates(record))
        return;
    bool of_file_set = is_file_set(mixer_stream_of(diff->streams, record->subject));
    if (of_file_set)
        note_member(diff, record, reply->status);
    if (reply->status != NFS_OK || !(found->known & HAS_TYPE))
        return;
    bool has_grown = of_file_set && found->size > record->mapped_size;
    if (found->type != record_created_type(record))
        note_difference(diff, record->subject, (TreeDifference){true, found->type});
    else if (found->type == TYPE_FILE && (found->known & HAS_SIZE) &&
             found->size != record->mapped_size)
        note_difference(diff, record->subject,
                        (TreeDifference){.was_cut = !has_grown, .has_grown = has_grown});
}

size_t image_diff_differing(const ImageDiff *diff)
{
    return table_count(&diff->found);
}

/* ---- Putting right ---- */

static bool is_stray(const void *context, const ListedBelow *listed)
{
    const ImageDiff *diff = context;
    if (capabilities_own_name(diff->can, listed->name))
        return false;
    const Stream *stream = mixer_stream_of(diff->streams, listed->top);
    if (is_file_set(stream)) {
        uint64_t name = hash_bytes(listed->name, listed->top);
        return !listed->is_deep && synthetic_type_of_name(listed->name) != TYPE_UNKNOWN &&
               !table_find(&diff->names, KEY_OF(name));
    }
    ObjectId folder = listed->is_deep ? NO_OBJECT : listed->top - stream->object_base;
    uint64_t name = hash_bytes(listed->name, folder);
    return table_find(&changes_of(diff, stream)->strays, KEY_OF(name)) ||
           (folder == TOP_OBJECT && bytes_start_with(listed->name, bytes_of(PARKED_PREFIX)));
}

bool image_diff_remove_strays(ImageDiff *diff, Engine *engine, Error *error)
{
    const Streams *streams = diff->streams;
    if (diff->lacks_folder)
        return error_set(error, "a folder is missing");
    for (const Stream *stream = streams->items; stream < streams->items + streams->count;
         stream++) {
        if (is_file_set(stream))
            ARRAY_PUSH(&diff->folders, stream->object_base + TOP_OBJECT);
        else
            ARRAY_EACH(folder, &changes_of(diff, stream)->folders)
                ARRAY_PUSH(&diff->folders, stream->object_base + *folder);
    }
    const Removal removal = {diff->folders.items, diff->folders.count, streams->first_unused,
                             is_stray, diff};
    Error complaint;
    return removal_run(engine, &removal, &complaint, error) &&
           (!complaint.what[0] || error_set(error, "%s", complaint.what));
}

static TreeDifference difference_of(const void *context, const Entry *entry)
{
    const StreamRepairs *own = context;
    const PossibleChanges *possible = changes_of(own->diff, own->stream);
    ObjectId object = own->stream->object_base + entry->object;
    const TreeDifference *found = table_find(&own->diff->found, KEY_OF(object));
    if (is_rebuilt(possible, entry->object))
        return (TreeDifference){.is_missing = true};
    TreeDifference difference =
        possible ? changes_difference(&possible->changes, entry) : (TreeDifference){0};
    if (!found)
        return difference;
    difference.is_missing = found->is_missing;
    difference.in_the_way = found->in_the_way;
    difference.was_cut |= found->was_cut;
    difference.has_grown |= found->has_grown;
    return difference;
}

static Next next_repair(Source *source, Record *record, Error *error)
{
    Source *inner = CONTAINER_OF(source, Filter, source)->inner;
    return inner->next(inner, record, error);
}

static Source *open_repairs(const Stream *stream, const void *diff, Error *error)
{
    EntrySource *map = image_open_map(stream, error);
    if (!map)
        return NULL;
    StreamRepairs *own = NEW(StreamRepairs);
    *own = (StreamRepairs){
        {{next_repair, filter_close}, reconcile_open(map, difference_of, own)}, diff, stream};
    return &own->filter.source;
}

Source *image_diff_open_repairs(const ImageDiff *diff, Error *error)
{
    return mixer_open(diff->streams, open_repairs, diff, error);
}
