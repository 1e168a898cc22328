/* A file's bytes: a radix tree of pages, in which a hole costs nothing and reads as zeros. */
#pragma once

#include "tools/server/store/space.h"

/* All zeros is empty. */
typedef struct FileContent {
    void *top; /* a page at height 0, else a branch */
    uint32_t height;
    uint64_t pages;
} FileContent;

void content_read(const FileContent *content, uint64_t offset, uint8_t *to, size_t size);
/* Returns how many of the bytes there was room for. */
size_t content_write(FileContent *content, Space *space, uint64_t offset, Bytes bytes);
/* Makes all from `size` on a hole. */
void content_cut(FileContent *content, Space *space, uint64_t size);
