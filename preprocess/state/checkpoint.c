#include "preprocess/state/checkpoint.h"

enum { KEY_SIZE_LIMIT = 2048, WIDEST = 8 };

void checkpoint_bytes(Checkpoint *checkpoint, Bytes *bytes)
{
    if (checkpoint->loading)
        *bytes = unpack_bytes(&checkpoint->in, SIZE_MAX);
    else
        pack_bytes(&checkpoint->saved, *bytes);
}

void checkpoint_begin(Checkpoint *checkpoint)
{
    checkpoint->in_group = true;
    checkpoint->group_out.count = 0;
    if (!checkpoint->loading)
        return;
    Bytes group = unpack_bytes(&checkpoint->in, SIZE_MAX);
    checkpoint->group_in = (Unpacker){group.data, group.data + group.size};
    checkpoint->group_start = group.data;
}

static size_t left_in_group(const Checkpoint *checkpoint)
{
    return (size_t)(checkpoint->group_in.end - checkpoint->group_in.at);
}

void checkpoint_end(Checkpoint *checkpoint)
{
    size_t padding = checkpoint->is_format_1 ? WIDEST - 1 : 0;
    checkpoint->in_group = false;
    if (!checkpoint->loading)
        pack_bytes(&checkpoint->saved,
                   (Bytes){checkpoint->group_out.items, checkpoint->group_out.count});
    else if (checkpoint->group_in.failed || left_in_group(checkpoint) > padding)
        unpack_fail(&checkpoint->in);
}

void checkpoint_gap(Checkpoint *checkpoint, size_t alignment, size_t size)
{
    if (!checkpoint->is_format_1)
        return;
    size_t offset = (size_t)(checkpoint->group_in.at - checkpoint->group_start);
    unpack_exactly(&checkpoint->group_in,
                   MIN(roundup(offset, alignment) - offset + size, left_in_group(checkpoint)));
}

static uint64_t load_number(Checkpoint *checkpoint, size_t width)
{
    checkpoint_gap(checkpoint, width, 0);
    if (left_in_group(checkpoint) == 0)
        return 0;
    if (!checkpoint->is_format_1)
        return unpack_number(&checkpoint->group_in);
    uint64_t value = 0;
    for (Bytes bytes = unpack_exactly(&checkpoint->group_in, width); bytes.size > 0; bytes.size--)
        value = value << 8 | bytes.data[bytes.size - 1];
    return value;
}

uint64_t checkpoint_number(Checkpoint *checkpoint, size_t width, uint64_t value, uint64_t most)
{
    bool is_alone = !checkpoint->in_group;
    if (is_alone)
        checkpoint_begin(checkpoint);
    if (!checkpoint->loading)
        pack_number(&checkpoint->group_out, value);
    else if ((value = load_number(checkpoint, width)) > most)
        value = unpack_fail(&checkpoint->group_in);
    if (is_alone)
        checkpoint_end(checkpoint);
    return value;
}

void checkpoint_uint32(Checkpoint *checkpoint, void *number)
{
    CHECKPOINT(checkpoint, 4, *(uint32_t *)number);
}

void checkpoint_credential(Checkpoint *checkpoint, Credential *who)
{
    CHECKPOINT(checkpoint, 4, who->uid);
    CHECKPOINT(checkpoint, 4, who->gid);
    CHECKPOINT_UPTO(checkpoint, 4, who->group_count, GROUP_LIMIT);
    for (size_t i = 0; i < GROUP_LIMIT; i++)
        CHECKPOINT(checkpoint, 4, who->groups[i]);
}

void checkpoint_octets(Checkpoint *checkpoint, void *octets, size_t size)
{
    bool is_alone = !checkpoint->in_group;
    if (is_alone)
        checkpoint_begin(checkpoint);
    if (checkpoint->loading)
        bytes_copy(octets, unpack_exactly(&checkpoint->group_in, size));
    else if (size > 0)
        pack_exactly(&checkpoint->group_out, (Bytes){octets, size});
    if (is_alone)
        checkpoint_end(checkpoint);
}

size_t checkpoint_count(Checkpoint *checkpoint, size_t count)
{
    if (checkpoint->loading) /* each of them takes a byte at least */
        return (size_t)unpack_upto(&checkpoint->in,
                                   (uint64_t)(checkpoint->in.end - checkpoint->in.at));
    pack_number(&checkpoint->saved, count);
    return count;
}

void checkpoint_items(Checkpoint *checkpoint, void *items, size_t count, size_t size,
                      CheckpointPart *item)
{
    checkpoint_begin(checkpoint);
    if (!item)
        checkpoint_octets(checkpoint, items, count * size);
    for (size_t i = 0; item && i < count; i++)
        item(checkpoint, (char *)items + i * size);
    checkpoint_end(checkpoint);
}

void checkpoint_table(Checkpoint *checkpoint, Table *table, CheckpointPart *key_start,
                      size_t start_size, CheckpointPart *value)
{
    _Alignas(max_align_t) uint8_t key[KEY_SIZE_LIMIT] = {0};
    void *entry = table_first(table);
    for (size_t left = checkpoint_count(checkpoint, table_count(table)); left > 0; left--) {
        if (!checkpoint->loading)
            bytes_copy(key, table_key(entry));
        checkpoint_begin(checkpoint);
        if (key_start)
            key_start(checkpoint, key);
        size_t size = checkpoint->loading ? MIN(start_size + left_in_group(checkpoint), sizeof key)
                                          : table_key(entry).size;
        checkpoint_octets(checkpoint, key + start_size, size - start_size);
        checkpoint_end(checkpoint);

        entry = checkpoint->loading ? table_get(table, (Bytes){key, size}, NULL) : entry;
        checkpoint_begin(checkpoint);
        if (value)
            value(checkpoint, entry);
        checkpoint_end(checkpoint);
        entry = table_next(entry);
    }
}

void checkpoint_excerpt(Checkpoint *checkpoint, Excerpt *excerpt)
{
    checkpoint_bytes(checkpoint, &excerpt->head);
    checkpoint_bytes(checkpoint, &excerpt->tail);
    CHECKPOINT(checkpoint, 8, excerpt->size);
}
