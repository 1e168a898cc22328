#include "base/memory.h"

#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

void memory_exhausted(void)
{
    fputs("nfsplay: out of memory\n", stderr);
    _exit(1);
}

static void *checked(void *block)
{
    if (!block)
        memory_exhausted();
    return block;
}

void *memory_alloc(size_t count, size_t size)
{
    return checked(calloc(MAX(count, 1), MAX(size, 1)));
}

void *memory_resize(void *block, size_t count, size_t size)
{
    return checked(reallocarray(block, MAX(count, 1), MAX(size, 1)));
}

static size_t mapped_size(size_t count, size_t size)
{
    const size_t huge_page = (size_t)2 << 20;
    return (count * size / huge_page + 1) * huge_page;
}

void *memory_map(size_t count, size_t size)
{
    void *block = mmap(NULL, mapped_size(count, size), PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (block == MAP_FAILED)
        memory_exhausted();
    madvise(block, mapped_size(count, size), MADV_HUGEPAGE);
    return block;
}

void memory_unmap(void *block, size_t count, size_t size)
{
    munmap(block, mapped_size(count, size));
}

char *memory_strdup(const char *text)
{
    return checked(strdup(text));
}

void *memory_reserve(void *items, size_t *capacity, size_t wanted, size_t size)
{
    *capacity = MAX(wanted, MAX(*capacity * 2, 4));
    return memory_resize(items, *capacity, size);
}
