/* The bytes of an input, through any layers of compression and archiving. */
#pragma once

#include <stdio.h>

#include "base/common.h"
#include "base/error.h"

enum { STREAM_PEEK_SIZE = 64 * 1024 };
#define STREAM_UNBOUNDED UINT64_MAX

/* Why a stream ended before its proper end. All its layers share one. */
typedef struct Ending {
    bool cut;    /* what came before is sound */
    bool failed; /* damaged, unreadable or interrupted */
    Error error;
} Ending;

typedef struct ByteStream {
    /* Returns 0 at any end. */
    size_t (*pull)(struct ByteStream *stream, uint8_t *to, size_t size);
    /* Passes bytes without reading them, and returns how many. May be NULL. */
    uint64_t (*pass)(struct ByteStream *stream, uint64_t count);
    /* Frees all but the stream's own block and the one below. May be NULL. */
    void (*release)(struct ByteStream *stream);
    struct ByteStream *below; /* owned; may be NULL */
    Ending *ending;
    bool ended;
    uint8_t *peeked;
    size_t peeked_size;
    size_t peeked_used;
} ByteStream;

/* A part of a file; with a size of STREAM_UNBOUNDED, all that a pipe gives. The descriptor and
 * the ending stay the caller's. Adds what it reads to `progress`. */
ByteStream *stream_of_file(int descriptor, uint64_t offset, uint64_t size, Ending *ending,
                           uint64_t *progress);
/* The first STREAM_PEEK_SIZE bytes, or all if there are fewer. Only before the first read. */
Bytes stream_peek(ByteStream *stream);
/* Returns 0 at any end. */
size_t stream_read(ByteStream *stream, uint8_t *to, size_t size);
/* Returns how many bytes it could pass without reading them, perhaps none. */
uint64_t stream_pass(ByteStream *stream, uint64_t count);
/* Keeps the first cause, since the layers above fail in consequence. Returns 0. */
size_t stream_fail(ByteStream *stream, const char *what, const char *cause);
void stream_close(ByteStream *stream);
