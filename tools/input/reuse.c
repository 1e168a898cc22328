#include "tools/input/reuse.h"

#include <math.h>

#include "base/hash.h"
#include "base/index.h"
#include "base/memory.h"

enum {
    DISTANCE_BITS = 64,
    FEWEST_SAMPLES_BITS = 8, /* in a cache whose share is given, once pages are left out */
    SMALLEST_CACHE_BITS = 16,
};

typedef struct PageUse {
    uint64_t page;
    ObjectId file; /* NO_OBJECT once the page has been used again */
} PageUse;

struct Reuse {
    unsigned level; /* one page in 2^level is followed */
    uint32_t capacity;
    uint32_t count;
    PageUse *uses;  /* the oldest first, from 1 */
    uint32_t *sums; /* a Fenwick tree of those that are their page's latest */
    Index latest;
    double pages_read;
    double sampled_reads;
    double hits[DISTANCE_BITS + 1]; /* by the exponent of the fewest pages that give a hit */
};

Reuse *reuse_new(uint32_t sample)
{
    Reuse *reuse = NEW(Reuse);
    reuse->capacity = 2 * sample;
    reuse->uses = memory_alloc(reuse->capacity + 1, sizeof *reuse->uses);
    reuse->sums = memory_alloc(reuse->capacity + 1, sizeof *reuse->sums);
    return reuse;
}

void reuse_free(Reuse *reuse)
{
    index_free(&reuse->latest);
    free(reuse->uses);
    free(reuse->sums);
    free(reuse);
}

/* Each aligned run of 2^level pages has one in the sample, found by halving the run at random. So a
 * thinner sample is a part of a thicker one, and a long transfer need not visit all its pages. */
static uint64_t sampled_page(ObjectId file, uint64_t run, unsigned level)
{
    for (; level > 0; level--)
        run = 2 * run + (hash_pair((uint64_t)file << 8 | level, run) & 1);
    return run;
}

static bool is_sampled(const Reuse *reuse, PageUse use)
{
    return use.file && sampled_page(use.file, use.page >> reuse->level, reuse->level) == use.page;
}

static uint32_t hash_of(PageUse use)
{
    return (uint32_t)hash_pair(use.file, use.page);
}

static void add_to_sums(Reuse *reuse, uint32_t at, int32_t change)
{
    for (; at <= reuse->capacity; at += at & -at)
        reuse->sums[at] += (uint32_t)change;
}

static uint32_t sum_before(const Reuse *reuse, uint32_t at)
{
    uint32_t sum = 0;
    for (at--; at > 0; at &= at - 1)
        sum += reuse->sums[at];
    return sum;
}

static void append(Reuse *reuse, PageUse use)
{
    reuse->uses[++reuse->count] = use;
    add_to_sums(reuse, reuse->count, 1);
    index_add(&reuse->latest, hash_of(use), reuse->count);
}

/* Closes the gaps, and thins the sample if it is too large. */
static void make_room(Reuse *reuse)
{
    uint32_t count = reuse->count;
    reuse->level += reuse->latest.count > reuse->capacity / 2;
    reuse->count = 0;
    index_free(&reuse->latest);
    memset(reuse->sums, 0, (reuse->capacity + 1) * sizeof *reuse->sums);
    for (uint32_t i = 1; i <= count; i++)
        if (is_sampled(reuse, reuse->uses[i]))
            append(reuse, reuse->uses[i]);
}

static void use_page(Reuse *reuse, PageUse use, bool is_read)
{
    double weight = is_read ? (double)(UINT64_C(1) << reuse->level) : 0;
    reuse->sampled_reads += weight;
    INDEX_EACH(cell, &reuse->latest, hash_of(use)) {
        PageUse *old = &reuse->uses[cell->item];
        if (old->file != use.file || old->page != use.page)
            continue;
        uint64_t depth = reuse->latest.count - sum_before(reuse, cell->item);
        unsigned bits = depth > 1 ? 64 - (unsigned)__builtin_clzll(depth - 1) : 0;
        reuse->hits[MIN(bits + reuse->level, DISTANCE_BITS)] += weight;
        add_to_sums(reuse, cell->item, -1);
        old->file = NO_OBJECT;
        index_remove(&reuse->latest, cell);
        break;
    }
    append(reuse, use);
}

void reuse_add(Reuse *reuse, ObjectId file, uint64_t offset, uint64_t size, bool is_read)
{
    if (size == 0 || file == NO_OBJECT)
        return;
    uint64_t first = offset >> REUSE_PAGE_BITS;
    uint64_t last = add_saturating(offset, size - 1) >> REUSE_PAGE_BITS;
    reuse->pages_read += is_read ? (double)(last - first + 1) : 0;
    for (uint64_t page = first; page <= last; page = ((page >> reuse->level) + 1) << reuse->level) {
        while (reuse->count == reuse->capacity)
            make_room(reuse);
        const PageUse use = {sampled_page(file, page >> reuse->level, reuse->level), file};
        if (use.page >= page && use.page <= last)
            use_page(reuse, use, is_read);
    }
}

uint64_t reuse_working_set(const Reuse *reuse)
{
    return (uint64_t)fmin(ldexp((double)reuse->latest.count, (int)reuse->level + REUSE_PAGE_BITS),
                          0x1p62);
}

uint64_t reuse_smallest_cache(const Reuse *reuse)
{
    unsigned bits = reuse->level + FEWEST_SAMPLES_BITS + REUSE_PAGE_BITS;
    return UINT64_C(1) << (reuse->level > 0 ? MIN(bits, 62) : SMALLEST_CACHE_BITS);
}

/* Whether the few hottest pages are in the sample is chance, and they always hit. So the misses
 * come from the sample, and the number of reads from all pages. */
double reuse_hit_share(const Reuse *reuse, uint64_t cache_bytes)
{
    double misses = reuse->sampled_reads;
    for (unsigned bits = 0; bits < DISTANCE_BITS && cache_bytes >> REUSE_PAGE_BITS >> bits; bits++)
        misses -= reuse->hits[bits];
    return reuse->pages_read > 0 ? fmax(1 - misses / reuse->pages_read, 0) : NAN;
}
