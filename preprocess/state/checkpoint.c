#include "preprocess/state/checkpoint.h"

void keep_bytes(Keeper *keeper, Bytes *bytes)
{
    if (keeper->loading)
        *bytes = unpack_bytes(&keeper->in, SIZE_MAX);
    else
        pack_bytes(&keeper->saved, *bytes);
}

void keep_memory(Keeper *keeper, void *memory, size_t size)
{
    Bytes bytes = {memory, size};
    keep_bytes(keeper, &bytes);
    if (bytes.size != size)
        unpack_fail(&keeper->in);
    else if (keeper->loading)
        bytes_copy(memory, bytes);
}

size_t keep_count(Keeper *keeper, size_t count)
{
    if (keeper->loading) /* each of them takes a byte at least */
        return (size_t)unpack_upto(&keeper->in, (uint64_t)(keeper->in.end - keeper->in.at));
    pack_number(&keeper->saved, count);
    return count;
}

void keep_table(Keeper *keeper, Table *table)
{
    void *value = table_first(table);
    for (size_t left = keep_count(keeper, table_count(table)); left > 0; left--) {
        Bytes key = keeper->loading ? (Bytes){0} : table_key(value);
        keep_bytes(keeper, &key);
        value = keeper->loading ? table_get(table, key, NULL) : value;
        keep_memory(keeper, value, table->value_size);
        value = table_next(value);
    }
}

void keep_excerpt(Keeper *keeper, Excerpt *excerpt)
{
    keep_bytes(keeper, &excerpt->head);
    keep_bytes(keeper, &excerpt->tail);
    KEEP(keeper, excerpt->size);
}
