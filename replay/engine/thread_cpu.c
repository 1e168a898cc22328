#include "replay/engine/thread_cpu.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

ThreadCpu thread_cpu_now(void)
{
    char text[96] = "";
    int file = open("/proc/thread-self/schedstat", O_RDONLY | O_CLOEXEC);
    const char *second =
        file >= 0 && read(file, text, sizeof text - 1) > 0 ? strchr(text, ' ') : NULL;
    if (file >= 0)
        close(file);
    return (ThreadCpu){clock_read(CLOCK_THREAD_CPUTIME_ID), second ? strtoll(second, NULL, 10) : 0};
}

void thread_cpu_note(Result *result, ThreadCpu start)
{
    if (start.running == 0)
        return;
    ThreadCpu end = thread_cpu_now();
    result->busy = MAX(result->busy, end.running - start.running);
    result->queued = MAX(result->queued, end.queued - start.queued);
}
