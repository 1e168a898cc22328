/* Direct reads through io_uring, on the engine's own thread. Only a local disk's file system
 * promises never to block the caller, and a write must first have its data made, so the rest is
 * left to the workers. */
#pragma once

#include "replay/backend/folder/workers.h"

typedef struct Ring Ring;

/* NULL where the kernel has none, or forbids it. `wake` is an eventfd that ends a wait. */
Ring *ring_open(FolderMount *mount, uint32_t depth, int wake);
/* Takes NULL. */
void ring_close(Ring *own);

/* False if the operation is not for the ring. */
bool ring_take(Ring *own, Operation *operation);
void ring_submit(Ring *own);
bool ring_is_busy(const Ring *own);
/* Until a read has ended, a wake-up or the deadline. */
void ring_wait(Ring *own, Nanos deadline);
void ring_collect(Ring *own, OperationList *done);
