/* What a folder's size and link count say of the names that the capture never shows. */
#pragma once

#include "base/table.h"
#include "fsimage/tree.h"

typedef struct Padding {
    uint32_t files;
    uint32_t folders;
    uint32_t name_size;
} Padding;

/* For the finished tree. Makes folders of those objects of unknown type that seem to be, and gives
 * a table of Padding by node. */
Table folder_sizes_settle(Tree *tree);
