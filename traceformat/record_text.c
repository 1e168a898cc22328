#include "traceformat/record_text.h"

#include <inttypes.h>

#include "base/text.h"

void text_print_quoted(FILE *out, const char *label, const char *safe)
{
    fprintf(out, " %s\"", label);
    for (; *safe; safe++) {
        if (*safe == '"')
            fputc('\\', out);
        fputc(*safe, out);
    }
    fputc('"', out);
}

void text_print_number(FILE *out, const char *label, uint64_t number, bool shown)
{
    if (shown)
        fprintf(out, " %s=%" PRIu64, label, number);
}

static void print_date(FILE *out, const char *label, Nanos time, bool shown, bool exact)
{
    text_print_number(out, label, exact ? (uint64_t)time / SECOND : (uint64_t)(time / SECOND),
                      shown);
    if (shown && exact && (uint64_t)time % SECOND != 0)
        fprintf(out, ".%09" PRIu64, (uint64_t)time % SECOND);
}

static void print_settings(FILE *out, const Settings *set, bool exact)
{
    if (set->which & SET_MODE)
        fprintf(out, " mode=%04o", set->mode);
    text_print_number(out, "owner", set->uid, set->which & SET_UID);
    text_print_number(out, "group", set->gid, set->which & SET_GID);
    text_print_number(out, "size", set->size, set->which & SET_SIZE);
    print_date(out, "atime", set->atime, set->which & SET_ATIME, exact);
    print_date(out, "mtime", set->mtime, set->which & SET_MTIME, exact);
    fputs(set->which & SET_ATIME_NOW ? " atime=now" : "", out);
    fputs(set->which & SET_MTIME_NOW ? " mtime=now" : "", out);
}

const char *record_how_name(Op op, uint32_t how)
{
    static const char *const stabilities[] = {"unstable", "data_sync", "file_sync"};
    static const char *const create_modes[] = {"unchecked", "guarded", "exclusive"};
    if (how >= COUNT_OF(stabilities))
        return NULL;
    return op == OP_WRITE                     ? stabilities[how]
           : op == OP_CREATE || op == OP_OPEN ? create_modes[how]
                                              : NULL;
}

void record_print_arguments(FILE *out, const Record *record, bool exact)
{
    const char *how = record_how_name(record->op, record->how);
    if (how && (record->op != OP_OPEN || record_creates(record)))
        fprintf(out, " how=%s", how);
    else if (record->op == OP_MKNOD)
        fprintf(out, " type=%s", file_type_name(record_created_type(record)));
    else
        text_print_number(out, "how", record->how, record->how);
    text_print_number(out, "offset", record->offset,
                      record->offset || op_reads(record->op) || op_writes(record->op));
    text_print_number(out, "length", record->length, record->length);
    text_print_number(out,
                      record->op == OP_MKNOD      ? "device"
                      : record->op == OP_SETACL   ? "default_entries"
                      : op_takes_lock(record->op) ? "waited_ns"
                                                  : "from_offset",
                      record->offset2, record->offset2);
    text_print_number(out, "done", record->done, record->done);
    print_settings(out, &record->set, exact);
    text_print_number(out, "state", record->compound.state, record->compound.state);
    text_print_number(out, "state2", record->compound.state2, record->compound.state2);
}

const char *record_flag_name(unsigned bit)
{
    static const char *const names[] = {"eof",         "continues", "repair",      "unanswered",
                                        "maybe_stale", "guarded",   "creates",     "chained",
                                        "privileged",  "undecoded", "unexplained", "moves_folder"};
    return bit < COUNT_OF(names) ? names[bit] : NULL;
}

void record_print_flags(FILE *out, uint32_t flags)
{
    for (unsigned bit = 0; record_flag_name(bit); bit++)
        if (flags >> bit & 1)
            fprintf(out, " %s", record_flag_name(bit));
}

void record_print(FILE *out, const Record *record, const char *client, const char *path,
                  const char *other_path)
{
    fprintf(out, "%" PRIu64 " %.6f %s %s", record->number, clock_seconds(record->time),
            text_safe(client).text, op_name(record->op));
    text_print_quoted(out, "", record->object ? path : "");
    fprintf(out, " %s", status_name(record->status).text);
    if (record->other)
        text_print_quoted(out, record->op == OP_RENAME ? "to=" : "from=", other_path);
    else if (record->name2.size > 0)
        text_print_quoted(
            out, record->op == OP_SYMLINK ? "target=" : "key=", text_escape(record->name2).text);
    text_print_number(out, "object", record->object, record->object);
    text_print_number(out, "subject", record->subject, record->subject);
    text_print_number(out, "other", record->other, record->other);
    text_print_number(out, "replaced", record->replaced, record->replaced);
    record_print_arguments(out, record, false);
    if (record->who)
        fprintf(out, " uid=%u gid=%u", record->who->uid, record->who->gid);
    text_print_number(out, "latency_us", (uint64_t)(record->latency / MICROSECOND),
                      record->latency);
    for (uint32_t i = 0; i < record->dependency_count; i++)
        fprintf(out, "%s%" PRIu64, i ? "," : " after=", record->number - record->dependencies[i]);
    text_print_number(out, "after_all", record->number - record->barrier, record->barrier);
    record_print_flags(out, record->flags);
    fputc('\n', out);
}

void entry_print_attributes(FILE *out, const Entry *entry)
{
    if (entry->born == FROM_THE_START)
        fprintf(out, " mode=%04o owner=%u group=%u", entry->mode, entry->uid, entry->gid);
    text_print_number(out, "size", entry->size,
                      entry->born == FROM_THE_START && entry->type == TYPE_FILE);
    text_print_number(out, "data", entry->data_size, entry->data_size != entry->size);
    text_print_number(out, "data_offset", entry->data_offset, entry->data_offset);
    DataCursor piece = entry_data(entry);
    for (bool more = entry->extents.size > 0, first = true; more;
         more = data_cursor_next(&piece), first = false)
        fprintf(out, "%s%" PRIu64 "+%" PRIu64, first ? " extents=" : ",", piece.offset, piece.size);
    text_print_number(out, "padding_files", entry->padding_files, entry->padding_files);
    text_print_number(out, "padding_folders", entry->padding_folders, entry->padding_folders);
    text_print_number(out, "device", entry->device, entry->device);
}

void entry_print(FILE *out, const Entry *entry, const char *path)
{
    fprintf(out, "%u %s", entry->object, file_type_name(entry->type));
    text_print_quoted(out, "", path);
    text_print_number(out, "folder", entry->folder, entry->folder);
    text_print_number(out, "born", entry->born, entry->born != FROM_THE_START);
    text_print_number(out, "died", entry->died, entry->died != TO_THE_END);
    entry_print_attributes(out, entry);
    if (entry->target.size > 0)
        text_print_quoted(out, "target=", text_escape(entry->target).text);
    fputs(entry->size_unseen ? " size_unseen" : "", out);
    fputs(entry->is_link ? " link\n" : "\n", out);
}
