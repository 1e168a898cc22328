/* What share of the reads an LRU cache of each size would serve, in bounded memory. It follows a
 * sample of the pages, as in Waldspurger and others, "Efficient MRC Construction with SHARDS" (FAST
 * 2015). The figures are exact until more pages are in use than the sample holds. */
#pragma once

#include "traceformat/record.h"

enum { REUSE_PAGE_BITS = 12, REUSE_USUAL_SAMPLE = 1 << 17 };

typedef struct Reuse Reuse;

/* Follows up to twice `sample` pages, in about 70 bytes for each of `sample`. */
Reuse *reuse_new(uint32_t sample);
void reuse_free(Reuse *reuse);
/* A write brings its pages into the cache too. */
void reuse_add(Reuse *reuse, ObjectId file, uint64_t offset, uint64_t size, bool is_read);

/* The bytes in all the pages that were read or written. */
uint64_t reuse_working_set(const Reuse *reuse);
/* The smallest cache that the sample can tell about. A power of two. */
uint64_t reuse_smallest_cache(const Reuse *reuse);
/* Of the pages read, for a cache that starts empty. Its size is a power of two. NAN with no reads.
 */
double reuse_hit_share(const Reuse *reuse, uint64_t cache_bytes);
