/* A stream that writes to memory. */
#pragma once

#include <stdio.h>

#include "base/memory.h"

typedef struct TextBuffer {
    FILE *stream;
    char *text;
    size_t size;
} TextBuffer;

static inline FILE *text_buffer_open(TextBuffer *buffer)
{
    buffer->stream = open_memstream(&buffer->text, &buffer->size);
    if (!buffer->stream)
        memory_exhausted();
    return buffer->stream;
}

/* Returns the text, to be freed. */
static inline char *text_buffer_close(TextBuffer *buffer)
{
    if (fclose(buffer->stream) != 0)
        memory_exhausted();
    return buffer->text;
}
