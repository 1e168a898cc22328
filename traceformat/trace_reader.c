#include <endian.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/hash.h"
#include "base/text.h"
#include "traceformat/codec.h"
#include "traceformat/trace.h"

/* Reads the items of all sections with one tag. */
typedef struct SectionCursor {
    Source records;
    EntrySource entries;
    const Trace *trace;
    SectionReader sections;
    ItemContext context;
    uint64_t left;
} SectionCursor;

static bool blame(const char *name, Error *error)
{
    error_prefix(error, "%s", text_safe(name).text);
    return error->hint[0]
               ? false
               : error_hint(error, "Copy it again, or prepare it again from the capture.");
}

static Next reader_fail(const SectionCursor *reader, const char *what, Error *error)
{
    if (what)
        error_set(error, "the trace is damaged (%s)", what);
    blame(reader->trace->load.name, error);
    return NEXT_FAILED;
}

static bool holds_map(const SectionReader *sections)
{
    return section_is(sections, TAG_MAP) || section_is(sections, TAG_MAP_ROWS);
}

static bool holds_records(const SectionReader *sections)
{
    return section_is(sections, TAG_RECORDS) || section_is(sections, TAG_RECORD_ROWS);
}

static Next reach_item(SectionCursor *reader, bool (*is_wanted)(const SectionReader *),
                       Error *error)
{
    SectionReader *sections = &reader->sections;
    if (reader->left == 0)
        return NEXT_END;
    while (!section_has_more(sections)) {
        if (!section_read(sections, error) ||
            (is_wanted(sections) && !section_unpack(sections, error)))
            return reader_fail(reader, NULL, error);
        if (section_is(sections, TAG_END))
            return reader_fail(reader, "it holds less than its summary says", error);
        reader->context = (ItemContext){0};
    }
    reader->left--;
    return NEXT_ITEM;
}

static Next next_record(Source *source, Record *record, Error *error)
{
    SectionCursor *reader = CONTAINER_OF(source, SectionCursor, records);
    Next next = reach_item(reader, holds_records, error);
    if (next == NEXT_ITEM &&
        !record_unpack(&reader->sections, &reader->context, &reader->trace->summary, record))
        return reader_fail(reader, "a malformed record", error);
    return next;
}

static Next next_entry(EntrySource *source, Entry *entry, Error *error)
{
    SectionCursor *reader = CONTAINER_OF(source, SectionCursor, entries);
    Next next = reach_item(reader, holds_map, error);
    if (next == NEXT_ITEM &&
        !entry_unpack(&reader->sections, &reader->context, &reader->trace->summary, entry))
        return reader_fail(reader, "a malformed map entry", error);
    return next;
}

static void reader_close(SectionCursor *reader)
{
    section_reader_free(&reader->sections);
    free(reader);
}

static void close_records(Source *source)
{
    reader_close(CONTAINER_OF(source, SectionCursor, records));
}

static void close_entries(EntrySource *source)
{
    reader_close(CONTAINER_OF(source, SectionCursor, entries));
}

static SectionCursor *reader_open(const Trace *trace, uint64_t offset, uint32_t checksum,
                                  uint64_t items)
{
    SectionCursor *reader = NEW(SectionCursor);
    *reader = (SectionCursor){
        .records = {next_record, close_records},
        .entries = {next_entry, close_entries},
        .trace = trace,
        .sections = {"the trace", .descriptor = fileno(trace->stream), .offset = offset,
                     .checksum = checksum},
        .left = items,
    };
    return reader;
}

static EntrySource *open_map(Load *load, uint32_t copy, Error *error)
{
    (void)copy, (void)error;
    const Trace *trace = CONTAINER_OF(load, Trace, load);
    return &reader_open(trace, TRACE_HEADER_SIZE, 0, trace->summary.entries)->entries;
}

static Source *open_records(Load *load, uint32_t copy, Error *error)
{
    (void)copy, (void)error;
    const Trace *trace = CONTAINER_OF(load, Trace, load);
    return &reader_open(trace, trace->first_record_at, trace->checksum_before_records,
                        trace->summary.records)
                ->records;
}

static void close_load(Load *load)
{
    Trace *trace = CONTAINER_OF(load, Trace, load);
    fclose(trace->stream);
    summary_free(&trace->summary);
    free(trace);
}

bool trace_recognize(Bytes start)
{
    const size_t telling = sizeof "\211FEUT" - 1; /* the rest shows a text-mode transfer */
    return bytes_start_with(start, (Bytes){(const uint8_t *)TRACE_MAGIC, telling});
}

static bool read_header(Trace *trace, Error *error)
{
    uint8_t header[TRACE_HEADER_SIZE];
    struct stat file;
    ssize_t size = pread(fileno(trace->stream), header, sizeof header, 0);
    if (size < 0 || fstat(fileno(trace->stream), &file) != 0)
        return error_system(error, "cannot be read");
    trace->file_size = (uint64_t)file.st_size;
    if (!trace_recognize((Bytes){header, (size_t)size}))
        return error_set(error, "this is not a trace file");
    if (size < TRACE_HEADER_SIZE)
        return error_set(error, "the trace is cut short at byte %zd", size);
    memcpy(&trace->format_version, header + TRACE_MAGIC_SIZE, sizeof trace->format_version);
    trace->format_version = le32toh(trace->format_version);
    if (memcmp(header, TRACE_MAGIC, TRACE_MAGIC_SIZE) != 0 || trace->format_version == 0)
        return error_set(error, "the trace is damaged in its header, as by a text-mode transfer");
    if (trace->format_version <= TRACE_FORMAT_VERSION)
        return true;
    error_set(error, "the trace has format version %u, and this nfsplay reads up to %d",
              trace->format_version, TRACE_FORMAT_VERSION);
    return error_hint(error, "It is damaged, or it needs a newer nfsplay.");
}

static bool read_summary(Trace *trace, SectionReader *sections, Error *error)
{
    summary_free(&trace->summary);
    return section_unpack(sections, error) &&
           (summary_unpack(sections->columns, &trace->summary) ||
            error_set(error, "the trace is damaged (a malformed summary)"));
}

static bool check_sections(Trace *trace, SectionReader *sections, Error *error)
{
    bool in_map = true;
    do {
        if (in_map) {
            trace->first_record_at = sections->offset;
            trace->checksum_before_records = sections->checksum;
        }
        if (!section_read(sections, error) ||
            (section_is(sections, TAG_SUMMARY) && !read_summary(trace, sections, error)))
            return false;
        in_map = in_map && holds_map(sections);
        trace->load.identity = hash_pair(trace->load.identity, sections->checksum);
    } while (!section_is(sections, TAG_END));
    if (sections->offset != trace->file_size)
        return error_set(error, "the trace is damaged (other bytes follow its end)");
    return trace->summary.objects || error_set(error, "the trace is damaged (it has no summary)");
}

static void note_what_format_1_lacks(Summary *summary)
{
    uint64_t *tallies = summary->tallies;
    summary->from_format_1 = true;
    tallies[TALLY_SIDE_LEFT_OUT] =
        add_saturating(tallies[TALLY_NFSACL_CALLS], tallies[TALLY_NLM_CALLS]);
}

Trace *trace_open(FILE *stream, const char *name, Error *error)
{
    Trace *trace = memory_alloc(1, sizeof *trace + strlen(name) + 1);
    char *own_name = memcpy(trace + 1, name, strlen(name) + 1);
    trace->stream = stream;
    SectionReader sections = {"the trace", .descriptor = fileno(stream),
                              .offset = TRACE_HEADER_SIZE};
    bool sound = read_header(trace, error) && check_sections(trace, &sections, error);
    section_reader_free(&sections);
    if (!sound) {
        blame(name, error);
        close_load(&trace->load);
        return NULL;
    }
    if (trace->format_version == 1)
        note_what_format_1_lacks(&trace->summary);
    const Summary *summary = &trace->summary;
    trace->load = (Load){
        .open_map = open_map,
        .open_records = open_records,
        .close = close_load,
        .name = own_name,
        .identity = trace->load.identity,
        .last_object = summary->objects,
        .clients = (uint32_t)MAX(summary->clients.count, 1),
        .client_hosts = summary->clients.count > 0 ? summary->clients.items : NULL,
        .summary = summary,
        .calls = summary->calls,
        .duration = summary->duration,
        .image_objects = summary->image_objects,
        .image_bytes = summary->image_bytes,
        .growth_bytes = summary->growth_bytes,
        .has_dependencies = true,
        .modifies = summary->modifies,
    };
    const uint64_t *by_op = summary->calls_by_op;
    trace->load.uses.acls = summary_calls_to(summary, SERVICE_NFSACL) > 0;
    trace->load.uses.locks = summary_calls_to(summary, SERVICE_NLM) > 0 || by_op[OP_LOCK] > 0 ||
                             by_op[OP_LOCKT] > 0 || by_op[OP_LOCKU] > 0;
    return trace;
}
