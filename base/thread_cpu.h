/* How busy a thread is, and how long it waits for a processor. */
#pragma once

#include "base/clock.h"

typedef struct ThreadCpu {
    Nanos running;
    Nanos queued;
} ThreadCpu;

/* Of the calling thread. */
ThreadCpu thread_cpu_now(void);
/* Zeros if `start` is. */
ThreadCpu thread_cpu_since(ThreadCpu start);
