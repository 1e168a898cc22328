#include "preprocess/state/checkpoint.h"

void checkpoint_bytes(Checkpoint *checkpoint, Bytes *bytes)
{
    if (checkpoint->loading)
        *bytes = unpack_bytes(&checkpoint->in, SIZE_MAX);
    else
        pack_bytes(&checkpoint->saved, *bytes);
}

void checkpoint_memory(Checkpoint *checkpoint, void *memory, size_t size)
{
    Bytes bytes = {memory, size};
    checkpoint_bytes(checkpoint, &bytes);
    if (bytes.size != size)
        unpack_fail(&checkpoint->in);
    else if (checkpoint->loading)
        bytes_copy(memory, bytes);
}

size_t checkpoint_count(Checkpoint *checkpoint, size_t count)
{
    if (checkpoint->loading) /* each of them takes a byte at least */
        return (size_t)unpack_upto(&checkpoint->in,
                                   (uint64_t)(checkpoint->in.end - checkpoint->in.at));
    pack_number(&checkpoint->saved, count);
    return count;
}

void checkpoint_table(Checkpoint *checkpoint, Table *table)
{
    void *value = table_first(table);
    for (size_t left = checkpoint_count(checkpoint, table_count(table)); left > 0; left--) {
        Bytes key = checkpoint->loading ? (Bytes){0} : table_key(value);
        checkpoint_bytes(checkpoint, &key);
        value = checkpoint->loading ? table_get(table, key, NULL) : value;
        checkpoint_memory(checkpoint, value, table->value_size);
        value = table_next(value);
    }
}

void checkpoint_excerpt(Checkpoint *checkpoint, Excerpt *excerpt)
{
    checkpoint_bytes(checkpoint, &excerpt->head);
    checkpoint_bytes(checkpoint, &excerpt->tail);
    CHECKPOINT(checkpoint, excerpt->size);
}
