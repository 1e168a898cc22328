/* Traces that the program has made itself, in scratch files. */
#include "base/outfile.h"
#include "base/text.h"
#include "traceformat/trace.h"

Trace *trace_open_scratch(FILE *stream, bool is_written, Error *error)
{
    if (stream && is_written)
        return trace_open(stream, "the temporary file", error);
    if (stream)
        fclose(stream);
    return NULL;
}

bool trace_save(const Trace *trace, const char *path, Error *error)
{
    Outfile file;
    if (!outfile_open(&file, path, error))
        return false;
    uint8_t block[64 * KIB];
    rewind(trace->stream);
    for (size_t size; (size = fread(block, 1, sizeof block, trace->stream)) > 0;)
        fwrite(block, 1, size, file.stream);
    if (!ferror(trace->stream))
        return outfile_commit(&file, error);
    error_system(error, "cannot read %s", text_safe(trace->load.name).text);
    outfile_discard(&file);
    return false;
}
