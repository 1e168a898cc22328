/* The finished tree as a hierarchy map: every object gets a place and its final number. */
#pragma once

#include "fsimage/folder_sizes.h"
#include "fsimage/usage.h"

/* A folder that a client mounted. */
typedef struct MountPoint {
    ObjectId folder;
    uint32_t server;
    Bytes path;
} MountPoint;

typedef struct Layout {
    const Tree *tree;
    BlockUsage *usage;
    Table paddings;      /* of Padding, by node */
    ObjectId top;        /* the node that becomes TOP_OBJECT */
    Bytes export;        /* its traced path; without data if that is not known */
    ObjectId *numbers;   /* by node */
    bool *holds_folders; /* by number: whether it ever does */
    ObjectId objects;
    uint64_t orphans;
} Layout;

/* Chooses the top, and gives names to all that the trace left without. */
Layout layout_finish(Tree *tree, BlockUsage *usage, const MountPoint *mounts, size_t mount_count);
/* The initial image, each folder before what it holds; then the entries born later. */
void layout_list(const Layout *layout, void (*take)(void *context, const Entry *entry),
                 void *context);
void layout_free(Layout *layout);

typedef struct MountStem {
    char text[64];
} MountStem;

/* Of several exports, each is a folder in the top, whose name is invented from this. */
MountStem layout_mount_stem(Bytes path);

/* A stand-in for a link target that was never seen, of the right length if that was. */
Bytes layout_link_target(uint64_t size);
