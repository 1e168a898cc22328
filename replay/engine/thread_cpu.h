/* How hard one of the engine's threads has been pressed. */
#pragma once

#include "replay/result/result.h"

typedef struct ThreadCpu {
    Nanos running;
    Nanos queued; /* ready to run, while the processors were taken; 0 where the kernel does not tell
                   */
} ThreadCpu;

/* Of the calling thread, so far. */
ThreadCpu thread_cpu_now(void);
/* Notes the calling thread's effort since `start`, if no other's was greater. */
void thread_cpu_note(Result *result, ThreadCpu start);
