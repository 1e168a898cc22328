#include "traceformat/codec.h"

/* An item is a mask of the fields that are not zero, then those fields in the table's order. */

typedef enum FieldKind {
    FIELD_WORD,
    FIELD_LONG,
    FIELD_FLAG,
    FIELD_DISTANCE,
    FIELD_OBJECT, /* in columns, this and the next are steps from the field's last value */
    FIELD_STATE,
    FIELD_NAME,
    FIELD_TARGET,
    FIELD_EXTENTS,
} FieldKind;

typedef struct Field {
    FieldKind kind;
    size_t offset;
} Field;

static const SectionColumn column_of[] = {
    [FIELD_WORD] = COLUMN_SHAPES,    [FIELD_LONG] = COLUMN_AMOUNTS,
    [FIELD_FLAG] = COLUMN_SHAPES,    [FIELD_OBJECT] = COLUMN_OBJECTS,
    [FIELD_STATE] = COLUMN_OBJECTS,  [FIELD_NAME] = COLUMN_NAMES,
    [FIELD_TARGET] = COLUMN_NAMES,   [FIELD_EXTENTS] = COLUMN_AMOUNTS,
    [FIELD_DISTANCE] = COLUMN_ORDER,
};

#define OF_RECORD(kind, member)        \
    {                                  \
        kind, offsetof(Record, member) \
    }
#define OF_ENTRY(kind, member)        \
    {                                 \
        kind, offsetof(Entry, member) \
    }

/* The order is part of the format. The commonest come first, to keep the mask short. */
/* clang-format off */
static const Field record_fields[] = {
    OF_RECORD(FIELD_OBJECT, object),    OF_RECORD(FIELD_WORD, client),
    OF_RECORD(FIELD_WORD, how),         OF_RECORD(FIELD_LONG, done),
    OF_RECORD(FIELD_NAME, name),        OF_RECORD(FIELD_OBJECT, subject),
    OF_RECORD(FIELD_WORD, status),      OF_RECORD(FIELD_LONG, length),
    OF_RECORD(FIELD_LONG, offset),      OF_RECORD(FIELD_WORD, flags),
    OF_RECORD(FIELD_DISTANCE, barrier),     OF_RECORD(FIELD_WORD, set.which),
    OF_RECORD(FIELD_WORD, set.mode),    OF_RECORD(FIELD_TARGET, name2),
    OF_RECORD(FIELD_OBJECT, other),     OF_RECORD(FIELD_OBJECT, replaced),
    OF_RECORD(FIELD_WORD, compound.companions),    OF_RECORD(FIELD_WORD, compound.attributes[0]),
    OF_RECORD(FIELD_WORD, compound.attributes[1]), OF_RECORD(FIELD_STATE, compound.state),
    OF_RECORD(FIELD_STATE, compound.state2),        OF_RECORD(FIELD_STATE, compound.owner),
    OF_RECORD(FIELD_WORD, compound.share),         OF_RECORD(FIELD_WORD, compound.attributes[2]),
    OF_RECORD(FIELD_WORD, set.uid),     OF_RECORD(FIELD_WORD, set.gid),
    OF_RECORD(FIELD_LONG, set.size),    OF_RECORD(FIELD_LONG, set.atime),
    OF_RECORD(FIELD_LONG, set.mtime),   OF_RECORD(FIELD_LONG, offset2),
};

static const Field entry_fields[] = {
    OF_ENTRY(FIELD_OBJECT, object),     OF_ENTRY(FIELD_OBJECT, folder),
    OF_ENTRY(FIELD_NAME, name),         OF_ENTRY(FIELD_WORD, type),
    OF_ENTRY(FIELD_LONG, born),         OF_ENTRY(FIELD_LONG, died),
    OF_ENTRY(FIELD_WORD, mode),         OF_ENTRY(FIELD_WORD, uid),
    OF_ENTRY(FIELD_WORD, gid),          OF_ENTRY(FIELD_LONG, size),
    OF_ENTRY(FIELD_LONG, data_size),    OF_ENTRY(FIELD_LONG, data_offset),
    OF_ENTRY(FIELD_FLAG, is_link),      OF_ENTRY(FIELD_LONG, device),
    OF_ENTRY(FIELD_TARGET, target),     OF_ENTRY(FIELD_FLAG, size_unseen),
    OF_ENTRY(FIELD_EXTENTS, extents),   OF_ENTRY(FIELD_WORD, padding_files),
    OF_ENTRY(FIELD_WORD, padding_folders), OF_ENTRY(FIELD_WORD, padding_name_size),
};
/* clang-format on */

/* A field's number; for bytes, how many there are. */
static inline uint64_t field_value(const Field *field, const void *item)
{
    const void *at = (const char *)item + field->offset;
    if (field->kind >= FIELD_NAME)
        return ((const Bytes *)at)->size;
    if (field->kind == FIELD_FLAG)
        return *(const bool *)at;
    return field->kind == FIELD_LONG ? *(const uint64_t *)at : *(const uint32_t *)at;
}

/* Here and below, an item without a context is a row: all in one column, and nothing a step. */
static inline void pack_fields(Packer *columns, ItemContext *context, const Field *fields,
                               size_t count, const void *item)
{
    uint64_t mask = 0;
#pragma GCC unroll 32
    for (size_t i = 0; i < count; i++)
        mask |= (uint64_t)(field_value(&fields[i], item) != 0) << i;
    pack_number(columns, mask);
    for (; mask; mask &= mask - 1) {
        int index = __builtin_ctzll(mask);
        const Field *field = &fields[index];
        Packer *packer = context ? &columns[column_of[field->kind]] : columns;
        uint64_t value = field_value(field, item);
        if (field->kind >= FIELD_NAME) {
            pack_bytes(packer, *(const Bytes *)(const void *)((const char *)item + field->offset));
        } else if (context && field->kind >= FIELD_OBJECT) {
            pack_number(packer, zigzag((int32_t)((uint32_t)value - context->last[index])));
            context->last[index] = (uint32_t)value;
        } else {
            pack_number(packer, value);
        }
    }
}

static inline void unpack_fields(Unpacker *columns, ItemContext *context, const Field *fields,
                                 size_t count, ObjectId objects, void *item)
{
    for (uint64_t mask = unpack_upto(columns, (UINT64_C(1) << count) - 1); mask; mask &= mask - 1) {
        int index = __builtin_ctzll(mask);
        FieldKind kind = fields[index].kind;
        Unpacker *in = context ? &columns[column_of[kind]] : columns;
        void *at = (char *)item + fields[index].offset;
        if (kind >= FIELD_NAME) {
            *(Bytes *)at = unpack_bytes(in, kind == FIELD_NAME     ? NAME_LIMIT
                                            : kind == FIELD_TARGET ? LINK_TARGET_LIMIT
                                                                   : EXTENTS_LIMIT);
        } else if (kind == FIELD_LONG) {
            *(uint64_t *)at = unpack_number(in);
        } else if (kind == FIELD_FLAG) {
            *(bool *)at = unpack_upto(in, 1);
        } else {
            uint32_t value = (uint32_t)unpack_upto(in, UINT32_MAX);
            if (context && kind >= FIELD_OBJECT)
                value = context->last[index] += (uint32_t)unzigzag(value);
            *(uint32_t *)at =
                kind != FIELD_OBJECT || value <= objects ? value : (uint32_t)unpack_fail(in);
        }
    }
}

static Packer *next_item(SectionWriter *writer, ItemContext *context, const char *tag)
{
    Packer *columns = section_next_item(writer, tag);
    if (columns->count == 0)
        *context = (ItemContext){0};
    return columns;
}

static bool any_failed(const SectionReader *reader, bool in_columns)
{
    bool failed = reader->columns[0].failed;
    for (SectionColumn column = 1; in_columns && column < COLUMN_COUNT; column++)
        failed |= reader->columns[column].failed;
    return failed;
}

void record_pack_call(Packer *packer, const Record *record)
{
    pack_number(packer, record->version);
    pack_number(packer, record->op);
    pack_fields(packer, NULL, record_fields, COUNT_OF(record_fields), record);
}

void record_unpack_call(Unpacker *in, Record *record)
{
    record->version = (Version)unpack_upto(in, VERSION_4_2);
    record->op = (Op)unpack_upto(in, OP_COUNT - 1);
    unpack_fields(in, NULL, record_fields, COUNT_OF(record_fields), UINT32_MAX, record);
}

void record_pack(SectionWriter *writer, ItemContext *context, const Record *record,
                 uint32_t credential)
{
    Packer *columns = next_item(writer, context, TAG_RECORDS);
    int64_t microseconds = record->time / MICROSECOND;
    pack_number(&columns[COLUMN_TIMES], zigzag(microseconds - context->microseconds));
    context->microseconds = microseconds;
    pack_number(&columns[COLUMN_LATENCIES],
                (uint64_t)((record->latency + MICROSECOND - 1) / MICROSECOND));
    pack_number(columns, record->version);
    pack_number(columns, credential);
    pack_number(columns, record->op);
    pack_fields(columns, context, record_fields, COUNT_OF(record_fields), record);
    pack_number(columns, record->dependency_count);
    for (uint32_t i = 0; i < record->dependency_count; i++)
        pack_number(&columns[COLUMN_ORDER],
                    record->dependencies[i] - (i > 0 ? record->dependencies[i - 1] : 0));
}

static bool record_is_sound(const Record *record, const Summary *summary)
{
    return op_name(record->op) && (record->flags & ~(uint32_t)RECORD_STORED_FLAGS) == 0 &&
           record->client < MAX(summary->clients.count, 1);
}

bool record_unpack(SectionReader *reader, ItemContext *context, const Summary *summary,
                   Record *record)
{
    const int64_t longest = NEVER / MICROSECOND;
    bool in_columns = tag_has_columns(reader->tag);
    Unpacker *in = reader->columns;
    *record = (Record){.dependencies = context->dependencies};
    context->microseconds +=
        unzigzag(unpack_upto(in_columns ? &in[COLUMN_TIMES] : in, 2 * (uint64_t)longest));
    if (context->microseconds < 0 || context->microseconds > longest)
        return false;
    record->time = context->microseconds * MICROSECOND;
    record->latency =
        (Nanos)unpack_upto(in_columns ? &in[COLUMN_LATENCIES] : in, (uint64_t)longest) *
        MICROSECOND;
    record->version = (Version)unpack_upto(in, VERSION_4_2);
    uint64_t credential = unpack_upto(in, summary->credentials.count);
    record->who = credential ? &summary->credentials.items[credential - 1] : NULL;
    record->op = (Op)unpack_upto(in, OP_COUNT - 1);
    unpack_fields(in, in_columns ? context : NULL, record_fields, COUNT_OF(record_fields),
                  summary->objects, record);
    record->dependency_count = (uint32_t)unpack_upto(in, DEPENDENCY_LIMIT);
    for (uint32_t i = 0; i < record->dependency_count; i++)
        context->dependencies[i] =
            (uint32_t)unpack_upto(in_columns ? &in[COLUMN_ORDER] : in, UINT32_MAX) +
            (in_columns && i > 0 ? context->dependencies[i - 1] : 0);
    return !any_failed(reader, in_columns) && record_is_sound(record, summary);
}

void entry_pack(SectionWriter *writer, ItemContext *context, const Entry *entry)
{
    pack_fields(next_item(writer, context, TAG_MAP), context, entry_fields, COUNT_OF(entry_fields),
                entry);
}

static bool data_is_sound(const Entry *entry)
{
    DataCursor cursor = entry_data(entry);
    uint64_t sum = cursor.size;
    while (data_cursor_next(&cursor))
        sum = add_saturating(sum, cursor.size);
    return !cursor.rest.failed && sum == entry->data_size &&
           add_saturating(cursor.offset, cursor.size) <= entry->size;
}

bool entry_unpack(SectionReader *reader, ItemContext *context, const Summary *summary, Entry *entry)
{
    bool in_columns = tag_has_columns(reader->tag);
    *entry = (Entry){0};
    unpack_fields(reader->columns, in_columns ? context : NULL, entry_fields,
                  COUNT_OF(entry_fields), summary->objects, entry);
    return !any_failed(reader, in_columns) && entry->object != NO_OBJECT &&
           entry->type < TYPE_COUNT &&
           (entry->folder == NO_OBJECT) == (entry->object == TOP_OBJECT) &&
           entry->size <= INT64_MAX && data_is_sound(entry);
}
