/* Saves what the readers hold between two inputs, or loads it again. Each reader has one function
 * for both, so that the two cannot disagree. docs/internals/state-format.md describes the result.
 *
 * Values come in groups. A released group may only gain values at its end, which read as zero from
 * older files. Format 1 laid each group out like a C struct of a 64-bit little-endian host: that is
 * all that the widths, the alignments and the gaps are for. */
#pragma once

#include "base/table.h"
#include "nfs/excerpt.h"
#include "traceformat/pack.h"
#include "traceformat/record.h"

typedef struct Checkpoint {
    bool loading;
    bool is_format_1;
    Packer saved;
    Unpacker in;
    /* The group that is open. */
    bool in_group;
    Packer group_out;
    Unpacker group_in;
    const uint8_t *group_start;
} Checkpoint;

/* Describes the members of one thing. */
typedef void CheckpointPart(Checkpoint *checkpoint, void *thing);

/* Groups do not nest. A value outside any is a group of its own. */
void checkpoint_begin(Checkpoint *checkpoint);
void checkpoint_end(Checkpoint *checkpoint);

/* Each gives the value that was saved, and 0 once loading has failed. */
uint64_t checkpoint_number(Checkpoint *checkpoint, size_t width, uint64_t value, uint64_t most);
size_t checkpoint_count(Checkpoint *checkpoint, size_t count); /* of groups that follow */

#define CHECKPOINT_UPTO(checkpoint, width, variable, most) \
    ((variable) =                                          \
         (typeof(variable))checkpoint_number(checkpoint, width, (uint64_t)(variable), most))
#define CHECKPOINT(checkpoint, width, variable) \
    CHECKPOINT_UPTO(checkpoint, width, variable, UINT64_MAX)

void checkpoint_octets(Checkpoint *checkpoint, void *octets, size_t size);
/* In format 1: moves on to a multiple of `alignment`, and then past `size` bytes. */
void checkpoint_gap(Checkpoint *checkpoint, size_t alignment, size_t size);
/* A CheckpointPart. */
void checkpoint_uint32(Checkpoint *checkpoint, void *number);
void checkpoint_credential(Checkpoint *checkpoint, Credential *who);

/* Outside groups, like the rest. Loaded bytes last as long as the checkpoint. */
void checkpoint_bytes(Checkpoint *checkpoint, Bytes *bytes);
void checkpoint_excerpt(Checkpoint *checkpoint, Excerpt *excerpt);
void checkpoint_items(Checkpoint *checkpoint, void *items, size_t count, size_t size,
                      CheckpointPart *item);

/* `item` is NULL for an array of bytes. */
#define CHECKPOINT_ARRAY(checkpoint, array, item)                     \
    ((array)->count = checkpoint_count(checkpoint, (array)->count),   \
     (array)->count ? ARRAY_RESERVE(array, (array)->count) : (void)0, \
     checkpoint_items(checkpoint, (array)->items, (array)->count, sizeof *(array)->items, item))

/* A key is `start_size` bytes that `key_start` describes, and then any octets. Either part may be
 * NULL. */
void checkpoint_table(Checkpoint *checkpoint, Table *table, CheckpointPart *key_start,
                      size_t start_size, CheckpointPart *value);
