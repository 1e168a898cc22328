/* Writes a trace as a script. A line leaves out what the reader would take for granted. */
#include <inttypes.h>

#include "base/interrupt.h"
#include "base/text.h"
#include "fsimage/tree.h"
#include "preprocess/readers/script/script.h"
#include "preprocess/select/live_tree.h"
#include "traceformat/record_text.h"

typedef struct ScriptWriter {
    FILE *out;
    Trace *trace;
    LiveTree tree;
    Sparse numbers; /* in the script, of objects that may be used when no path leads to them */
    uint32_t last_number;
    ARRAY(Bytes) names;
    ARRAY(uint8_t) path;
    ARRAY(char) safe;
    Nanos time;
} ScriptWriter;

static void print_bytes(ScriptWriter *writer, const char *label, Bytes bytes)
{
    ARRAY_RESERVE(&writer->safe, 4 * bytes.size + 4);
    text_escape_into(writer->safe.items, 4 * bytes.size + 4, bytes);
    const char *safe = writer->safe.items;
    bool is_bare = bytes.size > 0 && !strpbrk(safe, " \"'\\#=") && !strstr(safe, "\xc2\xa0");
    if (is_bare)
        fprintf(writer->out, " %s%s", label, safe);
    else
        text_print_quoted(writer->out, label, safe);
}

/* The path of the object, or its last one, with the name behind it if that is not empty. */
static void print_path(ScriptWriter *writer, const char *label, ObjectId id, Bytes last)
{
    writer->names.count = writer->path.count = 0;
    if (id && last.size > 0)
        ARRAY_PUSH(&writer->names, last);
    if (id && last.size == 0 && !live_tree_object(&writer->tree, id)->latest)
        ARRAY_PUSH(&writer->names, last);
    for (const LiveObject *object; (object = live_tree_object(&writer->tree, id))->latest &&
                                   writer->names.count < TREE_DEPTH_LIMIT;) {
        const LiveName *name = object->names ? object->names : object->latest;
        ARRAY_PUSH(&writer->names, name->text);
        id = name->folder;
    }
    while (writer->names.count > 0) {
        const Bytes name = writer->names.items[--writer->names.count];
        ARRAY_PUSH(&writer->path, '/');
        for (size_t i = 0; i < name.size; i++)
            ARRAY_PUSH(&writer->path, name.data[i]);
    }
    print_bytes(writer, label, (Bytes){writer->path.items, writer->path.count});
}

static void print_seconds(FILE *out, const char *label, Nanos time)
{
    fprintf(out, " %s=%" PRId64 ".%06" PRId64, label, time / SECOND, time % SECOND / MICROSECOND);
}

static void write_origin(ScriptWriter *writer)
{
    const Summary *summary = &writer->trace->summary;
    fprintf(writer->out, SCRIPT_HEADING " %d\n", SCRIPT_VERSION);
    if (summary->start > 0 || summary->export[0]) {
        fprintf(writer->out, "trace start=%" PRId64 ".%09" PRId64, summary->start / SECOND,
                summary->start % SECOND);
        if (summary->export[0])
            print_bytes(writer, "export=", bytes_of(summary->export));
        fputc('\n', writer->out);
    }
    ARRAY_EACH(server, &summary->servers) {
        if (strcmp(server->text, SCRIPT_SERVER) == 0)
            continue;
        fputs("trace", writer->out);
        print_bytes(writer, "server=", bytes_of(server->text));
        fputc('\n', writer->out);
    }
}

static void write_entry(ScriptWriter *writer, const Entry *entry)
{
    FILE *out = writer->out;
    if (!entry->folder && entry->mode == 0777 &&
        (entry->uid | entry->gid | entry->padding_files | entry->padding_folders) == 0)
        return;
    fprintf(out, "initial %s", file_type_name(entry->type));
    print_path(writer, "", entry->folder ? entry->folder : TOP_OBJECT, entry->name);
    if (entry->is_link) {
        print_path(writer, "from=", entry->object, (Bytes){0});
    } else {
        entry_print_attributes(out, entry);
        text_print_number(out, "padding_name_size", entry->padding_name_size,
                          entry->padding_name_size);
        if (entry->type == TYPE_SYMLINK)
            print_bytes(writer, "target=", entry->target);
        fputs(entry->size_unseen ? " size_unseen" : "", out);
    }
    fputc('\n', out);
}

static bool write_image(ScriptWriter *writer, Error *error)
{
    EntrySource *map = writer->trace->load.open_map(&writer->trace->load, 0, error);
    if (!map)
        return false;
    Next next;
    for (Entry entry;
         (next = map->next(map, &entry, error)) == NEXT_ITEM && entry.born == FROM_THE_START;)
        write_entry(writer, &entry);
    map->close(map);
    return next != NEXT_FAILED;
}

/* A name that no path can hold gets a field of its own. */
static void print_place(ScriptWriter *writer, const char *label, const char *name_label,
                        ObjectId folder, Bytes name)
{
    bool is_apart = !folder || !name_is_plain(name);
    print_path(writer, label, folder, is_apart ? (Bytes){0} : name);
    if (is_apart)
        print_bytes(writer, name_label, name);
}

static void print_paths(ScriptWriter *writer, const Record *record)
{
    Op op = record->op;
    if (record_has_name(record))
        print_place(writer, "", "name=", record->object, record->name);
    else
        print_path(writer, "", record->object, (Bytes){0});
    const StatusName status = status_name(record->status);
    if (strchr(status.text, ' '))
        text_print_number(writer->out, "status", record->status, true);
    else if (record->status != NFS_OK)
        fprintf(writer->out, " %s", status.text);
    if (op == OP_RENAME)
        print_place(writer, "to=", "to_name=", record->other, record->new_name);
    else if (op == OP_LINK || op == OP_COPY || op == OP_CLONE)
        print_path(writer, "from=", op == OP_LINK ? record->subject : record->other, (Bytes){0});
    else if (op == OP_SYMLINK || (op >= OP_GETXATTR && op != OP_LISTXATTRS) || record->name2.size)
        print_bytes(writer, op == OP_SYMLINK ? "target=" : "key=", record->name2);
    if ((op == OP_OPEN || op == OP_SECINFO) && record->name.size == 0)
        fputs(" by_handle", writer->out);
}

static void print_number_of(ScriptWriter *writer, const char *label, ObjectId id, bool may_remove)
{
    const uint32_t *number = sparse_at(&writer->numbers, id);
    text_print_number(writer->out, label, *number,
                      *number && (may_remove || !live_tree_is_alive(&writer->tree, id)));
}

/* A removed object has no path, so the call that removes it gives it a number. */
static void print_numbers(ScriptWriter *writer, const Record *record)
{
    bool removes = record->op >= OP_REMOVE && record->op <= OP_RENAME && record->status == NFS_OK;
    print_number_of(writer, "object", record->object, false);
    print_number_of(writer, "other", record->other, false);
    if (record->op == OP_LINK || (removes && record->op != OP_RENAME))
        print_number_of(writer, "subject", record->subject, removes);
    else if (removes)
        print_number_of(writer, "replaced", record->replaced, true);
}

/* record_print_arguments leaves out zeros, and the reader would put its defaults there. */
static void print_zeros(FILE *out, const Record *record)
{
    const Record usual = script_defaults(record->op);
    const Compound *compound = &record->compound;
    bool has_usual_mode = record_creates(record) && record_created_type(record) == TYPE_FILE
                              ? record->create_mode != CREATE_EXCLUSIVE
                              : usual.set.which != 0;
    bool transfers = op_reads(record->op) || record->op == OP_WRITE || record->op == OP_COPY;
    fputs(has_usual_mode && !(record->set.which & SET_MODE) ? " mode=none" : "", out);
    fputs(usual.how && !record->how && record->op != OP_MKNOD ? " how=0" : "", out);
    fputs(usual.length && !record->length ? " length=0" : "", out);
    fputs(transfers && record->status == NFS_OK && !record->done ? " done=0" : "", out);
    fputs(op_changes_state(record->op) && !compound->state && !compound->state2 ? " state=0" : "",
          out);
}

static void print_compound(FILE *out, const Record *record)
{
    const Compound *compound = &record->compound;
    const uint32_t *bitmap = compound->attributes;
    text_print_number(out, "state_owner", compound->owner, compound->owner);
    text_print_number(out, "share", compound->share,
                      compound->share != script_defaults(record->op).compound.share);
    if (record->version != VERSION_ANY)
        fprintf(out, " version=%s", version_name(record->version));
    if (compound->companions)
        fprintf(out, " companions=%#x", compound->companions);
    if (bitmap[0] | bitmap[1] | bitmap[2])
        fprintf(out, " attributes=%x,%x,%x", bitmap[0], bitmap[1], bitmap[2]);
}

static void print_caller(ScriptWriter *writer, const Record *record)
{
    FILE *out = writer->out;
    const HostList *clients = &writer->trace->summary.clients;
    const Credential *who = record->who;
    if (clients->count > 0 && strcmp(clients->items[record->client].text, SCRIPT_CLIENT) != 0)
        print_bytes(writer, "client=", bytes_of(clients->items[record->client].text));
    if (who)
        fprintf(out, " uid=%u gid=%u", who->uid, who->gid);
    for (uint32_t i = 0; who && i < who->group_count; i++)
        fprintf(out, "%s%u", i ? "," : " groups=", who->groups[i]);
    if (record->time > 0 || writer->time > 0)
        print_seconds(out, "at", record->time);
    writer->time = record->time;
    text_print_number(out, "latency_us", (uint64_t)(record->latency / MICROSECOND),
                      record->latency);
}

static void write_record(ScriptWriter *writer, const Record *record)
{
    FILE *out = writer->out;
    fputs(op_name(record->op), out);
    print_paths(writer, record);
    print_numbers(writer, record);
    record_print_arguments(out, record, true);
    print_zeros(out, record);
    print_compound(out, record);
    print_caller(writer, record);
    record_print_flags(out, record->flags);
    fputc('\n', out);
    live_tree_play(&writer->tree, record);
}

static void give_numbers(ScriptWriter *writer, const Record *record)
{
    const ObjectId used[] = {record->object,
                             record->op == OP_LINK ? record->subject : record->other};
    if (!(record->flags & RECORD_MAYBE_STALE) && !status_is_circumstantial(record->status))
        return;
    for (size_t i = 0; i < COUNT_OF(used); i++) {
        uint32_t *number = sparse_at(&writer->numbers, used[i]);
        if (used[i] && *number == 0)
            *number = ++writer->last_number;
    }
}

static bool each_record(ScriptWriter *writer, void (*take)(ScriptWriter *, const Record *),
                        Error *error)
{
    Source *records = writer->trace->load.open_records(&writer->trace->load, 0, error);
    if (!records)
        return false;
    unsigned interrupts = interrupt_count(); /* one is how a search for a smaller trace ends */
    Next next = NEXT_ITEM;
    for (Record record; !ferror(writer->out) && interrupt_count() == interrupts &&
                        (next = records->next(records, &record, error)) == NEXT_ITEM;)
        take(writer, &record);
    records->close(records);
    return next != NEXT_FAILED &&
           (interrupt_count() == interrupts || error_set(error, "interrupted"));
}

bool script_write(Trace *trace, FILE *out, Error *error)
{
    ScriptWriter writer = {out, trace, .numbers = SPARSE_OF(uint32_t)};
    write_origin(&writer);
    bool written = live_tree_load(&writer.tree, &trace->load, error) &&
                   write_image(&writer, error) && each_record(&writer, give_numbers, error) &&
                   each_record(&writer, write_record, error);
    live_tree_free(&writer.tree);
    sparse_free(&writer.numbers);
    ARRAY_FREE(&writer.names);
    ARRAY_FREE(&writer.path);
    ARRAY_FREE(&writer.safe);
    return written;
}
