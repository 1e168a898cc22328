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

static Attributes attributes_of(Retelling *retelling, ObjectId id)
{
    return id == NO_OBJECT ? (Attributes){0} : scene_object(retelling->scene, id)->attributes;
}

/* Exchanges that share a number stay together and in order, so evidence takes that of its call. */
static void next_sequence(Retelling *retelling)
{
    history_settle(retelling->history, ++retelling->sequence);
}

/* Gives the reply what a server would say of the record's objects now, and adds the two. */
static void tell(Retelling *retelling, Record record, Reply *reply, bool evidence_only)
{
    NumberHandle handles[3];
    const WireArguments wire = {
        .object = handle_of(&handles[0], record.object),
        .other = handle_of(&handles[1], record.op == OP_LINK ? record.subject : record.other),
    };
    if (reply) {
        reply->object = attributes_of(retelling, record.object);
        reply->other = attributes_of(retelling, record.other);
    }
    bool returns_subject =
        record.op != OP_REMOVE && record.op != OP_RMDIR && record.op != OP_RENAME;
    if (reply && reply->status == NFS_OK && returns_subject) {
        reply->handle = handle_of(&handles[2], record.subject);
        reply->subject = attributes_of(retelling, record.subject);
    }
    if (reply && record.op == OP_READLINK)
        reply->data = scene_object(retelling->scene, record.object)->target;
    record.time = retelling->time;
    history_add(retelling->history, &(Exchange){retelling->sequence, retelling->client, 0, &record,
                                                &wire, reply, evidence_only});
}

static void give_evidence(Retelling *retelling, Record record)
{
    tell(retelling, record, &(Reply){.status = record.status}, true);
}

static void reveal_object(Retelling *retelling, ObjectId id, int depth);

static void reveal_name(Retelling *retelling, SceneName *name, int depth)
{
    bool is_new = !scene_object(retelling->scene, name->object)->revealed;
    scene_reveal(retelling->scene, name);
    reveal_object(retelling, name->folder, depth + 1);
    give_evidence(retelling, (Record){.op = OP_LOOKUP,
                                      .object = name->folder,
                                      .name = name->text,
                                      .subject = name->object});
    if (is_new && attributes_of(retelling, name->object).type == TYPE_SYMLINK)
        give_evidence(retelling, (Record){.op = OP_READLINK, .object = name->object});
}

static void reveal_object(Retelling *retelling, ObjectId id, int depth)
{
    SceneObject *object = scene_object(retelling->scene, id);
    if (!object->revealed && object->names && depth < TREE_DEPTH_LIMIT)
        reveal_name(retelling, object->names, depth);
}

static void reveal_children(Retelling *retelling, ObjectId folder)
{
    for (SceneObject *object = scene_object(retelling->scene, folder); object->hidden_children;) {
        reveal_name(retelling, object->hidden_children, 0);
        next_sequence(retelling);
    }
}

/* A free name needs no evidence, unless the history has to predict the outcome from it. */
static void reveal_place(Retelling *retelling, const Record *record, ObjectId folder, Bytes text)
{
    SceneName *name = scene_find(retelling->scene, folder, text);
    bool predicted = record->flags & RECORD_UNANSWERED;
    if (name && (name->hidden || predicted))
        reveal_name(retelling, name, 0);
    else if (!name && predicted && name_is_plain(text))
        give_evidence(
            retelling,
            (Record){.op = OP_LOOKUP, .object = folder, .name = text, .status = NFSERR_NOENT});
}

static void reveal_what_is_used(Retelling *retelling, const Record *record)
{
    /* What a folder holds decides the cost of listing it, and whether it can go. */
    if (op_lists(record->op))
        reveal_children(retelling, record->object);
    if (record->status == NFSERR_NOTEMPTY)
        reveal_children(retelling, record->op == OP_RENAME ? record->replaced : record->subject);
    reveal_object(retelling, record->object, 0);
    reveal_object(retelling, record->other, 0);
    if (record->op == OP_LINK)
        reveal_object(retelling, record->subject, 0);
    if (record_has_name(record))
        reveal_place(retelling, record, record->object, record->name);
    if (record->op == OP_RENAME)
        reveal_place(retelling, record, record->other, record->name2);
}

/* The history has seen the name come. It has yet to see a handle if the reply was lost. */
static void note_new_name(Scene *scene, const Record *record)
{
    bool moves = record->op == OP_RENAME;
    if (!(moves || record->op == OP_LINK || record_creates(record)) || record->status != NFS_OK ||
        (record->flags & RECORD_UNANSWERED))
        return;
    SceneName *name = scene_find(scene, moves ? record->other : record->object,
                                 moves ? record->name2 : record->name);
    if (name)
        scene_reveal(scene, name);
}

static void start(Retelling *retelling)
{
    NumberHandle top;
    ARRAY_EACH(server, &retelling->source->servers)
        history_server(retelling->history, server);
    history_mount(retelling->history, 0, bytes_of(retelling->source->export),
                  handle_of(&top, TOP_OBJECT));
    give_evidence(retelling, (Record){.op = OP_GETATTR, .object = TOP_OBJECT});
    retelling->started = true;
}

void retell_record(Retelling *retelling, const Record *record, bool chained)
{
    const Summary *source = retelling->source;
    if (record->client < source->clients.count)
        retelling->client =
            history_client(retelling->history, &source->clients.items[record->client]);
    retelling->time = source->start + record->time;
    if (!retelling->started)
        start(retelling);
    if (!chained)
        next_sequence(retelling);
    reveal_what_is_used(retelling, record);

    Reply reply = {
        .status = record->status,
        .eof = record->flags & RECORD_EOF,
        .count = record->done,
        .object_before = attributes_of(retelling, record->object),
    };
    scene_play(retelling->scene, record);
    note_new_name(retelling->scene, record);
    Record call = *record;
    call.flags &= chained ? UINT32_MAX : ~(uint32_t)RECORD_CHAINED;
    tell(retelling, call, record->flags & RECORD_UNANSWERED ? NULL : &reply, false);
}
