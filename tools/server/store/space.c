#include "tools/server/store/space.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/units.h"

/* The number after `label` at the start of a line, times `unit`; no limit if there is none. */
static uint64_t read_limit(const char *path, const char *label, uint64_t unit)
{
    uint64_t limit = UINT64_MAX;
    FILE *file = fopen(path, "re");
    if (!file)
        return limit;
    for (char line[128]; fgets(line, sizeof line, file);) {
        if (!bytes_start_with(bytes_of(line), bytes_of(label)))
            continue;
        uint64_t number = strtoull(line + strlen(label), NULL, 10);
        limit = number > 0 ? number * unit : limit;
        break;
    }
    fclose(file);
    return limit;
}

static uint64_t memory_available(void)
{
    struct rlimit address_space;
    const uint64_t limits[] = {
        (uint64_t)sysconf(_SC_PHYS_PAGES) * (uint64_t)sysconf(_SC_PAGESIZE),
        read_limit("/proc/meminfo", "MemAvailable:", KIB),
        read_limit("/sys/fs/cgroup/memory.max", "", 1), /* a container's */
        read_limit("/sys/fs/cgroup/memory/memory.limit_in_bytes", "", 1),
        getrlimit(RLIMIT_AS, &address_space) == 0 ? address_space.rlim_cur : UINT64_MAX,
        SIZE_MAX / 2,
    };
    uint64_t least = UINT64_MAX;
    for (size_t i = 0; i < COUNT_OF(limits); i++)
        least = MIN(least, limits[i]);
    return least;
}

bool space_open(Space *space, uint64_t capacity, Error *error)
{
    if (capacity == 0)
        capacity = memory_available() / 2 / MIB * MIB;
    uint8_t *region = mmap(NULL, (size_t)MIN(capacity, SIZE_MAX), PROT_READ | PROT_WRITE,
                           MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (region == MAP_FAILED)
        return error_system(error, "cannot set aside %s for the built-in server",
                            units_size(capacity).text);
    madvise(region, (size_t)capacity, MADV_HUGEPAGE); /* a page fault costs more than a WRITE */
    *space = (Space){.capacity = capacity, .region = region, .untouched = region};
    return true;
}

void space_close(Space *space)
{
    munmap(space->region, (size_t)space->capacity);
}

uint8_t *space_take_page(Space *space)
{
    uint8_t *page = space->recycled;
    if (page) {
        memcpy((void *)&space->recycled, page, sizeof space->recycled);
    } else {
        page = space->untouched;
        space->untouched += DATA_PAGE_SIZE;
    }
    space->used += DATA_PAGE_SIZE;
    return page;
}

void space_return_page(Space *space, void *page)
{
    memcpy(page, (void *)&space->recycled, sizeof space->recycled);
    space->recycled = page;
    space->used -= DATA_PAGE_SIZE;
}
