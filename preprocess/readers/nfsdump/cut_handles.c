#include "preprocess/readers/nfsdump/cut_handles.h"

typedef struct Start {
    const uint8_t *whole; /* NULL when several handles start so */
} Start;

static void index_handle(Table *index, size_t size, Bytes whole)
{
    bool added;
    Start *start = table_get(index, (Bytes){whole.data, size}, &added);
    start->whole = added ? whole.data : NULL;
}

static void remember(CutHandles *handles, Bytes handle)
{
    bool added;
    Bytes kept = table_key(table_get(&handles->whole, handle, &added));
    for (size_t size = 0; added && size < COUNT_OF(handles->by_start); size++)
        if (handles->by_start[size].value_size > 0)
            index_handle(&handles->by_start[size], size, kept);
}

static Table *index_of(CutHandles *handles, size_t size)
{
    Table *index = &handles->by_start[size];
    if (index->value_size == 0) {
        *index = TABLE_OF(Start);
        TABLE_EACH(void, value, &handles->whole)
            index_handle(index, size, table_key(value));
    }
    return index;
}

Bytes cut_handles_mend(CutHandles *handles, Bytes handle)
{
    if (handle.size == V2_HANDLE_SIZE)
        remember(handles, handle);
    if (handle.size >= V2_HANDLE_SIZE || handle.size == 0)
        return handle;
    const Start *start = table_find(index_of(handles, handle.size), handle);
    return start && start->whole ? (Bytes){start->whole, V2_HANDLE_SIZE} : handle;
}

void cut_handles_free(CutHandles *handles)
{
    table_free(&handles->whole);
    for (size_t size = 0; size < COUNT_OF(handles->by_start); size++)
        table_free(&handles->by_start[size]);
}
