#include "preprocess/by_path.h"

#include "base/hash.h"
#include "base/text.h"
#include "fsimage/tree.h"
#include "preprocess/select/extract.h"

enum { GONE_LIMIT = 1 << 16, OPEN_FOLDER_MODE = 0777, LEAST_BETWEEN_SWEEPS = 1 << 15 };

typedef struct ClientStates {
    uint32_t open;
    uint32_t lock;
} ClientStates;

struct ByPath {
    LiveTree tree;
    Extraction extraction;
    ObjectId last_object;
    Table gone;   /* from a folder and a name to the last object that lost it */
    Table states; /* by client and file */
    uint32_t last_state;
    ARRAY(ObjectId) free_numbers;
    uint32_t generation; /* of new objects */
    uint64_t changes;    /* to names, since the last sweep */
};

/* A name in a folder. Without a name it is that object itself, and with neither it is the top. */
typedef struct Place {
    ObjectId folder;
    Bytes name;
} Place;

/* What to make of a name on a path that the tree does not have. */
typedef enum Missing {
    MISSING_IS_FOLDER,
    MISSING_IS_UNSEEN,
    MISSING_IS_STALE,  /* the object that had it last, if there was one */
    MISSING_IS_ABSENT, /* the path ends there, if it is known to be free */
} Missing;

ByPath *by_path_open(History *history, const Summary *origin, bool ignores_case)
{
    ByPath *by_path = NEW(ByPath);
    *by_path = (ByPath){.extraction = {history, origin, &by_path->tree, .starts_at_zero = true},
                        .last_object = TOP_OBJECT,
                        .gone = TABLE_OF(ObjectId),
                        .states = TABLE_OF(ClientStates)};
    live_tree_init(&by_path->tree);
    by_path->tree.ignores_case = ignores_case;
    if (origin)
        extract_entry(&by_path->extraction,
                      &(Entry){TOP_OBJECT, .type = TYPE_FOLDER, .mode = OPEN_FOLDER_MODE});
    return by_path;
}

void by_path_close(ByPath *by_path)
{
    live_tree_free(&by_path->tree);
    ARRAY_FREE(&by_path->extraction.declared);
    ARRAY_FREE(&by_path->free_numbers);
    table_free(&by_path->gone);
    table_free(&by_path->states);
    free(by_path);
}

/* Takes the next name off the front of a path; empty at the end. */
static Bytes next_name(Bytes *path)
{
    while (path->size > 0 && *path->data == '/')
        *path = (Bytes){path->data + 1, path->size - 1};
    Bytes name = {path->data, 0};
    while (name.size < path->size && name.data[name.size] != '/')
        name.size++;
    if (name.size > 0)
        *path = (Bytes){path->data + name.size, path->size - name.size};
    return name;
}

static bool check_path(Bytes path, Error *error)
{
    unsigned depth = 0;
    for (Bytes name; (name = next_name(&path)).size > 0;) {
        if (name.size > NAME_LIMIT)
            return error_set(error, "expected a name of at most %d bytes, not %zu", NAME_LIMIT,
                             name.size);
        if (++depth >= TREE_DEPTH_LIMIT)
            return error_set(error, "expected a path of fewer than %d names", TREE_DEPTH_LIMIT);
        if (!name_is_plain(name))
            return error_set(error, "expected a plain name in the path, not \"%s\"",
                             text_escape(name).text);
    }
    return true;
}

static ObjectId occupant(const ByPath *by_path, Place place)
{
    if (place.name.size == 0)
        return place.folder ? place.folder : TOP_OBJECT;
    const LiveName *name = live_tree_find(&by_path->tree, place.folder, place.name);
    return name ? name->object : NO_OBJECT;
}

static ObjectId new_object(ByPath *by_path)
{
    ObjectId id = by_path->free_numbers.count > 0
                      ? by_path->free_numbers.items[--by_path->free_numbers.count]
                      : ++by_path->last_object;
    *live_tree_object(&by_path->tree, id) = (LiveObject){.generation = by_path->generation};
    by_path->changes++;
    return id;
}

static ObjectId last_occupant(const ByPath *by_path, Place place)
{
    const uint64_t key[] = {place.folder, hash_bytes(place.name, 0)};
    const ObjectId *gone = table_find(&by_path->gone, KEY_OF(key));
    return gone ? *gone : NO_OBJECT;
}

static void note_gone(ByPath *by_path, Place place, ObjectId id)
{
    const uint64_t key[] = {place.folder, hash_bytes(place.name, 0)};
    *(ObjectId *)table_get_bounded(&by_path->gone, GONE_LIMIT, KEY_OF(key), NULL) = id;
}

/* Where the name cannot have been there from the start, the inference makes it by a repair. */
static ObjectId object_at(ByPath *by_path, Place place, Missing missing)
{
    ObjectId id = occupant(by_path, place);
    if (id)
        return id;
    id = last_occupant(by_path, place);
    if (id && missing == MISSING_IS_STALE && !live_tree_is_alive(&by_path->tree, id))
        return id;
    if (missing == MISSING_IS_ABSENT &&
        (id || !live_tree_object(&by_path->tree, place.folder)->is_initial))
        return NO_OBJECT;
    id = new_object(by_path);
    extract_entry(&by_path->extraction,
                  &(Entry){id, place.folder, place.name,
                           .type = missing == MISSING_IS_FOLDER ? TYPE_FOLDER : TYPE_UNKNOWN,
                           .mode = OPEN_FOLDER_MODE});
    return id;
}

/* Gives the last name of the path. If the path ends early, it is left with what was not reached. */
static Place walk(ByPath *by_path, ObjectId start, Bytes *path, Missing missing)
{
    Place place = {start};
    for (Bytes rest = *path, name; (name = next_name(&rest)).size > 0; *path = rest) {
        ObjectId folder = object_at(by_path, place, missing);
        if (!folder)
            return place;
        place = (Place){folder, name};
    }
    path->size = 0;
    return place;
}

bool by_path_declare(ByPath *by_path, Bytes path, Entry entry, Bytes link_to, Error *error)
{
    if (!check_path(path, error) || !check_path(link_to, error))
        return false;
    entry.is_link = link_to.data != NULL;
    if (entry.is_link) {
        entry.object = occupant(by_path, walk(by_path, NO_OBJECT, &link_to, MISSING_IS_FOLDER));
        entry.type = live_tree_object(&by_path->tree, entry.object)->attributes.type;
        if (!entry.object || entry.type == TYPE_FOLDER)
            return error_set(error, "expected the path of an earlier file to link to");
    }
    const Place place = walk(by_path, NO_OBJECT, &path, MISSING_IS_FOLDER);
    FileType above = live_tree_object(&by_path->tree, place.folder)->attributes.type;
    if (place.folder ? above != TYPE_FOLDER && above != TYPE_UNKNOWN : entry.type != TYPE_FOLDER)
        return error_set(error, "expected a folder at the top and on the way to a name");
    if (place.folder && occupant(by_path, place))
        return error_set(error, "expected a new name, but \"%s\" has been used already",
                         text_escape(place.name).text);
    entry.folder = place.folder;
    entry.name = place.name;
    if (!entry.is_link)
        entry.object = place.folder ? new_object(by_path) : TOP_OBJECT;
    extract_entry(&by_path->extraction, &entry);
    return true;
}

static bool is_removed(ByPath *by_path, ObjectId id)
{
    return id != NO_OBJECT && !live_tree_is_alive(&by_path->tree, id);
}

/* Takes the last name off the end of a path. */
static Bytes split_name(Bytes *path)
{
    Bytes last = {path->data, 0};
    for (Bytes rest = *path, name; (name = next_name(&rest)).size > 0;)
        last = name;
    path->size = (size_t)(last.data - path->data);
    return last;
}

static bool split_names(PathCall *call, Error *error)
{
    Record *record = &call->record;
    bool takes_name = record_has_name(&(Record){.op = record->op, .name = bytes_of("name")});
    bool splits = takes_name && !call->has_name;
    bool splits_other = record->op == OP_RENAME && !call->has_new_name;
    if (splits)
        record->name = split_name(&call->path);
    if (splits_other)
        record->new_name = split_name(&call->other_path);
    if (splits && record->name.size == 0 && record->op == OP_LOOKUP)
        record->name = bytes_of(".");
    if ((splits && record->name.size == 0) || (splits_other && record->new_name.size == 0))
        return error_set(error, "expected a path that ends in a name");
    if (record->name.size > NAME_LIMIT ||
        (record->op == OP_RENAME && record->new_name.size > NAME_LIMIT))
        return error_set(error, "expected a name of at most %d bytes", NAME_LIMIT);
    return check_path(call->path, error) && check_path(call->other_path, error);
}

static ObjectId find_object(ByPath *by_path, const Record *record, ObjectId start, Bytes path,
                            ObjectId given)
{
    if (!path.data || is_removed(by_path, given))
        return path.data ? given : NO_OBJECT;
    bool is_stale = record->status == NFSERR_STALE;
    const Place place =
        walk(by_path, start, &path, is_stale ? MISSING_IS_STALE : MISSING_IS_UNSEEN);
    return object_at(by_path, place,
                     is_stale || !record_has_name(record) ? MISSING_IS_STALE : MISSING_IS_UNSEEN);
}

/* A client gets no handle for a path that leads nowhere: all that it sends is a failing LOOKUP. */
static bool ends_in_lookup(ByPath *by_path, PathCall *call)
{
    Record *record = &call->record;
    if (record->status != NFSERR_NOENT || !call->path.data || is_removed(by_path, record->object))
        return false;
    Bytes rest = call->path;
    const Place place = walk(by_path, call->start, &rest, MISSING_IS_ABSENT);
    if (rest.size == 0 && (record_has_name(record) ? object_at(by_path, place, MISSING_IS_ABSENT)
                                                   : occupant(by_path, place)))
        return false;
    *record = (Record){record->time,           record->latency,        OP_LOOKUP,
                       record->version,        .status = NFSERR_NOENT, .who = record->who,
                       .object = place.folder, .name = place.name};
    return true;
}

/* The inference removes a name that a call does not find, by a repair. */
static void follow_absence(ByPath *by_path, const Record *record)
{
    LiveName *name = live_tree_find(&by_path->tree, record->object, record->name);
    if (name && record->status == NFSERR_NOENT && !record_creates(record) &&
        !is_removed(by_path, record->other))
        live_tree_drop(&by_path->tree, name);
}

/* The inference tells names apart by their bytes, so it gets the spelling that the tree has. */
static ObjectId take_spelling(const ByPath *by_path, ObjectId folder, Bytes *text)
{
    const LiveName *name = live_tree_find(&by_path->tree, folder, *text);
    if (name)
        *text = name->text;
    return name ? name->object : NO_OBJECT;
}

/* A file may take its own name in another case. */
static ObjectId find_replaced(const ByPath *by_path, Record *record)
{
    Bytes spelling = record->new_name;
    ObjectId replaced = take_spelling(by_path, record->other, &spelling);
    if (record->other == record->object && bytes_equal(spelling, record->name) &&
        !bytes_equal(spelling, record->new_name))
        return NO_OBJECT;
    record->new_name = spelling;
    return replaced;
}

static bool find_subject(ByPath *by_path, Record *record, Error *error)
{
    follow_absence(by_path, record);
    record->subject = take_spelling(by_path, record->object, &record->name);
    bool moves = record->op == OP_RENAME;
    if (record->status != NFS_OK || (record->flags & RECORD_UNDECODED))
        return true;
    if (record_creates(record) && (record->flags & RECORD_UNEXPLAINED)) {
        record->subject = NO_OBJECT; /* it met what is no file, and made nothing */
        return true;
    }
    if (!name_is_plain(record->name) || (moves && !name_is_plain(record->new_name)))
        return !record_modifies(record) ||
               error_set(error, "expected a plain name, or the status with which the call fails");
    if (!record_creates(record))
        record->subject =
            object_at(by_path, (Place){record->object, record->name}, MISSING_IS_UNSEEN);
    else if (!record->subject || !record_may_reopen(record))
        record->subject = new_object(by_path);
    if (moves && (record->other == record->subject ||
                  live_tree_is_below(&by_path->tree, record->other, record->subject)))
        return error_set(error, "expected the status inval for a move of a folder into itself");
    if (moves)
        record->replaced = find_replaced(by_path, record);
    if (moves || record->op == OP_REMOVE || record->op == OP_RMDIR)
        note_gone(by_path, (Place){record->object, record->name}, record->subject);
    return true;
}

static bool find_objects(ByPath *by_path, PathCall *call, Error *error)
{
    Record *record = &call->record;
    record->replaced = NO_OBJECT;
    if (!by_path->extraction.source || !ends_in_lookup(by_path, call)) {
        record->object = find_object(by_path, record, call->start, call->path, record->object);
        bool links = record->op == OP_LINK;
        ObjectId second = find_object(by_path, record, call->other_start, call->other_path,
                                      links ? record->subject : record->other);
        record->subject = links ? second : NO_OBJECT;
        record->other = links ? NO_OBJECT : second;
    }
    if (record->op == OP_LINK && record->status == NFS_OK && record->subject &&
        (record->subject == TOP_OBJECT ||
         live_tree_object(&by_path->tree, record->subject)->children > 0))
        return error_set(error, "expected the status with which a link to a folder fails");
    return !record->object || !record_has_name(record) || record->op == OP_LINK ||
           find_subject(by_path, record, error);
}

static void number_states(ByPath *by_path, Record *record)
{
    Compound *compound = &record->compound;
    const uint32_t key[] = {by_path->extraction.client,
                            record_has_name(record) ? record->subject : record->object};
    bool gains = record->op == OP_OPEN || op_concerns_locks(record->op);
    ClientStates *states = gains ? table_get(&by_path->states, KEY_OF(key), NULL)
                                 : table_find(&by_path->states, KEY_OF(key));
    if (record->op == OP_OPEN && record->status == NFS_OK) {
        states->open = compound->state2 = states->open ? states->open : ++by_path->last_state;
        compound->owner = compound->owner ? compound->owner : key[0] + 1;
    } else if (op_concerns_locks(record->op)) {
        states->lock = compound->state = states->lock ? states->lock : ++by_path->last_state;
    } else if (record->op == OP_CLOSE || record->op == OP_OPEN_DOWNGRADE) {
        compound->state = states && states->open ? states->open : ++by_path->last_state;
    } else if (states && (op_reads(record->op) || op_writes(record->op))) {
        compound->state = states->open;
    }
    if (states && record->op == OP_CLOSE)
        states->open = 0;
}

bool by_path_add(ByPath *by_path, PathCall *call, Error *error)
{
    Record *record = &call->record;
    Extraction *extraction = &by_path->extraction;
    if (!split_names(call, error) || !find_objects(by_path, call, error))
        return false;
    extraction->client = history_client(extraction->history, &call->client);
    if (!call->has_done)
        live_tree_expect_transfer(&by_path->tree, record);
    if (!call->has_states)
        number_states(by_path, record);
    extract_record(extraction, record, extraction->started && (record->flags & RECORD_CHAINED));
    return true;
}

/* ---- For a capture ---- */

/* It is long enough for the inference to know it at each address of a server. */
typedef struct PathHandle {
    char mark[8];
    ObjectId object;
    uint32_t generation;
} PathHandle;

/* Gives the entries of a listing their handles and their known spellings. */
typedef struct NamedListing {
    ByPath *by_path;
    ObjectId folder;
    Listing captured;
    PathHandle handle;
} NamedListing;

LiveObject *by_path_object(ByPath *by_path, ObjectId id)
{
    return live_tree_object(&by_path->tree, id);
}

static Bytes handle_of(ByPath *by_path, ObjectId id, PathHandle *room)
{
    *room = (PathHandle){"by path", id, by_path_object(by_path, id)->generation};
    return id == NO_OBJECT ? (Bytes){0} : KEY_OF(*room);
}

static void note_type(ByPath *by_path, ObjectId id, const Attributes *seen)
{
    if (id && (seen->known & HAS_TYPE))
        by_path_object(by_path, id)->attributes.type = seen->type;
}

ObjectId by_path_add_folder(ByPath *by_path, uint32_t server, Bytes mounted_path)
{
    ObjectId id = new_object(by_path);
    by_path_object(by_path, id)->attributes.type = TYPE_FOLDER;
    by_path_object(by_path, id)->holds = 1;
    if (mounted_path.size > 0)
        history_mount(by_path->extraction.history, server, mounted_path,
                      handle_of(by_path, id, &(PathHandle){0}));
    return id;
}

ObjectId by_path_reach(ByPath *by_path, ObjectId start, Bytes *path)
{
    for (Bytes rest = *path, name; (name = next_name(&rest)).size > 0;) {
        ObjectId found = occupant(by_path, (Place){start, name});
        if (!found) {
            *path = (Bytes){name.data, name.size + rest.size};
            return start;
        }
        start = found;
    }
    path->size = 0;
    return start;
}

static bool next_named(Listing *listing, ListedName *entry)
{
    NamedListing *named = listing->context;
    ByPath *by_path = named->by_path;
    do {
        if (!listing_next(&named->captured, entry))
            return false;
    } while (!name_is_plain(entry->name));
    ObjectId id = take_spelling(by_path, named->folder, &entry->name);
    id = id ? id : object_at(by_path, (Place){named->folder, entry->name}, MISSING_IS_UNSEEN);
    note_type(by_path, id, &entry->attributes);
    entry->handle = handle_of(by_path, id, &named->handle);
    if (by_path_object(by_path, id)->holds > 0) /* a listing may lag behind a file that is open */
        entry->attributes.known &= ~(uint32_t)(HAS_SIZE | HAS_USED);
    return true;
}

static void tell(ByPath *by_path, Record record, Exchange exchange)
{
    PathHandle handles[3];
    const WireArguments wire = {
        handle_of(by_path, record.object, &handles[0]),
        handle_of(by_path, record.op == OP_LINK ? record.subject : record.other, &handles[1])};
    Reply reply;
    NamedListing named = {by_path, record.object};
    if (exchange.reply) {
        reply = *exchange.reply;
        exchange.reply = &reply;
        named.captured = reply.listing;
        reply.listing = (Listing){.next = next_named, .context = &named};
        note_type(by_path, record.object, &reply.object);
        note_type(by_path, record.subject, &reply.subject);
    }
    bool finds = record.op == OP_LOOKUP || record.op == OP_OPEN || record_creates(&record);
    if (exchange.reply && finds && reply.status == NFS_OK)
        reply.handle = handle_of(by_path, record.subject, &handles[2]);
    record.object = record.subject = record.other = record.replaced = NO_OBJECT;
    exchange.record = &record;
    exchange.wire = &wire;
    history_add(by_path->extraction.history, &exchange);
}

/* Shows the inference which object has the name. */
static void reveal(ByPath *by_path, Record lookup, Exchange exchange, Attributes seen)
{
    lookup.op = OP_LOOKUP;
    exchange.reply = &(Reply){.subject = seen};
    exchange.evidence_only = true;
    tell(by_path, lookup, exchange);
}

bool by_path_add_captured(ByPath *by_path, PathCall *call, const Exchange *captured)
{
    static const Attributes folder = {HAS_TYPE | HAS_MODE, TYPE_FOLDER, OPEN_FOLDER_MODE};
    Record *record = &call->record;
    Error error;
    by_path->extraction.declared.count = 0;
    if (!split_names(call, &error) || !find_objects(by_path, call, &error))
        return false;
    ARRAY_EACH(name, &by_path->extraction.declared)
        if ((*name)->object != record->subject)
            reveal(by_path,
                   (Record){record->time, record->latency, .object = (*name)->folder,
                            .name = (*name)->text, .subject = (*name)->object},
                   *captured, folder);
    live_tree_play(&by_path->tree, record);
    by_path->changes += record->op == OP_RENAME || record->op == OP_LINK;
    tell(by_path, *record, *captured);
    if (!captured->reply && record_creates(record) && record->status == NFS_OK)
        reveal(by_path,
               (Record){record->time, .object = record->object, .name = record->name,
                        .subject = record->subject},
               *captured, (Attributes){HAS_TYPE, record_created_type(record)});
    return true;
}

void by_path_checkpoint(ByPath *by_path, Checkpoint *checkpoint)
{
    CHECKPOINT(checkpoint, 4, by_path->generation);
    by_path->last_object = (ObjectId)checkpoint_count(checkpoint, by_path->last_object);
    live_tree_checkpoint(&by_path->tree, by_path->last_object, checkpoint);
    if (!checkpoint->loading)
        return;
    by_path->generation++;
    by_path->changes = by_path->free_numbers.count = 0;
    for (ObjectId id = by_path->last_object; id > TOP_OBJECT; id--) {
        const LiveObject *object = by_path_object(by_path, id);
        if (!object->names && object->children == 0 && object->holds == 0)
            ARRAY_PUSH(&by_path->free_numbers, id);
    }
}

/* A checkpoint holds only what lives, so saving and loading one drops the rest. */
void by_path_sweep_if_due(ByPath *by_path)
{
    if (by_path->changes < MAX(LEAST_BETWEEN_SWEEPS, by_path->last_object / 2))
        return;
    Checkpoint out = {0};
    by_path_checkpoint(by_path, &out);
    bool ignores_case = by_path->tree.ignores_case;
    live_tree_free(&by_path->tree);
    live_tree_init(&by_path->tree);
    by_path->tree.ignores_case = ignores_case;
    by_path_checkpoint(
        by_path,
        &(Checkpoint){.loading = true, .in = {out.saved.items, out.saved.items + out.saved.count}});
    ARRAY_FREE(&out.saved);
    ARRAY_FREE(&out.group_out);
}
