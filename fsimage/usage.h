/* Replies tell how much of a sparse file is data, but not where. This notes how the trace first
 * uses each of its blocks, and puts the data under those that are read. */
#pragma once

#include "base/table.h"
#include "fsimage/tree.h"

typedef enum BlockUse {
    USE_READ_DATA, /* and the reply showed that it was no hole */
    USE_READ,
    USE_WRITTEN,
    USE_NONE,
} BlockUse;

typedef struct BlockUsage {
    Table chunks;
    ARRAY(const struct Chunk *) sorted; /* by file and offset, once data is being placed */
    Packer extents;
} BlockUsage;

void usage_init(BlockUsage *usage);
void usage_free(BlockUsage *usage);

/* Does nothing unless the file is known to be sparse. */
void usage_note(BlockUsage *usage, const Tree *tree, ObjectId file, uint64_t offset,
                uint64_t length, BlockUse use);
/* Says where the data lies in an entry that has its size. Its extents last until the next call. */
void usage_place_data(BlockUsage *usage, ObjectId file, const Node *node, Entry *entry);
