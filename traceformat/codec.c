#include "traceformat/codec.h"

/* An item is a mask of the fields that are not zero, then those fields in the table's order. */

typedef enum FieldKind {
    FIELD_WORD,
    FIELD_LONG,
    FIELD_OBJECT,
    FIELD_FLAG,
    FIELD_NAME,
    FIELD_TARGET,
    FIELD_EXTENTS,
} FieldKind;

typedef struct Field {
    FieldKind kind;
    size_t offset;
} Field;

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
    OF_RECORD(FIELD_WORD, barrier),     OF_RECORD(FIELD_WORD, set.which),
    OF_RECORD(FIELD_WORD, set.mode),    OF_RECORD(FIELD_TARGET, name2),
    OF_RECORD(FIELD_OBJECT, other),     OF_RECORD(FIELD_OBJECT, replaced),
    OF_RECORD(FIELD_WORD, compound.companions),    OF_RECORD(FIELD_WORD, compound.attributes[0]),
    OF_RECORD(FIELD_WORD, compound.attributes[1]), OF_RECORD(FIELD_WORD, compound.state),
    OF_RECORD(FIELD_WORD, compound.state2),        OF_RECORD(FIELD_WORD, compound.owner),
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
    switch (field->kind) {
    case FIELD_WORD:
    case FIELD_OBJECT:
        return *(const uint32_t *)at;
    case FIELD_LONG:
        return *(const uint64_t *)at;
    case FIELD_FLAG:
        return *(const bool *)at;
    default:
        return ((const Bytes *)at)->size;
    }
}

static inline void pack_fields(Packer *packer, const Field *fields, size_t count, const void *item)
{
    uint64_t mask = 0;
#pragma GCC unroll 32
    for (size_t i = 0; i < count; i++)
        mask |= (uint64_t)(field_value(&fields[i], item) != 0) << i;
    pack_number(packer, mask);
    for (; mask; mask &= mask - 1) {
        const Field *field = &fields[__builtin_ctzll(mask)];
        if (field->kind >= FIELD_NAME)
            pack_bytes(packer, *(const Bytes *)(const void *)((const char *)item + field->offset));
        else
            pack_number(packer, field_value(field, item));
    }
}

static inline void unpack_fields(Unpacker *in, const Field *fields, size_t count, ObjectId objects,
                                 void *item)
{
    for (uint64_t mask = unpack_upto(in, (UINT64_C(1) << count) - 1); mask; mask &= mask - 1) {
        const Field *field = &fields[__builtin_ctzll(mask)];
        void *at = (char *)item + field->offset;
        if (field->kind == FIELD_WORD || field->kind == FIELD_OBJECT)
            *(uint32_t *)at =
                (uint32_t)unpack_upto(in, field->kind == FIELD_WORD ? UINT32_MAX : objects);
        else if (field->kind == FIELD_LONG)
            *(uint64_t *)at = unpack_number(in);
        else if (field->kind == FIELD_FLAG)
            *(bool *)at = unpack_upto(in, 1);
        else
            *(Bytes *)at = unpack_bytes(in, field->kind == FIELD_NAME     ? NAME_LIMIT
                                            : field->kind == FIELD_TARGET ? LINK_TARGET_LIMIT
                                                                          : EXTENTS_LIMIT);
    }
}

void record_pack(SectionWriter *writer, RecordContext *context, const Record *record,
                 uint32_t credential)
{
    Packer *packer = section_next_item(writer, TAG_RECORDS);
    int64_t microseconds = record->time / MICROSECOND;
    pack_number(packer, zigzag(microseconds - (packer->count ? context->microseconds : 0)));
    context->microseconds = microseconds;
    pack_number(packer, (uint64_t)((record->latency + MICROSECOND - 1) / MICROSECOND));
    pack_number(packer, record->version);
    pack_number(packer, credential);
    pack_number(packer, record->op);
    pack_fields(packer, record_fields, COUNT_OF(record_fields), record);
    pack_number(packer, record->dependency_count);
    for (uint32_t i = 0; i < record->dependency_count; i++)
        pack_number(packer, record->dependencies[i]);
}

static bool record_is_sound(const Record *record, const Summary *summary)
{
    return op_name(record->op) && (record->flags & ~(uint32_t)RECORD_STORED_FLAGS) == 0 &&
           record->client < MAX(summary->clients.count, 1);
}

bool record_unpack(Unpacker *in, RecordContext *context, const Summary *summary, Record *record)
{
    const int64_t longest = NEVER / MICROSECOND;
    *record = (Record){.dependencies = context->dependencies};
    context->microseconds += unzigzag(unpack_upto(in, 2 * (uint64_t)longest));
    if (context->microseconds < 0 || context->microseconds > longest)
        return false;
    record->time = context->microseconds * MICROSECOND;
    record->latency = (Nanos)unpack_upto(in, (uint64_t)longest) * MICROSECOND;
    record->version = (Version)unpack_upto(in, VERSION_4_2);
    uint64_t credential = unpack_upto(in, summary->credentials.count);
    record->who = credential ? &summary->credentials.items[credential - 1] : NULL;
    record->op = (Op)unpack_upto(in, OP_COUNT - 1);
    unpack_fields(in, record_fields, COUNT_OF(record_fields), summary->objects, record);
    record->dependency_count = (uint32_t)unpack_upto(in, DEPENDENCY_LIMIT);
    for (uint32_t i = 0; i < record->dependency_count; i++)
        context->dependencies[i] = (uint32_t)unpack_upto(in, UINT32_MAX);
    return !in->failed && record_is_sound(record, summary);
}

void entry_pack(Packer *packer, const Entry *entry)
{
    pack_fields(packer, entry_fields, COUNT_OF(entry_fields), entry);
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

bool entry_unpack(Unpacker *in, const Summary *summary, Entry *entry)
{
    *entry = (Entry){0};
    unpack_fields(in, entry_fields, COUNT_OF(entry_fields), summary->objects, entry);
    return !in->failed && entry->object != NO_OBJECT && entry->type < TYPE_COUNT &&
           (entry->folder == NO_OBJECT) == (entry->object == TOP_OBJECT) &&
           entry->size <= INT64_MAX && data_is_sound(entry);
}
