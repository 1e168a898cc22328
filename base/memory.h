/* Allocation that cannot fail: running out of memory ends the program with a message. */
#pragma once

#include <stdlib.h>

#include "base/common.h"

/* Zeroed. Release with free. */
void *memory_alloc(size_t count, size_t size) __attribute__((returns_nonnull, malloc));
void *memory_resize(void *block, size_t count, size_t size) __attribute__((returns_nonnull));
char *memory_strdup(const char *text) __attribute__((returns_nonnull, malloc));
_Noreturn void memory_exhausted(void);

#define NEW(Type) ((Type *)memory_alloc(1, sizeof(Type)))

/* A growing array; all zeros is an empty one. Pushing may move the items. */
#define ARRAY(Type)      \
    struct {             \
        Type *items;     \
        size_t count;    \
        size_t capacity; \
    }

typedef ARRAY(const char *) TextList;

enum { CACHE_LINE = 64 };

/* Zeroed, for a large array that is used at random: in huge pages, where the system has them. */
void *memory_map(size_t count, size_t size) __attribute__((returns_nonnull));
void memory_unmap(void *block, size_t count, size_t size);

/* Asks for memory that lies in another core's cache, some time before it is used. */
static inline void memory_prefetch(const void *start, size_t size, bool to_write)
{
    for (size_t at = 0; at < size; at += CACHE_LINE) {
        if (to_write)
            __builtin_prefetch((const char *)start + at, 1);
        else
            __builtin_prefetch((const char *)start + at, 0);
    }
}

void *memory_reserve(void *items, size_t *capacity, size_t wanted, size_t size)
    __attribute__((returns_nonnull));

#define ARRAY_RESERVE(array, wanted)                                                       \
    ((void)((!(array)->items || (wanted) > (array)->capacity) &&                           \
            ((array)->items = memory_reserve((array)->items, &(array)->capacity, (wanted), \
                                             sizeof(__typeof__(*(array)->items))))))
#define ARRAY_PUSH(array, ...) \
    (ARRAY_RESERVE(array, (array)->count + 1), (array)->items[(array)->count++] = (__VA_ARGS__))
#define ARRAY_EACH(item, array)                              \
    for (__typeof__(*(array)->items) *item = (array)->items; \
         item && item < (array)->items + (array)->count; item++)
#define ARRAY_FREE(array) \
    (free((array)->items), (array)->items = NULL, (array)->count = (array)->capacity = 0)
