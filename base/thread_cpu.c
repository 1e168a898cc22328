#include "base/thread_cpu.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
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

ThreadCpu thread_cpu_since(ThreadCpu start)
{
    ThreadCpu end = start.running ? thread_cpu_now() : start;
    return (ThreadCpu){end.running - start.running, end.queued - start.queued};
}
