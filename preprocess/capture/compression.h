/* Compression and archives, known by content. */
#pragma once

#include "preprocess/capture/stream.h"

enum { WRAPPING_LIMIT = 8 /* layers of compression, and archives within archives */ };

bool wrapping_is_compressed(Bytes start);
bool wrapping_is_archive(Bytes start);

/* Takes over the stream, and gives it back with any compression undone. */
Stream *wrapping_decompress(Stream *stream);

typedef struct Member {
    const char *name;
    uint64_t size;
    bool in_place; /* its bytes lie as they are in the archive's stream, from `offset` */
    uint64_t offset;
    Stream *stream; /* for the caller to close before the next member */
} Member;

/* Takes over the stream. The result is only for wrapping_next_member and stream_close. */
Stream *wrapping_open_archive(Stream *stream);
/* The next regular file. Returns false at any end. */
bool wrapping_next_member(Stream *archive, Member *member);
