#include "traceformat/record_text.h"

#include <inttypes.h>

#include "base/text.h"

static void print_quoted(FILE *out, const char *label, const char *safe)
{
    fprintf(out, " %s\"", label);
    for (; *safe; safe++) {
        if (*safe == '"')
            fputc('\\', out);
        fputc(*safe, out);
    }
    fputc('"', out);
}

static void print_number(FILE *out, const char *label, uint64_t number, bool shown)
{
    if (shown)
        fprintf(out, " %s=%" PRIu64, label, number);
}

static void print_settings(FILE *out, const Settings *set)
{
    if (set->which & SET_MODE)
        fprintf(out, " mode=%04o", set->mode);
    print_number(out, "owner", set->uid, set->which & SET_UID);
    print_number(out, "group", set->gid, set->which & SET_GID);
    print_number(out, "size", set->size, set->which & SET_SIZE);
    print_number(out, "atime", (uint64_t)(set->atime / SECOND), set->which & SET_ATIME);
    print_number(out, "mtime", (uint64_t)(set->mtime / SECOND), set->which & SET_MTIME);
    fputs(set->which & SET_ATIME_NOW ? " atime=now" : "", out);
    fputs(set->which & SET_MTIME_NOW ? " mtime=now" : "", out);
}

static void print_arguments(FILE *out, const Record *record)
{
    static const char *const stabilities[] = {"unstable", "data_sync", "file_sync"};
    static const char *const create_modes[] = {"unchecked", "guarded", "exclusive"};
    bool opens = record->op == OP_CREATE || (record->op == OP_OPEN && record_creates(record));
    if ((record->op == OP_WRITE || opens) && record->how < COUNT_OF(stabilities))
        fprintf(out, " how=%s", (opens ? create_modes : stabilities)[record->how]);
    else if (record->op == OP_MKNOD)
        fprintf(out, " type=%s", file_type_name(record_created_type(record)));
    else
        print_number(out, "how", record->how, record->how);
    print_number(out, "offset", record->offset,
                 record->offset || op_reads(record->op) || op_writes(record->op));
    print_number(out, "length", record->length, record->length);
    print_number(out,
                 record->op == OP_MKNOD    ? "device"
                 : record->op == OP_SETACL ? "default_entries"
                                           : "from_offset",
                 record->offset2, record->offset2);
    print_number(out, "done", record->done, record->done);
    print_settings(out, &record->set);
    print_number(out, "state", record->compound.state, record->compound.state);
    print_number(out, "state2", record->compound.state2, record->compound.state2);
}

static void print_flags(FILE *out, uint32_t flags)
{
    static const char *const names[] = {"eof",         "continues", "repair",      "unanswered",
                                        "maybe_stale", "guarded",   "creates",     "chained",
                                        "privileged",  "undecoded", "unexplained", "moves_folder"};
    for (size_t bit = 0; bit < COUNT_OF(names); bit++)
        if (flags >> bit & 1)
            fprintf(out, " %s", names[bit]);
}

void record_print(FILE *out, const Record *record, const char *client, const char *path,
                  const char *other_path)
{
    fprintf(out, "%" PRIu64 " %.6f %s %s", record->number, clock_seconds(record->time),
            text_safe(client).text, op_name(record->op));
    print_quoted(out, "", record->object ? path : "");
    fprintf(out, " %s", status_name(record->status).text);
    if (record->other)
        print_quoted(out, record->op == OP_RENAME ? "to=" : "from=", other_path);
    else if (record->name2.size > 0)
        print_quoted(
            out, record->op == OP_SYMLINK ? "target=" : "key=", text_escape(record->name2).text);
    print_number(out, "object", record->object, record->object);
    print_number(out, "subject", record->subject, record->subject);
    print_number(out, "other", record->other, record->other);
    print_number(out, "replaced", record->replaced, record->replaced);
    print_arguments(out, record);
    if (record->who)
        fprintf(out, " uid=%u gid=%u", record->who->uid, record->who->gid);
    print_number(out, "latency_us", (uint64_t)(record->latency / MICROSECOND), record->latency);
    for (uint32_t i = 0; i < record->dependency_count; i++)
        fprintf(out, "%s%" PRIu64, i ? "," : " after=", record->number - record->dependencies[i]);
    print_number(out, "after_all", record->number - record->barrier, record->barrier);
    print_flags(out, record->flags);
    fputc('\n', out);
}

void entry_print(FILE *out, const Entry *entry, const char *path)
{
    fprintf(out, "%u %s", entry->object, file_type_name(entry->type));
    print_quoted(out, "", path);
    print_number(out, "folder", entry->folder, entry->folder);
    print_number(out, "born", entry->born, entry->born != FROM_THE_START);
    print_number(out, "died", entry->died, entry->died != TO_THE_END);
    if (entry->born == FROM_THE_START)
        fprintf(out, " mode=%04o owner=%u group=%u", entry->mode, entry->uid, entry->gid);
    print_number(out, "size", entry->size,
                 entry->born == FROM_THE_START && entry->type == TYPE_FILE);
    print_number(out, "data", entry->data_size, entry->data_size != entry->size);
    print_number(out, "data_offset", entry->data_offset, entry->data_offset);
    DataCursor piece = entry_data(entry);
    for (bool more = entry->extents.size > 0, first = true; more;
         more = data_cursor_next(&piece), first = false)
        fprintf(out, "%s%" PRIu64 "+%" PRIu64, first ? " extents=" : ",", piece.offset, piece.size);
    print_number(out, "padding_files", entry->padding_files, entry->padding_files);
    print_number(out, "padding_folders", entry->padding_folders, entry->padding_folders);
    print_number(out, "device", entry->device, entry->device);
    if (entry->target.size > 0)
        print_quoted(out, "target=", text_escape(entry->target).text);
    fputs(entry->size_unseen ? " size_unseen" : "", out);
    fputs(entry->is_link ? " link\n" : "\n", out);
}
