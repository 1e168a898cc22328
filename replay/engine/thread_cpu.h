/* How hard one of the engine's threads has been pressed. */
#pragma once

#include "replay/result/result.h"

typedef struct Effort {
    Nanos running;
    Nanos queued; /* ready to run, while the processors were taken; 0 where the kernel does not tell
                   */
} Effort;

/* Of the calling thread, so far. */
Effort effort_now(void);
/* Notes the calling thread's effort since `start`, if no other's was greater. */
void effort_note(Result *result, Effort start);
