/* Makes a tree what its map says, entry by entry. A loop uses it between rounds, and so does
 * a run that finds its image used. */
#pragma once

#include "fsimage/builder.h"

/* How an object differs from its entry. All zeros is not at all. */
typedef struct TreeDifference {
    bool is_missing;
    FileType in_the_way;   /* what has its name instead; TYPE_UNKNOWN for nothing */
    bool has_other_access; /* mode or owner */
    bool was_cut;
    bool has_grown;
    uint64_t written_from; /* these bytes are to be written again */
    uint64_t written_to;
} TreeDifference;

/* One entry on its way to being put right. */
typedef struct Reconciling {
    bool has_first;
    Record first;
    Making making;
} Reconciling;

/* The entry's bytes must last until the last step. */
Reconciling reconcile_begin(const Entry *entry, TreeDifference difference);
/* Gives the next record; false when there is none. */
bool reconcile_step(Reconciling *reconciling, Record *record);

typedef TreeDifference DifferenceOf(const void *context, const Entry *entry);
/* The same for every entry of a map's initial image. Takes over the map. */
Source *reconcile_open(EntrySource *map, DifferenceOf *difference_of, const void *context);
