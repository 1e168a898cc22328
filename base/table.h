/* A hash table from byte strings to fixed-size values. Values never move, and iterate in the
 * order in which they were added, so that output does not depend on the hash. */
#pragma once

#include "base/common.h"

typedef struct Table {
    size_t value_size;
    struct TableNode *nodes;
} Table;

#define TABLE_OF(Type) ((Table){.value_size = sizeof(Type)})
/* The bytes of a variable as a key. Its type must have no padding. */
#define KEY_OF(variable) ((Bytes){(const uint8_t *)&(variable), sizeof(variable)})
/* The loop's body must not remove `value`. */
#define TABLE_EACH(Type, value, table) \
    for (Type *value = table_first(table); value; value = table_next(value))

void *table_find(const Table *table, Bytes key);
/* Finds the value, or adds a zeroed one under a copy of the key. `added` may be NULL. */
void *table_get(Table *table, Bytes key, bool *added) __attribute__((returns_nonnull));
/* As table_get, but forgets the oldest value rather than hold more than `limit`. */
void *table_get_bounded(Table *table, size_t limit, Bytes key, bool *added)
    __attribute__((returns_nonnull));
void table_remove(Table *table, void *value);
Bytes table_key(const void *value);
size_t table_count(const Table *table);
void *table_first(const Table *table);
void *table_next(const void *value);
void table_free(Table *table);
