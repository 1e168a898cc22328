/* Any file, in any wrapping, all the way to a trace. It may be refused, but only with a message. */
#include <sys/mman.h>
#include <unistd.h>

#include "preprocess/input.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    int file = memfd_create("input", 0);
    FILE *nowhere = fopen("/dev/null", "w");
    if (file < 0 || !nowhere || write(file, data, size) != (ssize_t)size)
        abort();
    char path[32];
    snprintf(path, sizeof path, "/dev/fd/%d", file);

    Summary summary = {0};
    Error error = {0};
    History *history = history_open(&summary, &error);
    if (!history)
        abort();
    const Inputs inputs = {(const char *[]){path}, 1, .filter = size % 8 == 4 ? "tcp" : NULL};
    bool done = input_read(&inputs, history, summary.tallies, &error) &&
                history_write(history, nowhere, &error);
    if (!done && error.what[0] == '\0')
        abort();
    history_close(history);
    summary_free(&summary);
    fclose(nowhere);
    close(file);
    return 0;
}
