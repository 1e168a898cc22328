#include <errno.h>

#include "traceformat/codec.h"
#include "traceformat/trace.h"

struct TraceWriter {
    SectionWriter sections;
    ItemContext context;
    Summary *summary;
};

TraceWriter *trace_writer_open(FILE *stream, Summary *summary)
{
    TraceWriter *writer = NEW(TraceWriter);
    writer->sections = (SectionWriter){.stream = stream, .deflate = true};
    writer->summary = summary;
    summary->records = summary->calls = summary->entries = 0;
    summary->image_objects = summary->image_bytes = summary->image_apparent = 0;
    summary->padding = summary->tallies[TALLY_UNKNOWN_SIZES] = 0;
    summary->tallies[TALLY_SMB_CALLS] = 0;
    summary->duration = 0;
    summary->modifies = false;
    memset(summary->calls_by_op, 0, sizeof summary->calls_by_op);

    uint8_t header[TRACE_HEADER_SIZE] = TRACE_MAGIC;
    header[TRACE_MAGIC_SIZE] = TRACE_FORMAT_VERSION;
    if (fwrite(header, sizeof header, 1, stream) != 1)
        writer->sections.failure = errno;
    return writer;
}

void trace_write_entry(TraceWriter *writer, const Entry *entry)
{
    Summary *summary = writer->summary;
    summary->entries++;
    if (entry->born == FROM_THE_START && !entry->is_link) {
        summary->image_objects++;
        summary->padding += (uint64_t)entry->padding_files + entry->padding_folders;
        summary->tallies[TALLY_UNKNOWN_SIZES] += entry->size_unseen;
        summary->image_bytes = add_saturating(summary->image_bytes, entry->data_size);
        summary->image_apparent = add_saturating(summary->image_apparent, entry->size);
    }
    entry_pack(&writer->sections, &writer->context, entry);
}

void trace_write_record(TraceWriter *writer, const Record *record)
{
    Summary *summary = writer->summary;
    summary->records++;
    summary->calls += record_is_call(record);
    summary->tallies[TALLY_SMB_CALLS] += record_is_call(record) && version_is_smb(record->version);
    summary->calls_by_op[record->op] += !(record->flags & (RECORD_REPAIR | RECORD_CHAINED));
    summary->duration = MAX(summary->duration, record->time + record->latency);
    summary->modifies |= record_modifies(record);
    uint32_t credential =
        record->who ? (uint32_t)(record->who - summary->credentials.items) + 1 : 0;
    record_pack(&writer->sections, &writer->context, record, credential);
}

bool trace_writer_finish(TraceWriter *writer, Error *error)
{
    summary_pack(section_next_item(&writer->sections, TAG_SUMMARY), writer->summary);
    section_next_item(&writer->sections, TAG_END);
    bool written =
        section_writer_finish(&writer->sections) || error_system(error, "cannot write the trace");
    free(writer);
    return written;
}
