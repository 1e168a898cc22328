/* Sources whose records build a map's initial image. The top folder must exist. */
#pragma once

#include "traceformat/source.h"

/* Each takes over the map. */
Source *builder_open(EntrySource *map);
/* Makes the files in random order among fillers, and grows many at once in small appends, so that
 * the server lays them out as after long use. Holds the whole map in memory. The fillers take
 * `filler_count` numbers from `first_filler`, and are gone at the end. */
Source *aging_open(EntrySource *map, uint64_t seed, ObjectId first_filler, uint32_t filler_count);

/* The map with the entries of its folders' padding, of which `most` get numbers from `first`. Takes
 * over the map. `salt` keeps their names from those that a capture of another run would show. */
EntrySource *padding_open(EntrySource *map, ObjectId first, uint64_t most, uint64_t salt);

/* One entry on its way to being made. */
typedef struct Making {
    Entry entry;
    enum { MAKE_NAME, MAKE_DATA, MAKE_ATTRIBUTES, MAKE_DONE } step;
    DataCursor data; /* what is left to write */
    bool unstable;
} Making;

/* The entry's next record; false when it is made. A write takes at most `append` bytes, and is
 * synchronous; 0 writes as fast as can be. */
bool builder_step(Making *making, uint64_t append, Record *record);
