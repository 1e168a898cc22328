/* The export's capacity: one account for all that it holds, and the pages that hold file data. */
#pragma once

#include "base/common.h"
#include "base/error.h"

enum { DATA_PAGE_SIZE = 4096, MALLOC_OVERHEAD = 16 };

typedef struct Space {
    uint64_t capacity;
    uint64_t used;
    uint8_t *region; /* address space for `capacity` bytes of pages, backed only once touched */
    uint8_t *untouched;
    void *recycled; /* a list, linked through each page's first word */
} Space;

/* A capacity of 0 is half of the memory that this process can still have. */
bool space_open(Space *space, uint64_t capacity, Error *error);
void space_close(Space *space);

static inline uint64_t space_left(const Space *space)
{
    return space->capacity - MIN(space->used, space->capacity);
}

/* Holds anything. The caller has seen that there is room. */
uint8_t *space_take_page(Space *space);
void space_return_page(Space *space, void *page);
