/* Compression and archives, known by content. */
#pragma once

#include "preprocess/readers/stream.h"

enum { LAYER_LIMIT = 8 /* layers of compression, and archives within archives */ };

bool compression_recognize(Bytes start);
bool compression_is_archive(Bytes start);

/* Takes over the stream, and gives it back with any compression undone. */
ByteStream *compression_open(ByteStream *stream);

typedef struct ArchiveMember {
    const char *name;
    uint64_t size;
    bool in_place; /* its bytes lie as they are in the archive's stream, from `offset` */
    uint64_t offset;
    ByteStream *stream; /* for the caller to close before the next member */
} ArchiveMember;

/* Takes over the stream. The result is only for compression_next_member and stream_close. */
ByteStream *compression_open_archive(ByteStream *stream);
/* The next regular file. Returns false at any end. */
bool compression_next_member(ByteStream *archive, ArchiveMember *member);
