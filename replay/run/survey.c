#include "replay/run/survey.h"

#include "base/hash.h"
#include "base/interrupt.h"
#include "fsimage/undo.h"
#include "replay/load/workload/generator/synthetic.h"
#include "replay/run/image.h"
#include "replay/run/removal.h"

/* What any part of one trace may have done. All numbers are the trace's own. */
typedef struct TraceReach {
    TreeChanges changes;
    Table doomed; /* objects that are made again */
    Table strays; /* names that are to go, by the hash of a folder, or NO_OBJECT for any, and a name
                   */
    Table touched;           /* folders that may hold such names */
    ARRAY(ObjectId) folders; /* those of them that stay */
} TraceReach;

struct Survey {
    const Streams *streams;
    bool is_file_set;
    uint32_t name_limit;
    ARRAY(TraceReach) reaches; /* by load; empty unless it is a used image of traces */
    Table found;               /* of TreeDifference, by object */
    /* Of a used file set: */
    Table names; /* that belong to it, by their hash */
    ARRAY(ObjectId) folders;
    bool lacks_folder; /* which no run removes */
};

/* One stream's map, without what is doomed. */
typedef struct KeptEntries {
    EntrySource source;
    EntrySource *map;
    const TraceReach *reach;
} KeptEntries;

/* One stream's part of the survey, as a source's context. */
typedef struct StreamRepairs {
    Filter filter;
    const Survey *survey;
    const Stream *stream;
} StreamRepairs;

static const TraceReach *reach_of(const Survey *survey, const Stream *stream)
{
    return survey->reaches.count > 0 ? &survey->reaches.items[stream->load_index] : NULL;
}

static bool is_doomed(const TraceReach *reach, ObjectId object)
{
    return reach && table_find(&reach->doomed, KEY_OF(object));
}

/* ---- What a trace may have done ---- */

static void doom(TraceReach *reach, ObjectId object)
{
    if (object > TOP_OBJECT)
        table_get(&reach->doomed, KEY_OF(object), NULL);
}

static void mark_name(TraceReach *reach, ObjectId folder, Bytes name, bool is_stray)
{
    uint64_t key = hash_bytes(name, folder);
    void *mark = is_stray ? table_get(&reach->strays, KEY_OF(key), NULL)
                          : table_find(&reach->strays, KEY_OF(key));
    if (mark && !is_stray)
        table_remove(&reach->strays, mark);
}

/* The server may hold it under its stand-in. */
static void mark_names(const Survey *survey, TraceReach *reach, ObjectId folder, Bytes name,
                       bool is_stray)
{
    mark_name(reach, folder, name, is_stray);
    mark_name(reach, folder, name_stand_in(&(StandIn){0}, name, survey->name_limit), is_stray);
}

static void add_stray(const Survey *survey, TraceReach *reach, ObjectId folder, Bytes name)
{
    mark_names(survey, reach, folder, name, true);
    mark_names(survey, reach, NO_OBJECT, name, true);
    table_get(&reach->touched, KEY_OF(folder), NULL);
}

/* This server may have allowed what the traced one refused. An ACL or an extended attribute has no
 * known earlier value, so its object is made again too. */
static void see_record(const Survey *survey, TraceReach *reach, Record *record)
{
    Op op = record->op;
    if (record_creates(record) || op == OP_LINK)
        add_stray(survey, reach, record->object, record->name);
    if (op == OP_RENAME)
        add_stray(survey, reach, record->other, record->new_name);
    if (record->status != NFS_OK && !status_is_refusal(record->status))
        return;
    record->status = NFS_OK;
    changes_see(&reach->changes, record);
    if (op == OP_REMOVE || op == OP_RMDIR || op == OP_RENAME) {
        doom(reach, record->subject);
        doom(reach, record->replaced);
    } else if (op == OP_SETACL || op == OP_SETXATTR || op == OP_REMOVEXATTR) {
        doom(reach, record->object);
    }
}

static bool read_records(const Survey *survey, TraceReach *reach, Load *load, Error *error)
{
    Source *source = load->open_records(load, 0, error);
    Next next = NEXT_FAILED;
    for (Record record;
         source && (next = source->next(source, &record, error)) == NEXT_ITEM && !interrupted();)
        if (record_modifies(&record))
            see_record(survey, reach, &record);
    if (source)
        source->close(source);
    return next == NEXT_END || (next == NEXT_ITEM && error_set(error, "interrupted"));
}

static void doom_with_folder(const Survey *survey, TraceReach *reach, const Entry *entry)
{
    (void)survey;
    if (entry->died != TO_THE_END || is_doomed(reach, entry->folder))
        doom(reach, entry->object);
}

static void mark_if_doomed(const Survey *survey, TraceReach *reach, const Entry *entry)
{
    if (is_doomed(reach, entry->object))
        add_stray(survey, reach, entry->folder, entry->name);
}

static void spare_if_kept(const Survey *survey, TraceReach *reach, const Entry *entry)
{
    if (is_doomed(reach, entry->object))
        return;
    mark_names(survey, reach, entry->folder, entry->name, false);
    if (entry->object == TOP_OBJECT ||
        (entry->type == TYPE_FOLDER && table_find(&reach->touched, KEY_OF(entry->object))))
        ARRAY_PUSH(&reach->folders, entry->object);
}

/* Each pass needs the whole of the one before, since an object may have several names. */
static bool read_map(const Survey *survey, TraceReach *reach, const Stream *stream, Error *error)
{
    static void (*const passes[])(const Survey *, TraceReach *, const Entry *) = {
        doom_with_folder, mark_if_doomed, spare_if_kept};
    Next next = NEXT_END;
    for (size_t pass = 0; pass < COUNT_OF(passes) && next != NEXT_FAILED; pass++) {
        EntrySource *map = image_open_map(stream, error);
        if (!map)
            return false;
        for (Entry entry;
             (next = map->next(map, &entry, error)) == NEXT_ITEM && entry.born == FROM_THE_START;)
            passes[pass](survey, reach, &entry);
        map->close(map);
    }
    return next != NEXT_FAILED;
}

Survey *survey_open(const Streams *streams, bool is_used, uint32_t name_limit, Error *error)
{
    Survey *survey = NEW(Survey);
    *survey = (Survey){streams, streams->items->load->kind == LOAD_WORKLOAD,
                       name_limit ? name_limit : USUAL_NAME_LIMIT,
                       .found = TABLE_OF(TreeDifference), .names = TABLE_OF(bool)};
    for (uint32_t i = 0;
         is_used && !survey->is_file_set && i < streams->count && streams->items[i].load_index == i;
         i++) {
        ARRAY_PUSH(&survey->reaches,
                   (TraceReach){changes_new(), TABLE_OF(bool), TABLE_OF(bool), TABLE_OF(bool)});
        TraceReach *reach = &survey->reaches.items[i];
        if (!read_records(survey, reach, streams->items[i].load, error) ||
            !read_map(survey, reach, &streams->items[i], error)) {
            survey_close(survey);
            return NULL;
        }
    }
    return survey;
}

void survey_close(Survey *survey)
{
    if (!survey)
        return;
    ARRAY_EACH(reach, &survey->reaches) {
        changes_free(&reach->changes);
        table_free(&reach->doomed);
        table_free(&reach->strays);
        table_free(&reach->touched);
        ARRAY_FREE(&reach->folders);
    }
    ARRAY_FREE(&survey->reaches);
    table_free(&survey->found);
    table_free(&survey->names);
    ARRAY_FREE(&survey->folders);
    free(survey);
}

/* ---- Looking ---- */

static Next next_kept(EntrySource *source, Entry *entry, Error *error)
{
    KeptEntries *own = CONTAINER_OF(source, KeptEntries, source);
    Next next;
    while ((next = own->map->next(own->map, entry, error)) == NEXT_ITEM &&
           entry->born == FROM_THE_START && is_doomed(own->reach, entry->object))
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

static Source *open_lookups(const Stream *stream, const void *survey, Error *error)
{
    EntrySource *map = image_open_map(stream, error);
    if (!map)
        return NULL;
    KeptEntries *kept = NEW(KeptEntries);
    *kept = (KeptEntries){{next_kept, close_kept}, map, reach_of(survey, stream)};
    Filter *filter = NEW(Filter);
    *filter = (Filter){{next_lookup, filter_close}, builder_open(&kept->source)};
    return &filter->source;
}

Source *survey_open_lookups(const Survey *survey, Error *error)
{
    return mixer_open(survey->streams, open_lookups, survey, error);
}

static void note_difference(Survey *survey, ObjectId object, TreeDifference difference)
{
    *(TreeDifference *)table_get(&survey->found, KEY_OF(object), NULL) = difference;
}

static void note_member(Survey *survey, const Record *record, Status status)
{
    uint64_t name = hash_bytes(record->name, record->object);
    if (status == NFSERR_NOENT)
        note_difference(survey, record->subject, (TreeDifference){.is_missing = true});
    survey->lacks_folder |= status != NFS_OK && record->op == OP_MKDIR;
    if (status == NFS_OK)
        table_get(&survey->names, KEY_OF(name), NULL);
    if (status == NFS_OK && record->op == OP_MKDIR)
        ARRAY_PUSH(&survey->folders, record->subject);
}

void survey_compare(Survey *survey, const Record *record, const Reply *reply)
{
    const Attributes *found = &reply->subject;
    if (!record_creates(record))
        return;
    if (survey->is_file_set)
        note_member(survey, record, reply->status);
    if (reply->status != NFS_OK || !(found->known & HAS_TYPE))
        return;
    bool has_grown = survey->is_file_set && found->size > record->mapped_size;
    if (found->type != record_created_type(record))
        note_difference(survey, record->subject, (TreeDifference){true, found->type});
    else if (found->type == TYPE_FILE && (found->known & HAS_SIZE) &&
             found->size != record->mapped_size)
        note_difference(survey, record->subject,
                        (TreeDifference){.was_cut = !has_grown, .has_grown = has_grown});
}

size_t survey_differing(const Survey *survey)
{
    return table_count(&survey->found);
}

/* ---- Putting right ---- */

static bool is_stray(const void *context, const ListedBelow *listed)
{
    const Survey *survey = context;
    if (survey->is_file_set) {
        uint64_t name = hash_bytes(listed->name, listed->top);
        return !listed->is_deep && synthetic_type_of_name(listed->name) != TYPE_UNKNOWN &&
               !table_find(&survey->names, KEY_OF(name));
    }
    const Stream *stream = mixer_stream_of(survey->streams, listed->top);
    ObjectId folder = listed->is_deep ? NO_OBJECT : listed->top - stream->object_base;
    uint64_t name = hash_bytes(listed->name, folder);
    return table_find(&reach_of(survey, stream)->strays, KEY_OF(name)) ||
           (folder == TOP_OBJECT && bytes_start_with(listed->name, bytes_of(PARKED_PREFIX)));
}

bool survey_remove_strays(Survey *survey, Engine *engine, Error *error)
{
    const Streams *streams = survey->streams;
    if (survey->lacks_folder)
        return error_set(error, "a folder is missing");
    for (const Stream *stream = streams->items; stream < streams->items + streams->count;
         stream++) {
        if (survey->is_file_set)
            ARRAY_PUSH(&survey->folders, stream->object_base + TOP_OBJECT);
        else
            ARRAY_EACH(folder, &reach_of(survey, stream)->folders)
                ARRAY_PUSH(&survey->folders, stream->object_base + *folder);
    }
    const Removal removal = {survey->folders.items,
                             survey->folders.count,
                             NO_OBJECT,
                             streams->first_unused,
                             is_stray,
                             survey};
    Error complaint;
    return removal_run(engine, &removal, &complaint, error) &&
           (!complaint.what[0] || error_set(error, "%s", complaint.what));
}

static TreeDifference difference_of(const void *context, const Entry *entry)
{
    const StreamRepairs *own = context;
    const TraceReach *reach = reach_of(own->survey, own->stream);
    ObjectId object = own->stream->object_base + entry->object;
    const TreeDifference *found = table_find(&own->survey->found, KEY_OF(object));
    if (is_doomed(reach, entry->object))
        return (TreeDifference){.is_missing = true};
    TreeDifference difference =
        reach ? changes_difference(&reach->changes, entry) : (TreeDifference){0};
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

static Source *open_repairs(const Stream *stream, const void *survey, Error *error)
{
    EntrySource *map = image_open_map(stream, error);
    if (!map)
        return NULL;
    StreamRepairs *own = NEW(StreamRepairs);
    *own = (StreamRepairs){
        {{next_repair, filter_close}, reconcile_open(map, difference_of, own)}, survey, stream};
    return &own->filter.source;
}

Source *survey_open_repairs(const Survey *survey, Error *error)
{
    return mixer_open(survey->streams, open_repairs, survey, error);
}
