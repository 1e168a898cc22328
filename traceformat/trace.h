/* The trace file, as docs/internals/trace-format.md specifies it. */
#pragma once

#include <stdio.h>

#include "traceformat/source.h"
#include "traceformat/summary.h"

enum { TRACE_FORMAT_VERSION = 2 };

typedef struct TraceWriter TraceWriter;

/* Write all entries, then all records, then finish. The stream stays the caller's, and need not
 * be seekable. Records' credentials point into summary->credentials. The writer fills in the
 * summary's counts of records, calls, entries and the image, its duration and `modifies`. */
TraceWriter *trace_writer_open(FILE *stream, Summary *summary);
void trace_write_entry(TraceWriter *writer, const Entry *entry);
void trace_write_record(TraceWriter *writer, const Record *record);
/* Frees the writer, and reports any failure since it was opened. */
bool trace_writer_finish(TraceWriter *writer, Error *error);

/* An open trace. Read it, and close it, through `load`. */
typedef struct Trace {
    Load load;
    Summary summary;
    uint32_t format_version;
    uint64_t file_size;
    FILE *stream;
    uint64_t first_record_at;
    uint32_t checksum_before_records;
} Trace;

/* Whether the bytes are the start of a trace file, even a damaged one. */
bool trace_recognize(Bytes start);
/* Checks every section before it returns, so that damage is found before a server is touched.
 * Takes over the stream, which must be seekable, even when it fails. */
Trace *trace_open(FILE *stream, const char *name, Error *error);

/* The same for a scratch file, which may be NULL. Unless it `is_written`, it is only closed. */
Trace *trace_open_scratch(FILE *stream, bool is_written, Error *error);
/* Copies the trace to a file, or with "-" to standard output. */
bool trace_save(const Trace *trace, const char *path, Error *error);

static inline void trace_close(Trace *trace)
{
    if (trace)
        trace->load.close(&trace->load);
}
