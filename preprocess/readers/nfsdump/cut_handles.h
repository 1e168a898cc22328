/* Some NFSv2 handles in the Harvard traces have lost their end. One that starts exactly one handle
 * seen so far is taken for that handle. */
#pragma once

#include "base/table.h"

enum { V2_HANDLE_SIZE = 32 };

/* All zeros is empty. */
typedef struct CutHandles {
    Table whole;
    Table by_start[V2_HANDLE_SIZE]; /* by its size; each is built when first needed */
} CutHandles;

/* Remembers a whole handle, or finds the one that a cut one stands for. Failing that, returns the
 * handle as it is. */
Bytes cut_handles_mend(CutHandles *handles, Bytes handle);
void cut_handles_free(CutHandles *handles);
