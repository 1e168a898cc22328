#include "tools/server/store/content.h"

#include "base/memory.h"

enum { BRANCH_BITS = 6, BRANCH_WIDTH = 1 << BRANCH_BITS };

typedef struct Branch {
    void *below[BRANCH_WIDTH];
} Branch;

enum { BRANCH_COST = sizeof(Branch) + MALLOC_OVERHEAD };

/* The pages that a tree of this height spans. Offsets have 63 bits, so the height stays below 10.
 */
static uint64_t span_of(uint32_t height)
{
    return UINT64_C(1) << (height * BRANCH_BITS);
}

static void **slot_below(Branch *branch, uint32_t height, uint64_t number)
{
    return &branch->below[(number >> ((height - 1) * BRANCH_BITS)) % BRANCH_WIDTH];
}

static uint8_t *find_page(const FileContent *content, uint64_t number)
{
    void *at = number < span_of(content->height) ? content->top : NULL;
    for (uint32_t height = content->height; at && height > 0; height--)
        at = *slot_below(at, height, number);
    return at;
}

static Branch *new_branch(Space *space)
{
    space->used += BRANCH_COST;
    return NEW(Branch);
}

static uint8_t *add_page(FileContent *content, Space *space, uint64_t number)
{
    for (; number >= span_of(content->height); content->height++) {
        if (content->top) {
            Branch *taller = new_branch(space);
            taller->below[0] = content->top;
            content->top = taller;
        }
    }
    void **slot = &content->top;
    for (uint32_t height = content->height; height > 0; height--) {
        if (!*slot)
            *slot = new_branch(space);
        slot = slot_below(*slot, height, number);
    }
    content->pages++;
    return *slot = space_take_page(space);
}

/* Not inlined: for a size that it knows to be small, GCC would copy with a slow `rep movs`. */
__attribute__((noinline)) static void copy_or_zero(uint8_t *to, const uint8_t *from, size_t size)
{
    if (from)
        memcpy(to, from, size);
    else
        memset(to, 0, size);
}

void content_read(const FileContent *content, uint64_t offset, uint8_t *to, size_t size)
{
    for (size_t done = 0, piece; done < size; done += piece) {
        size_t within = (offset + done) % DATA_PAGE_SIZE;
        const uint8_t *page = find_page(content, (offset + done) / DATA_PAGE_SIZE);
        piece = MIN(size - done, DATA_PAGE_SIZE - within);
        copy_or_zero(to + done, page ? page + within : NULL, piece);
    }
}

size_t content_write(FileContent *content, Space *space, uint64_t offset, Bytes bytes)
{
    for (size_t done = 0, piece; done < bytes.size; done += piece) {
        uint64_t number = (offset + done) / DATA_PAGE_SIZE;
        size_t within = (offset + done) % DATA_PAGE_SIZE;
        piece = MIN(bytes.size - done, DATA_PAGE_SIZE - within);
        uint8_t *page = find_page(content, number);
        if (!page) {
            if (space_left(space) < DATA_PAGE_SIZE)
                return done;
            page = add_page(content, space, number);
            copy_or_zero(page, NULL, within);
            copy_or_zero(page + within + piece, NULL, DATA_PAGE_SIZE - within - piece);
        }
        copy_or_zero(page + within, bytes.data + done, piece);
    }
    return bytes.size;
}

/* Drops all but the first `keep` pages under a slot, and the branches that this leaves bare. */
/* NOLINTNEXTLINE(misc-no-recursion): no deeper than the tree's height */
static void prune(FileContent *content, Space *space, void **slot, uint32_t height, uint64_t keep)
{
    if (keep >= span_of(height))
        return;
    if (height == 0) {
        space_return_page(space, *slot);
        content->pages--;
        *slot = NULL;
        return;
    }
    Branch *branch = *slot;
    bool bare = true;
    for (size_t i = 0; i < BRANCH_WIDTH; i++) {
        if (!branch->below[i])
            continue;
        uint64_t first = i * span_of(height - 1);
        prune(content, space, &branch->below[i], height - 1, keep - MIN(first, keep));
        bare &= !branch->below[i];
    }
    if (bare) {
        free(branch);
        space->used -= BRANCH_COST;
        *slot = NULL;
    }
}

void content_cut(FileContent *content, Space *space, uint64_t size)
{
    size_t within = size % DATA_PAGE_SIZE;
    uint8_t *last = within ? find_page(content, size / DATA_PAGE_SIZE) : NULL;
    if (last)
        copy_or_zero(last + within, NULL, DATA_PAGE_SIZE - within);
    if (content->top)
        prune(content, space, &content->top, content->height, size / DATA_PAGE_SIZE + (within > 0));
    if (!content->top)
        content->height = 0;
}
