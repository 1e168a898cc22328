/* Any text as a script. It may be refused, but only with a message. What it gives must open as a
 * trace, and can be written as a script again. */
#include <sys/mman.h>
#include <unistd.h>

#include "preprocess/input.h"
#include "preprocess/readers/script/script.h"

static void write_again(FILE *stream)
{
    Error error = {0};
    FILE *nowhere = fopen("/dev/null", "w");
    Trace *trace = trace_open(stream, "the trace", &error);
    if (!nowhere || !trace || !script_write(trace, nowhere, &error))
        abort();
    trace_close(trace);
    fclose(nowhere);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    int file = memfd_create("script", 0);
    FILE *stream = fdopen(memfd_create("trace", 0), "w+");
    if (file < 0 || !stream || dprintf(file, SCRIPT_HEADING " 1\n") < 0 ||
        write(file, data, size) != (ssize_t)size)
        abort();
    char path[32];
    snprintf(path, sizeof path, "/dev/fd/%d", file);

    Summary summary = {0};
    Error error = {0};
    History *history = history_open(&summary, &error);
    if (!history)
        abort();
    bool done =
        input_read(&(Inputs){(const char *[]){path}, 1}, history, summary.tallies, &error) &&
        history_write(history, stream, &error);
    history_close(history);
    summary_free(&summary);
    close(file);
    if (done)
        write_again(stream);
    else if (fclose(stream) != 0 || error.what[0] == '\0')
        abort();
    return 0;
}
