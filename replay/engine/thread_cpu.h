/* How hard one of the engine's threads has been pressed. */
#pragma once

#include "replay/result/result.h"

typedef struct ThreadCpu {
    Nanos running;
    Nanos queued; /* waiting for a processor; 0 where the kernel does not tell */
} ThreadCpu;

/* Of the calling thread, so far. */
ThreadCpu thread_cpu_now(void);
/* Notes the calling thread's times since `start`, if it has started and no other's were greater. */
void thread_cpu_note(Result *result, ThreadCpu start);
