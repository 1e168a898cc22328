/* The words of an nfsdump line, and the values that they spell. Lines are often damaged, so each
 * parser checks all of its token. */
#pragma once

#include "base/clock.h"
#include "base/common.h"

/* Takes the next token off the front of `rest`; empty at the end. */
Bytes token_next(Bytes *rest);

static inline bool token_is(Bytes token, const char *text)
{
    return bytes_equal(token, bytes_of(text));
}

/* Splits at the last `separator`. */
bool token_split(Bytes token, char separator, Bytes *before, Bytes *after);
bool token_hex(Bytes token, uint64_t *value);
bool token_decimal(Bytes token, uint64_t *value);
/* Two hex digits a byte. `out` has room for `limit` bytes, and `value` points into it. */
bool token_handle(Bytes token, uint8_t *out, size_t limit, Bytes *value);
/* In double quotes, with \XX escapes. */
bool token_string(Bytes token, uint8_t *out, size_t limit, Bytes *value);
/* The two 32-bit integers of "seconds.microseconds". NFSv2 prints them signed and unpadded. */
bool token_timeval(Bytes token, uint32_t *seconds, uint32_t *microseconds);
