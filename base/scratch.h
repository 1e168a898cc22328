/* Bytes too many for memory, read and written anywhere: a nameless file behind a small cache.
 * What was never written reads as zeros. Failure is sticky, and scratch_check reports it. */
#pragma once

#include "base/common.h"
#include "base/error.h"

typedef struct Scratch Scratch;

Scratch *scratch_open(Error *error);
/* Takes NULL. */
void scratch_close(Scratch *scratch);
void scratch_write(Scratch *scratch, uint64_t offset, const void *data, size_t size);
void scratch_read(Scratch *scratch, uint64_t offset, void *data, size_t size);
bool scratch_check(const Scratch *scratch, Error *error);
