/* A line of the hierarchy map: one name of one object, for the time that it had it. */
#pragma once

#include "traceformat/pack.h"
#include "traceformat/record.h"

/* A lifetime counts records: an entry is born by record number `born` (the first is 1) and dies
 * by record number `died`. */
enum { FROM_THE_START = 0, TO_THE_END = 0 };
enum { EXTENTS_LIMIT = 1 << 20 }; /* bytes in an entry's list */

typedef struct Entry {
    ObjectId object;
    ObjectId folder; /* NO_OBJECT for the top, which has no name */
    Bytes name;
    uint64_t born;
    uint64_t died;
    FileType type;

    /* The rest describes the initial image, and is zero for entries born later. */
    bool is_link;   /* a further name of an object that came earlier in the map */
    bool any_owner; /* whoever builds it may keep it; never in a trace */
    uint32_t mode;
    uint32_t uid;
    uint32_t gid;
    uint64_t size;
    bool size_unseen;     /* `size` is only as much as the reads reach */
    uint64_t data_offset; /* the part of a file that holds data; the rest is a hole */
    uint64_t data_size;
    Bytes extents; /* if that part is in pieces: for each, the packed sizes of a hole and of data */
    uint64_t device; /* major << 32 | minor */
    Bytes target;    /* of a symbolic link */
    /* A folder's padding: names that it seems to have held, though the capture never shows them. */
    uint32_t padding_files;
    uint32_t padding_folders;
    uint32_t padding_name_size;
} Entry;

/* Goes through the pieces of a file's data. */
typedef struct DataCursor {
    Unpacker rest;
    uint64_t offset;
    uint64_t size;
} DataCursor;

/* Moves past what is left of the piece in hand. False at the end. */
static inline bool data_cursor_next(DataCursor *cursor)
{
    if (cursor->rest.at == cursor->rest.end)
        return false;
    cursor->offset = add_saturating(cursor->offset, cursor->size);
    cursor->offset = add_saturating(cursor->offset, unpack_number(&cursor->rest));
    cursor->size = unpack_number(&cursor->rest);
    return true;
}

/* Stands at the first piece. */
static inline DataCursor entry_data(const Entry *entry)
{
    if (entry->extents.size == 0)
        return (DataCursor){.offset = entry->data_offset, .size = entry->data_size};
    DataCursor cursor = {{entry->extents.data, entry->extents.data + entry->extents.size}};
    data_cursor_next(&cursor);
    return cursor;
}
