#include "tests/unit/support/made_trace.h"

#include "base/outfile.h"

enum { MADE_OBJECTS = 100 };

FILE *made_trace_of_clients(const Entry *entries, size_t entry_count, const Record *records,
                            size_t record_count, unsigned clients)
{
    Error error;
    FILE *stream = outfile_scratch(&error);
    Summary summary = {.objects = MADE_OBJECTS};
    for (unsigned i = 1; i <= clients; i++) {
        Host host = {""};
        snprintf(host.text, sizeof host.text, "192.0.2.%u", i);
        ARRAY_PUSH(&summary.clients, host);
    }
    ARRAY_PUSH(&summary.credentials, (Credential){1000, 100, 2, {4, 5}});
    TraceWriter *writer = trace_writer_open(stream, &summary);
    for (size_t i = 0; i < entry_count; i++)
        trace_write_entry(writer, &entries[i]);
    for (size_t i = 0; i < record_count; i++) {
        Record record = records[i];
        record.who = record.who ? summary.credentials.items : NULL;
        trace_write_record(writer, &record);
    }
    if (!trace_writer_finish(writer, &error))
        abort();
    summary_free(&summary);
    return stream;
}

FILE *made_trace_file(const Entry *entries, size_t entry_count, const Record *records,
                      size_t record_count)
{
    return made_trace_of_clients(entries, entry_count, records, record_count, 1);
}
