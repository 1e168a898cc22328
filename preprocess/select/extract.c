#include "preprocess/select/extract.h"

#include "fsimage/tree.h"

/* An object's handle is its number. */
typedef struct NumberHandle {
    uint64_t object;
    uint64_t padding; /* the history is quicker with a handle long enough to be unique */
} NumberHandle;

static Bytes handle_of(NumberHandle *handle, ObjectId id)
{
    *handle = (NumberHandle){.object = id};
    return id == NO_OBJECT ? (Bytes){0} : KEY_OF(*handle);
}

static Attributes attributes_of(Extraction *extraction, ObjectId id)
{
    if (id == NO_OBJECT)
        return (Attributes){0};
    const LiveObject *object = live_tree_object(extraction->live_tree, id);
    Attributes attributes = object->attributes;
    if (object->size_unseen && attributes.size == 0)
        attributes.known &= ~(uint32_t)HAS_SIZE;
    bool is_live_folder =
        attributes.type == TYPE_FOLDER && (attributes.links > 0 || id == TOP_OBJECT);
    if (is_live_folder && id != extraction->padded) {
        attributes.known &= ~(uint32_t)(HAS_SIZE | HAS_LINKS);
    } else if (is_live_folder) {
        attributes.known |= HAS_NAME_COUNT;
        attributes.size = object->children;
        attributes.links = 2 + object->subfolders;
    }
    return attributes;
}

/* Exchanges that share a number stay together and in order, so evidence takes that of its call. */
static void next_sequence(Extraction *extraction)
{
    history_settle(extraction->history, ++extraction->sequence);
}

/* Gives the reply what a server would say of the record's objects now, and adds the two. */
static void tell(Extraction *extraction, Record record, Reply *reply, bool evidence_only)
{
    NumberHandle handles[3];
    const WireArguments wire = {
        .object = handle_of(&handles[0], record.object),
        .other = handle_of(&handles[1], record.op == OP_LINK ? record.subject : record.other),
    };
    if (reply) {
        reply->object = attributes_of(extraction, record.object);
        reply->other = attributes_of(extraction, record.other);
    }
    bool returns_subject =
        record.op != OP_REMOVE && record.op != OP_RMDIR && record.op != OP_RENAME;
    if (reply && reply->status == NFS_OK && returns_subject) {
        reply->handle = handle_of(&handles[2], record.subject);
        reply->subject = attributes_of(extraction, record.subject);
    }
    if (reply && record.op == OP_READLINK)
        reply->data = live_tree_object(extraction->live_tree, record.object)->target;
    record.time = extraction->time;
    history_add(extraction->history, &(Exchange){extraction->sequence, extraction->client, 0,
                                                 &record, &wire, reply, evidence_only});
}

static void give_evidence(Extraction *extraction, Record record)
{
    tell(extraction, record, &(Reply){.status = record.status}, true);
}

static void reveal_object(Extraction *extraction, ObjectId id, int depth);

static void reveal_name(Extraction *extraction, LiveName *name, int depth)
{
    bool is_new = !live_tree_object(extraction->live_tree, name->object)->revealed;
    live_tree_reveal(extraction->live_tree, name);
    reveal_object(extraction, name->folder, depth + 1);
    give_evidence(extraction, (Record){.op = OP_LOOKUP,
                                       .object = name->folder,
                                       .name = name->text,
                                       .subject = name->object});
    if (is_new && attributes_of(extraction, name->object).type == TYPE_SYMLINK)
        give_evidence(extraction, (Record){.op = OP_READLINK, .object = name->object});
}

static void reveal_object(Extraction *extraction, ObjectId id, int depth)
{
    LiveObject *object = live_tree_object(extraction->live_tree, id);
    if (!object->revealed && object->names && depth < TREE_DEPTH_LIMIT)
        reveal_name(extraction, object->names, depth);
}

static void reveal_children(Extraction *extraction, ObjectId folder)
{
    for (LiveObject *object = live_tree_object(extraction->live_tree, folder);
         object->hidden_children;) {
        reveal_name(extraction, object->hidden_children, 0);
        next_sequence(extraction);
    }
}

/* A free name needs no evidence, unless the history has to predict the outcome from it. */
static void reveal_place(Extraction *extraction, const Record *record, ObjectId folder, Bytes text)
{
    LiveName *name = live_tree_find(extraction->live_tree, folder, text);
    bool predicted = record->flags & RECORD_UNANSWERED;
    if (name && (name->hidden || predicted))
        reveal_name(extraction, name, 0);
    else if (!name && predicted && name_is_plain(text))
        give_evidence(
            extraction,
            (Record){.op = OP_LOOKUP, .object = folder, .name = text, .status = NFSERR_NOENT});
}

static void reveal_what_is_used(Extraction *extraction, const Record *record)
{
    /* What a folder holds decides the cost of listing it, and whether it can go. */
    if (op_lists(record->op))
        reveal_children(extraction, record->object);
    if (record->status == NFSERR_NOTEMPTY)
        reveal_children(extraction, record->op == OP_RENAME ? record->replaced : record->subject);
    reveal_object(extraction, record->object, 0);
    reveal_object(extraction, record->other, 0);
    if (record->op == OP_LINK)
        reveal_object(extraction, record->subject, 0);
    if (record_has_name(record))
        reveal_place(extraction, record, record->object, record->name);
    if (record->op == OP_RENAME)
        reveal_place(extraction, record, record->other, record->new_name);
}

/* The history has seen the name come. It has yet to see a handle if the reply was lost. */
static void note_new_name(LiveTree *live_tree, const Record *record)
{
    bool moves = record->op == OP_RENAME;
    if (!(moves || record->op == OP_LINK || record_creates(record)) || record->status != NFS_OK ||
        (record->flags & RECORD_UNANSWERED))
        return;
    LiveName *name = live_tree_find(live_tree, moves ? record->other : record->object,
                                    moves ? record->new_name : record->name);
    if (name)
        live_tree_reveal(live_tree, name);
}

static void start(Extraction *extraction)
{
    NumberHandle top;
    ARRAY_EACH(server, &extraction->source->servers)
        history_server(extraction->history, server);
    history_mount(extraction->history, 0, bytes_of(extraction->source->export),
                  handle_of(&top, TOP_OBJECT));
    give_evidence(extraction, (Record){.op = OP_GETATTR, .object = TOP_OBJECT});
    extraction->started = true;
}

void extract_entry(Extraction *extraction, const Entry *entry)
{
    LiveName *name = live_tree_add(extraction->live_tree, entry);
    if (name)
        ARRAY_PUSH(&extraction->declared, name);
    if (entry->type != TYPE_UNKNOWN)
        history_declare(extraction->history, entry);
}

/* Not as each comes, since a file's link count must include its later names. */
static void reveal_declared(Extraction *extraction, bool chained)
{
    ARRAY_EACH(name, &extraction->declared) {
        if (!chained)
            next_sequence(extraction);
        reveal_name(extraction, *name, 0);
    }
    extraction->declared.count = 0;
}

/* The inference inserts this repair by itself, after an exclusive create that is sent as root. */
static bool is_handing_over(Extraction *extraction, const Record *record)
{
    bool hands_over = record->op == OP_SETATTR && (record->flags & RECORD_REPAIR) &&
                      record->object == extraction->made_by_root;
    bool is_exclusive = record_creates(record) && record_created_type(record) == TYPE_FILE &&
                        record->create_mode >= CREATE_EXCLUSIVE && record->status == NFS_OK;
    extraction->made_by_root =
        is_exclusive && (record->flags & RECORD_PRIVILEGED) ? record->subject : NO_OBJECT;
    return hands_over;
}

void extract_record(Extraction *extraction, const Record *record, bool chained)
{
    const Summary *source = extraction->source;
    if (record->client < source->clients.count)
        extraction->client =
            history_client(extraction->history, &source->clients.items[record->client]);
    if (!extraction->started) {
        extraction->time = source->start + (extraction->starts_at_zero ? 0 : record->time);
        start(extraction);
    }
    extraction->time = source->start + record->time;
    reveal_declared(extraction, chained);
    if (!chained)
        next_sequence(extraction);
    reveal_what_is_used(extraction, record);

    Reply reply = {
        .status = record->status,
        .eof = record->flags & RECORD_EOF,
        .count = record->done,
        .object_before = attributes_of(extraction, record->object),
    };
    live_tree_play(extraction->live_tree, record);
    note_new_name(extraction->live_tree, record);
    Record call = *record;
    call.flags &= chained ? UINT32_MAX : ~(uint32_t)RECORD_CHAINED;
    if (!is_handing_over(extraction, record))
        tell(extraction, call, record->flags & RECORD_UNANSWERED ? NULL : &reply, false);
}
