#include "base/scratch.h"

#include <errno.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/outfile.h"

enum { BLOCK_SIZE = 4096, BLOCKS = 1024 };

struct Scratch {
    FILE *file;
    int failure;
    uint64_t held[BLOCKS]; /* 1 + the number of the block in each place */
    bool dirty[BLOCKS];
    uint8_t blocks[BLOCKS][BLOCK_SIZE];
};

Scratch *scratch_open(Error *error)
{
    FILE *file = outfile_scratch(error);
    Scratch *scratch = file ? NEW(Scratch) : NULL;
    if (scratch)
        scratch->file = file;
    return scratch;
}

void scratch_close(Scratch *scratch)
{
    if (scratch)
        fclose(scratch->file);
    free(scratch);
}

static uint8_t *fetch(Scratch *scratch, uint64_t block, bool to_write)
{
    size_t place = block % BLOCKS;
    uint8_t *bytes = scratch->blocks[place];
    if (scratch->held[place] != block + 1) {
        int file = fileno(scratch->file);
        errno = ENOSPC; /* which is what a short write means */
        if (scratch->dirty[place] &&
            pwrite(file, bytes, BLOCK_SIZE, (off_t)(scratch->held[place] - 1) * BLOCK_SIZE) !=
                BLOCK_SIZE)
            scratch->failure = errno;
        ssize_t got =
            scratch->failure ? 0 : pread(file, bytes, BLOCK_SIZE, (off_t)block * BLOCK_SIZE);
        if (got < 0)
            scratch->failure = errno;
        memset(bytes + MAX(got, 0), 0, (size_t)(BLOCK_SIZE - MAX(got, 0)));
        scratch->held[place] = block + 1;
        scratch->dirty[place] = false;
    }
    scratch->dirty[place] |= to_write;
    return bytes;
}

void scratch_write(Scratch *scratch, uint64_t offset, const void *data, size_t size)
{
    for (size_t done = 0, part; done < size; done += part, offset += part) {
        part = MIN(size - done, BLOCK_SIZE - offset % BLOCK_SIZE);
        memcpy(fetch(scratch, offset / BLOCK_SIZE, true) + offset % BLOCK_SIZE,
               (const uint8_t *)data + done, part);
    }
}

void scratch_read(Scratch *scratch, uint64_t offset, void *data, size_t size)
{
    for (size_t done = 0, part; done < size; done += part, offset += part) {
        part = MIN(size - done, BLOCK_SIZE - offset % BLOCK_SIZE);
        memcpy((uint8_t *)data + done,
               fetch(scratch, offset / BLOCK_SIZE, false) + offset % BLOCK_SIZE, part);
    }
}

bool scratch_check(const Scratch *scratch, Error *error)
{
    if (!scratch->failure)
        return true;
    errno = scratch->failure;
    error_system(error, "cannot use a temporary file");
    return error_hint(error, "Set TMPDIR to a folder with more room.");
}
