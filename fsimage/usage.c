#include "fsimage/usage.h"

enum {
    SMALLEST_HOLE = 64 * 1024, /* a file is sparse if it lacks this much, and a tenth of its size */
    BLOCK_SIZE = 4096,
    CHUNK_BLOCKS = 1024,
    USE_BITS = 2,
    LONGEST_USE = 64 << 20, /* of one call: more is noted only in part */
};

typedef struct ChunkKey {
    uint64_t file;
    uint64_t first_block;
} ChunkKey;

typedef struct Chunk {
    ChunkKey key;
    uint8_t uses[CHUNK_BLOCKS * USE_BITS / 8];
} Chunk;

/* Turns runs of blocks into an entry's extents. */
typedef struct Placer {
    Entry *entry;
    Packer *extents;
    uint64_t least_hole;          /* shorter ones are filled */
    uint64_t spare[USE_NONE + 1]; /* how many more blocks of each use get data */
    uint64_t packed_end;
    uint64_t start; /* of the run in hand, in bytes, like `end` */
    uint64_t end;
} Placer;

void usage_init(BlockUsage *usage)
{
    *usage = (BlockUsage){.chunks = TABLE_OF(Chunk)};
}

void usage_free(BlockUsage *usage)
{
    table_free(&usage->chunks);
    ARRAY_FREE(&usage->sorted);
    ARRAY_FREE(&usage->extents);
}

static bool is_sparse(const Node *node)
{
    uint64_t hole = node->initial.size - MIN(node->initial_used, node->initial.size);
    return node->used_seen && hole >= SMALLEST_HOLE && hole >= node->initial.size / 10;
}

static BlockUse use_of(const Chunk *chunk, uint64_t index)
{
    return (BlockUse)(chunk->uses[index * USE_BITS / 8] >> index * USE_BITS % 8 & USE_NONE);
}

static Chunk *chunk_of(BlockUsage *usage, ObjectId file, uint64_t block)
{
    const ChunkKey key = {file, block - block % CHUNK_BLOCKS};
    bool added;
    Chunk *chunk = table_get(&usage->chunks, KEY_OF(key), &added);
    if (added) {
        chunk->key = key;
        memset(chunk->uses, UINT8_MAX, sizeof chunk->uses);
    }
    return chunk;
}

void usage_note(BlockUsage *usage, const Tree *tree, ObjectId file, uint64_t offset,
                uint64_t length, BlockUse use)
{
    const Node *node = tree_node(tree, file);
    uint64_t end = MIN(add_saturating(offset, MIN(length, LONGEST_USE)), node->initial.size);
    if (!node->is_initial || node->truncated || !is_sparse(node) || offset >= end)
        return;
    Chunk *chunk = NULL;
    for (uint64_t block = offset / BLOCK_SIZE; block <= (end - 1) / BLOCK_SIZE; block++) {
        uint64_t index = block % CHUNK_BLOCKS;
        chunk = chunk && index > 0 ? chunk : chunk_of(usage, file, block);
        if (use_of(chunk, index) == USE_NONE)
            chunk->uses[index * USE_BITS / 8] ^=
                (uint8_t)((use ^ USE_NONE) << index * USE_BITS % 8);
    }
}

static int by_place(const void *a, const void *b)
{
    const ChunkKey *first = &(*(const Chunk *const *)a)->key;
    const ChunkKey *second = &(*(const Chunk *const *)b)->key;
    if (first->file != second->file)
        return first->file < second->file ? -1 : 1;
    return (first->first_block > second->first_block) - (first->first_block < second->first_block);
}

/* The index of the first chunk of that file or a later one. */
static size_t find_chunks(BlockUsage *usage, uint64_t file)
{
    if (usage->sorted.count < table_count(&usage->chunks)) {
        TABLE_EACH(const Chunk, chunk, &usage->chunks)
            ARRAY_PUSH(&usage->sorted, chunk);
        qsort(usage->sorted.items, usage->sorted.count, sizeof(Chunk *), by_place);
    }
    size_t low = 0;
    for (size_t high = usage->sorted.count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (usage->sorted.items[middle]->key.file < file)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static void end_run(Placer *placer)
{
    pack_number(placer->extents, placer->start - placer->packed_end);
    pack_number(placer->extents, placer->end - placer->start);
    placer->entry->data_size += placer->end - placer->start;
    placer->packed_end = placer->end;
}

static void offer_blocks(Placer *placer, uint64_t first, uint64_t count, BlockUse use)
{
    count = MIN(count, placer->spare[use]);
    uint64_t start = first * BLOCK_SIZE;
    if (count == 0 || start >= placer->entry->size)
        return;
    placer->spare[use] -= count;
    bool goes_on = placer->end > 0 && start - placer->end < placer->least_hole;
    if (!goes_on && placer->end > 0)
        end_run(placer);
    placer->start = goes_on ? placer->start : start;
    placer->end = MIN((first + count) * BLOCK_SIZE, placer->entry->size);
}

static void place(Placer placer, const Chunk *const *chunks, size_t count)
{
    placer.extents->count = placer.entry->data_size = 0;
    uint64_t block = 0;
    for (size_t i = 0; i < count; i++) {
        offer_blocks(&placer, block, chunks[i]->key.first_block - block, USE_NONE);
        block = chunks[i]->key.first_block;
        for (uint64_t index = 0; index < CHUNK_BLOCKS; index++)
            offer_blocks(&placer, block++, 1, use_of(chunks[i], index));
    }
    offer_blocks(&placer, block, UINT64_MAX, USE_NONE);
    if (placer.packed_end > 0) {
        end_run(&placer);
    } else {
        placer.entry->data_offset = placer.start;
        placer.entry->data_size = placer.end - placer.start;
    }
}

/* What was seen to be data is so even beyond `used`, which is smaller on a server that compresses.
 * The other reads get data while `used` lasts, and what is left goes where the trace never looks.
 */
static Placer share_out(uint64_t used, const Chunk *const *chunks, size_t count)
{
    Placer placer = {.least_hole = 1};
    for (size_t i = 0; i < count; i++)
        for (uint64_t index = 0; index < CHUNK_BLOCKS; index++)
            placer.spare[use_of(chunks[i], index)]++;
    uint64_t left = (used + BLOCK_SIZE - 1) / BLOCK_SIZE;
    left -= MIN(left, placer.spare[USE_READ_DATA]);
    placer.spare[USE_READ] = MIN(left, placer.spare[USE_READ]);
    placer.spare[USE_NONE] = left - placer.spare[USE_READ];
    placer.spare[USE_WRITTEN] = 0;
    return placer;
}

void usage_place_data(BlockUsage *usage, ObjectId file, const Node *node, Entry *entry)
{
    entry->data_size = is_sparse(node) ? MIN(node->initial_used, entry->size) : entry->size;
    if (!is_sparse(node))
        return;
    size_t first = find_chunks(usage, file);
    size_t count = find_chunks(usage, (uint64_t)file + 1) - first;
    if (count == 0 && node->first_read && entry->data_size) /* it was read before `used` was seen */
        entry->data_offset =
            MIN(node->first_read - 1, entry->size - entry->data_size) / BLOCK_SIZE * BLOCK_SIZE;
    if (count == 0)
        return;
    const Chunk *const *chunks = usage->sorted.items + first;
    Placer placer = share_out(entry->data_size, chunks, count);
    placer.entry = entry;
    placer.extents = &usage->extents;
    for (place(placer, chunks, count); usage->extents.count > EXTENTS_LIMIT;
         place(placer, chunks, count))
        placer.least_hole = MAX(placer.least_hole, BLOCK_SIZE) * 2;
    entry->extents = (Bytes){usage->extents.items, usage->extents.count};
}
