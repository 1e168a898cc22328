/* A process cannot end while one of its threads is stuck in a file system that hangs. So a command
 * that uses one does its work in a child, and the process that was started only waits for that. */
#pragma once

#include "base/exit.h"

/* Returns in the child; the parent passes signals on, and ends as the child does. It must come
 * before any thread is started, and does nothing a second time. */
void detach_start(void);
/* `in_use` is memory that the stuck thread may yet touch. */
void detach_note_stuck(void *in_use);
/* If a thread is stuck, has the parent end with this status at once, and does not return. */
void detach_end_if_stuck(Exit status);
