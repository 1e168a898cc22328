/* Cuts text into lines, whatever an editor or a shell has made of it: LF, CRLF or CR; UTF-16 or
 * UTF-32; byte-order marks. Any other bytes pass as they are. */
#pragma once

#include "base/memory.h"

/* A listing takes about four times its size on the wire, which is at most 1 MiB. */
#define LINE_LIMIT (4 * MIB)

/* Gets each line that is not empty, without its end. Of one that is too long, only the start. */
typedef void LineHandler(void *context, Bytes line, bool too_long);

/* Set `handler` and `context`, and zero the rest. */
typedef struct Lines {
    LineHandler *handler;
    void *context;

    ARRAY(uint8_t) line; /* as far as it has come */
    bool too_long;
    uint64_t passed; /* lines before that one, with the empty ones */
    bool after_return;

    uint8_t unit_size; /* of the encoding; 0 until the first four bytes have shown it */
    bool big_endian;
    uint8_t held[4]; /* the first four bytes, and later an unfinished unit */
    uint8_t held_count;
    uint32_t surrogate; /* the first of a pair */
} Lines;

void lines_feed(Lines *lines, Bytes chunk);
/* Hands over the last line, and releases the memory. Another text may follow. */
void lines_end(Lines *lines);
