#include "base/table.h"

#include "base/hash.h"
#include "base/memory.h"

#define HASH_FUNCTION(key, size, hash) \
    ((hash) = (unsigned)hash_bytes((Bytes){(const uint8_t *)(key), (size)}, 0))
#define uthash_fatal(message) memory_exhausted()
#include <uthash.h>
/* uthash doubles when one chain gets long, which among millions happens by chance. Instead, any
 * chain is too long once there are more entries than buckets. */
#undef HASH_BKT_CAPACITY_THRESH
#define HASH_BKT_CAPACITY_THRESH \
    (table->nodes->hh.tbl->num_items > table->nodes->hh.tbl->num_buckets ? 1U : UINT16_MAX)

typedef struct TableNode {
    UT_hash_handle hh;
    uint8_t value[]; /* then the key */
} TableNode;

static TableNode *node_of(const void *value)
{
    return CONTAINER_OF(value, TableNode, value);
}

static void *value_of(TableNode *node)
{
    return node ? node->value : NULL;
}

void *table_find(const Table *table, Bytes key)
{
    TableNode *node;
    HASH_FIND(hh, table->nodes, key.data ? key.data : (const uint8_t *)"", (unsigned)key.size,
              node);
    return value_of(node);
}

void *table_get(Table *table, Bytes key, bool *added)
{
    void *value = table_find(table, key);
    if (added)
        *added = !value;
    if (value)
        return value;
    TableNode *node = memory_alloc(1, sizeof *node + table->value_size + key.size);
    uint8_t *own_key = node->value + table->value_size;
    bytes_copy(own_key, key);
    HASH_ADD_KEYPTR(hh, table->nodes, own_key, (unsigned)key.size, node);
    return node->value;
}

void *table_get_bounded(Table *table, size_t limit, Bytes key, bool *added)
{
    if (table_count(table) >= limit && !table_find(table, key))
        table_remove(table, table_first(table));
    return table_get(table, key, added);
}

void table_remove(Table *table, void *value)
{
    TableNode *node = node_of(value);
    HASH_DEL(table->nodes, node);
    free(node);
}

Bytes table_key(const void *value)
{
    const TableNode *node = node_of(value);
    return (Bytes){node->hh.key, node->hh.keylen};
}

size_t table_count(const Table *table)
{
    return HASH_COUNT(table->nodes);
}

void *table_first(const Table *table)
{
    return value_of(table->nodes);
}

void *table_next(const void *value)
{
    return value_of(node_of(value)->hh.next);
}

void table_free(Table *table)
{
    TableNode *node = table->nodes;
    HASH_CLEAR(hh, table->nodes);
    while (node) {
        TableNode *next = node->hh.next;
        free(node);
        node = next;
    }
}
