/* A call keeps its objects, not its names: where a rename is taken out, the later calls on that
 * file use the name that it still has. A call that has lost its meaning is taken out too. */
#include "tools/shrink/candidate.h"

#include <sys/stat.h>

#include "base/hash.h"
#include "base/interrupt.h"
#include "base/outfile.h"
#include "fsimage/tree.h"
#include "preprocess/readers/script/script.h"
#include "preprocess/select/extract.h"

enum { RENAMED_STEM = 200, OPEN_FOLDER_MODE = 0777, OPEN_FILE_MODE = 0666 };

typedef struct Maker {
    Load *load;
    const Reduction *reduction;
    LiveTree whole; /* as all of the load's records change it */
    LiveTree part;
    Extraction extraction;
    Sparse numbers; /* of the whole's objects in the part */
    ObjectId last_object;
    Table used; /* the places in the part that a call or an entry has named */
    Arena names;
} Maker;

static bool has(const Maker *maker, Simplification simplification)
{
    return maker->reduction->simplifications & simplification;
}

static bool span_holds(Span span, uint64_t index)
{
    return index >= span.start && index < span.end;
}

static uint64_t limited(const Maker *maker, uint64_t size)
{
    return maker->reduction->size_limit ? MIN(size, maker->reduction->size_limit) : size;
}

static ObjectId *number_of(Maker *maker, ObjectId id)
{
    return sparse_at(&maker->numbers, id);
}

/* Returns whether that is the first time. */
static bool note_used(Maker *maker, ObjectId folder, Bytes name)
{
    const uint64_t key[] = {folder, hash_bytes(name, 0)};
    bool added;
    table_get(&maker->used, KEY_OF(key), &added);
    return added;
}

static Bytes unused_name(Maker *maker, ObjectId folder, Bytes wanted)
{
    char text[RENAMED_STEM + 16];
    Bytes name = wanted;
    for (unsigned number = 2; !note_used(maker, folder, name); number++) {
        snprintf(text, sizeof text, "%.*s-%u", (int)MIN(wanted.size, RENAMED_STEM), wanted.data,
                 number);
        name = bytes_of(text);
    }
    return arena_copy(&maker->names, name);
}

static Bytes free_name(Maker *maker, ObjectId folder, Bytes wanted)
{
    note_used(maker, folder, wanted);
    return live_tree_find(&maker->part, folder, wanted) ? unused_name(maker, folder, wanted)
                                                        : wanted;
}

static uint32_t open_mode(FileType type)
{
    return type == TYPE_FOLDER ? OPEN_FOLDER_MODE : OPEN_FILE_MODE;
}

static void simplify_entry(const Maker *maker, Entry *entry)
{
    if (has(maker, SIMPLE_NO_PADDING) || has(maker, SIMPLE_BARE_TREE))
        entry->padding_files = entry->padding_folders = entry->padding_name_size = 0;
    if (limited(maker, entry->size) < entry->size) {
        entry->size = entry->data_size = limited(maker, entry->size);
        entry->data_offset = entry->extents.size = 0;
    }
    if (has(maker, SIMPLE_OPEN_MODES)) {
        entry->mode = open_mode(entry->type);
        entry->uid = entry->gid = 0;
    }
    entry->size_unseen = false;
}

static ObjectId adopt(Maker *maker, ObjectId id, unsigned depth);

/* Takes an entry with the whole's numbers. */
// NOLINTNEXTLINE(misc-no-recursion): bounded by TREE_DEPTH_LIMIT
static void add_initial(Maker *maker, Entry entry, unsigned depth)
{
    ObjectId *number = number_of(maker, entry.object);
    if (!entry.folder || (entry.type == TYPE_FOLDER && has(maker, SIMPLE_ONE_FOLDER)))
        *number = TOP_OBJECT;
    if (entry.folder && *number == TOP_OBJECT)
        return;
    if (entry.folder) {
        ObjectId folder =
            depth < TREE_DEPTH_LIMIT ? adopt(maker, entry.folder, depth + 1) : NO_OBJECT;
        bool can_hold = live_tree_object(&maker->part, folder)->is_initial &&
                        live_tree_is_alive(&maker->part, folder);
        entry.folder = can_hold ? folder : TOP_OBJECT;
        entry.name = unused_name(maker, entry.folder, entry.name);
    }
    entry.is_link &= *number != NO_OBJECT;
    entry.object = *number = *number ? *number : ++maker->last_object;
    entry.died = TO_THE_END;
    simplify_entry(maker, &entry);
    extract_entry(&maker->extraction, &entry);
}

/* An object that the part lacks becomes one of its initial ones, as it is now in the whole. */
// NOLINTNEXTLINE(misc-no-recursion): bounded by TREE_DEPTH_LIMIT
static ObjectId adopt(Maker *maker, ObjectId id, unsigned depth)
{
    const LiveObject *object = live_tree_object(&maker->whole, id);
    if (*number_of(maker, id) || !object->names)
        return *number_of(maker, id);
    const Attributes *now = &object->attributes;
    uint64_t size = now->type == TYPE_FILE ? MIN(now->size, INT64_MAX) : 0;
    add_initial(maker,
                (Entry){id, object->names->folder, object->names->text, .type = now->type,
                        .mode = now->known & HAS_MODE ? now->mode : open_mode(now->type),
                        .uid = now->uid, .gid = now->gid, .size = size,
                        .data_size = MIN(now->used, size), .device = now->device,
                        .target = object->target},
                depth);
    return *number_of(maker, id);
}

/* False if the object is removed in the whole and not in the part, or the other way round. */
static bool carry_over(Maker *maker, ObjectId *id)
{
    if (*id == NO_OBJECT)
        return true;
    bool is_alive = live_tree_is_alive(&maker->whole, *id);
    *id = adopt(maker, *id, 0);
    return *id && live_tree_is_alive(&maker->part, *id) == is_alive;
}

/* For a name that stands for something in the whole: gives a name of that object in the part. */
static const LiveName *carry_name_over(Maker *maker, const LiveName *name)
{
    ObjectId id = name->object;
    if (!carry_over(maker, &id))
        return NULL;
    const LiveName *same =
        live_tree_find(&maker->part, *number_of(maker, name->folder), name->text);
    return same && same->object == id ? same : live_tree_object(&maker->part, id)->names;
}

static bool place_free_name(Maker *maker, Record *record)
{
    if (!carry_over(maker, &record->object))
        return false;
    if (record->status == NFS_OK && record_modifies(record)) {
        record->name = free_name(maker, record->object, record->name);
        return (record_creates(record) || record->op == OP_LINK) && name_is_plain(record->name);
    }
    note_used(maker, record->object, record->name);
    const LiveName *taken = live_tree_find(&maker->part, record->object, record->name);
    if (taken && record->op == OP_LOOKUP && record->status == NFSERR_NOENT) {
        record->status = NFS_OK;
        record->subject = taken->object;
        return true;
    }
    return !taken;
}

static bool place_name(Maker *maker, Record *record)
{
    const LiveName *name = live_tree_find(&maker->whole, record->object, record->name);
    if (record->op != OP_LINK)
        record->subject = NO_OBJECT;
    else if (!carry_over(maker, &record->subject))
        return false;
    if (!name)
        return place_free_name(maker, record);
    if (!(name = carry_name_over(maker, name)))
        return false;
    record->object = name->folder;
    record->name = name->text;
    record->subject = record->op == OP_LINK ? record->subject : name->object;
    if (record->op == OP_RMDIR && record->status == NFS_OK &&
        live_tree_object(&maker->part, name->object)->children > 0)
        record->status = NFSERR_NOTEMPTY;
    return true;
}

/* What a successful rename replaces is not adopted just for that. */
static bool place_new_name(Maker *maker, Record *record)
{
    LiveTree *part = &maker->part;
    const LiveName *name = live_tree_find(&maker->whole, record->other, record->new_name);
    bool succeeds = record->status == NFS_OK;
    if (name && (!succeeds || *number_of(maker, name->object))) {
        if (!(name = carry_name_over(maker, name)))
            return false;
        record->other = name->folder;
        record->new_name = name->text;
        record->replaced = name->object;
    } else if (carry_over(maker, &record->other)) {
        record->new_name = free_name(maker, record->other, record->new_name);
    } else {
        return false;
    }
    return !succeeds || !(record->other == record->subject ||
                          live_tree_is_below(part, record->other, record->subject) ||
                          live_tree_object(part, record->replaced)->children > 0);
}

/* A place in a file shrinks with the file, so that ranges which lay apart may stay apart. */
static uint64_t limited_offset(Maker *maker, const Record *record)
{
    uint64_t size = live_tree_object(&maker->whole, record->object)->attributes.size;
    if (limited(maker, size) == size || record->offset >= size)
        return limited(maker, record->offset);
    return (uint64_t)((double)record->offset / (double)size * (double)limited(maker, size));
}

static void simplify_record(Maker *maker, Record *record)
{
    if (has(maker, SIMPLE_NO_TIMES))
        record->time = record->latency = 0;
    if (has(maker, SIMPLE_NO_USERS)) {
        record->who = NULL;
        record->flags &= ~(uint32_t)RECORD_PRIVILEGED;
    }
    if (has(maker, SIMPLE_NO_VERSIONS)) {
        const Compound *old = &record->compound;
        record->version = VERSION_ANY;
        record->flags &= ~(uint32_t)RECORD_CHAINED;
        record->compound = (Compound){0, old->share, old->owner, old->state, old->state2};
    }
    if (op_reads(record->op) || op_writes(record->op) || record->op == OP_COMMIT) {
        record->offset = has(maker, SIMPLE_NO_OFFSETS) ? 0 : limited_offset(maker, record);
        record->length = limited(maker, record->length);
    }
    record->set.size = limited(maker, record->set.size);
}

/* Where a file has holes, the answer depends on where they lie. */
static bool seeks_alike(const Maker *maker, const Record *record, const Attributes *now,
                        const Attributes *whole)
{
    if (now->used == now->size && record->status == NFS_OK)
        return record->offset < now->size;
    return now->size == whole->size && now->used == whole->used && !has(maker, SIMPLE_BARE_TREE);
}

/* False if the call can no longer have its outcome. `whole` is its object in the whole. */
static bool expect_anew(Maker *maker, Record *record, const LiveObject *whole)
{
    LiveTree *part = &maker->part;
    const LiveObject *object = live_tree_object(part, record->object);
    live_tree_expect_transfer(part, record);
    if (op_lists(record->op) && object->children != whole->children) {
        record->done = 0;
        record->flags &= ~(uint32_t)(RECORD_CONTINUES | RECORD_EOF);
    }
    if (record->op == OP_SEEK)
        return seeks_alike(maker, record, &object->attributes, &whole->attributes);
    if (record->op == OP_REMOVE && record->status == NFSERR_PERM) /* the inference believes it */
        return (object->attributes.mode & S_ISVTX) ||
               live_tree_object(part, record->subject)->attributes.type == TYPE_FOLDER;
    return (record->op != OP_COPY && record->op != OP_CLONE) ||
           add_saturating(record->offset2, record->length) <=
               live_tree_object(part, record->other)->attributes.size;
}

static Host client_of(const Maker *maker, const Record *record)
{
    Host host = {SCRIPT_CLIENT};
    if (has(maker, SIMPLE_ONE_CLIENT) || maker->load->clients == 0)
        return host;
    if (maker->load->client_hosts)
        return maker->load->client_hosts[record->client];
    snprintf(host.text, sizeof host.text, SCRIPT_CLIENT "-%u", record->client + 1);
    return host;
}

/* Returns whether the record stays. */
static bool take_record(Maker *maker, const Record *original, bool follows_on)
{
    Record record = *original;
    record.flags &= RECORD_STORED_FLAGS & ~(uint32_t)RECORD_UNANSWERED;
    record.replaced = NO_OBJECT;
    simplify_record(maker, &record);
    if (!(record_has_name(&record) ? place_name(maker, &record)
                                   : carry_over(maker, &record.object)) ||
        !(record.op == OP_RENAME ? place_new_name(maker, &record)
                                 : carry_over(maker, &record.other)) ||
        !expect_anew(maker, &record, live_tree_object(&maker->whole, original->object)))
        return false;
    if (!record_has_name(&record))
        record.subject = NO_OBJECT;
    if (record_creates(&record) && record.status == NFS_OK && !record.subject) {
        record.subject = ++maker->last_object;
        *number_of(maker, original->subject) = original->subject ? record.subject : NO_OBJECT;
    }
    const Host client = client_of(maker, &record);
    maker->extraction.client = history_client(maker->extraction.history, &client);
    extract_record(&maker->extraction, &record, follows_on && (record.flags & RECORD_CHAINED));
    return true;
}

static bool take_image(Maker *maker, Error *error)
{
    EntrySource *map = maker->load->open_map(maker->load, 0, error);
    if (!map)
        return false;
    Next next;
    uint64_t index = 0;
    for (Entry entry;
         (next = map->next(map, &entry, error)) == NEXT_ITEM && entry.born == FROM_THE_START;
         index++) {
        if (!entry.folder ||
            !(has(maker, SIMPLE_BARE_TREE) || span_holds(maker->reduction->entries, index)))
            add_initial(maker, entry, 0);
    }
    map->close(map);
    return next != NEXT_FAILED;
}

static bool take_records(Maker *maker, Error *error)
{
    const Reduction *reduction = maker->reduction;
    Source *records = maker->load->open_records(maker->load, 0, error);
    if (!records)
        return false;
    Next next = NEXT_ITEM;
    bool in_compound = false;
    Record record;
    for (uint64_t index = 0;
         !interrupted() && (next = records->next(records, &record, error)) == NEXT_ITEM; index++) {
        /* A workload gives the number of a removed object to a new one. */
        if (record_creates(&record) && record.status == NFS_OK &&
            !live_tree_is_alive(&maker->whole, record.subject))
            *number_of(maker, record.subject) = NO_OBJECT;
        in_compound &= (record.flags & (RECORD_CHAINED | RECORD_REPAIR)) != 0;
        if (!span_holds(reduction->records, index) &&
            (!reduction->needed || reduction->needed[index]))
            in_compound |=
                take_record(maker, &record, in_compound) && !(record.flags & RECORD_REPAIR);
        live_tree_play(&maker->whole, &record);
    }
    records->close(records);
    return next == NEXT_END || (next == NEXT_ITEM && error_set(error, "interrupted"));
}

static bool add_to_history(Load *load, const Reduction *reduction, History *history,
                           bool *has_records, Error *error)
{
    const Summary origin = {.servers = {&(Host){SCRIPT_SERVER}, 1}};
    Maker maker = {load, reduction, .extraction = {history, &origin, &maker.part},
                   .numbers = SPARSE_OF(ObjectId), .last_object = TOP_OBJECT};
    live_tree_init(&maker.part);
    history_keep_order(history);
    bool added = live_tree_load(&maker.whole, load, error) && take_image(&maker, error) &&
                 take_records(&maker, error);
    *has_records = maker.extraction.started;
    live_tree_free(&maker.whole);
    live_tree_free(&maker.part);
    ARRAY_FREE(&maker.extraction.declared);
    sparse_free(&maker.numbers);
    table_free(&maker.used);
    arena_free(&maker.names);
    return added;
}

static Trace *write_trace(History *history, Error *error)
{
    FILE *stream = outfile_scratch(error);
    return trace_open_scratch(stream, stream && history_write(history, stream, error), error);
}

bool candidate_make(Load *load, const Reduction *reduction, Trace **candidate, Error *error)
{
    Summary summary = {.anonymized = load->summary && load->summary->anonymized};
    History *history = history_open(&summary, error);
    *candidate = NULL;
    bool has_records;
    bool made = history && add_to_history(load, reduction, history, &has_records, error) &&
                (!has_records || (*candidate = write_trace(history, error)));
    history_close(history);
    summary_free(&summary);
    return made;
}
