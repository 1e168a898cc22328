#include "preprocess/readers/script/fields.h"

#include <ctype.h>
#include <errno.h>
#include <strings.h>

#include "base/nearest.h"
#include "base/text.h"
#include "base/units.h"
#include "preprocess/select/select.h"
#include "traceformat/record_text.h"

typedef struct Value {
    ScriptLine *line;
    const char *text;
    Bytes bytes;
    void *into;
    uint32_t setting; /* SettingBit */
} Value;

typedef struct ValueType {
    bool (*parse)(const Value *value);
    const char *expected;
} ValueType;

typedef struct Field {
    const char *name;
    ScriptLineKind kind;
    const ValueType *type;
    size_t offset;
    uint32_t setting;
} Field;

/* Takes digits off the front. */
static bool take_number(const char **text, int base, uint64_t most, uint64_t *number)
{
    char *end;
    errno = 0;
    *number = strtoull(*text, &end, base);
    bool taken = isxdigit((unsigned char)**text) && end != *text && errno == 0 && *number <= most;
    *text = end;
    return taken;
}

static bool take_mark(const char **text, char mark)
{
    return **text == mark && ++*text;
}

static bool parse_size(const Value *value)
{
    return units_parse_count(value->text, value->into) ||
           units_parse_size(value->text, value->into);
}

static bool parse_in_base(const Value *value, int base)
{
    const char *text = value->text;
    uint64_t number;
    bool taken = take_number(&text, base, UINT32_MAX, &number);
    *(uint32_t *)value->into = (uint32_t)number;
    return taken && !*text;
}

static bool parse_number(const Value *value)
{
    return parse_in_base(value, strncasecmp(value->text, "0x", 2) == 0 ? 16 : 10);
}

static bool parse_mode(const Value *value)
{
    if (!value->setting || strcasecmp(value->text, "none") != 0)
        return parse_in_base(value, 8);
    value->line->call.record.set.which &= ~value->setting;
    value->line->call.record.set.mode = 0;
    return true;
}

/* Digit by digit, since a double cannot hold a date to the nanosecond. */
static bool parse_seconds(const char *text, Nanos *time)
{
    uint64_t whole;
    if (!take_number(&text, 10, UINT64_MAX / SECOND, &whole))
        return false;
    uint64_t nanos = whole * SECOND;
    if (take_mark(&text, '.'))
        for (uint64_t unit = SECOND / 10; isdigit((unsigned char)*text); unit /= 10)
            nanos += (uint64_t)(*text++ - '0') * unit;
    *time = (Nanos)nanos;
    return !*text;
}

static bool parse_time(const Value *value)
{
    Nanos *time = value->into;
    return (parse_seconds(value->text, time) || units_parse_time(value->text, time)) &&
           *time >= 0 && *time < NEVER;
}

static bool parse_date(const Value *value)
{
    if (strcasecmp(value->text, "now") != 0)
        return parse_seconds(value->text, value->into);
    value->line->call.record.set.which ^=
        value->setting | (value->setting == SET_ATIME ? SET_ATIME_NOW : SET_MTIME_NOW);
    return true;
}

static bool parse_microseconds(const Value *value)
{
    uint64_t count;
    if (!units_parse_count(value->text, &count) || count > NEVER / MICROSECOND)
        return false;
    *(Nanos *)value->into = (Nanos)count * MICROSECOND;
    return true;
}

static bool parse_text(const Value *value)
{
    *(Bytes *)value->into = value->bytes;
    return value->bytes.size <= LINK_TARGET_LIMIT;
}

static bool parse_path(const Value *value)
{
    *(Bytes *)value->into = value->bytes;
    return value->bytes.size == 0 || *value->text == '/';
}

static bool parse_host(const Value *value)
{
    return host_parse(value->text, value->into);
}

static bool parse_how(const Value *value)
{
    Record *record = &value->line->call.record;
    for (record->how = 0; record_how_name(record->op, record->how); record->how++) {
        if (strcasecmp(value->text, record_how_name(record->op, record->how)) == 0) {
            record->flags |= record->op == OP_OPEN ? RECORD_CREATES : 0;
            return true;
        }
    }
    record->how = strcasecmp(value->text, "read") == 0    ? READ_LOCK
                  : strcasecmp(value->text, "write") == 0 ? WRITE_LOCK
                                                          : 0;
    return (record->how && op_concerns_locks(record->op)) || parse_number(value);
}

bool fields_parse_type(const char *text, FileType *type)
{
    for (*type = TYPE_FILE; *type < TYPE_COUNT; (*type)++)
        if (strcasecmp(text, file_type_name(*type)) == 0)
            return true;
    *type = TYPE_UNKNOWN;
    return false;
}

static bool parse_type(const Value *value)
{
    return fields_parse_type(value->text, value->into) || strcasecmp(value->text, "unknown") == 0;
}

static bool parse_version(const Value *value)
{
    Version *version = value->into;
    for (*version = VERSION_SMB2; *version <= VERSION_4_2; (*version)++)
        if (strcmp(value->text, version_name(*version)) == 0)
            return *value->text != '?';
    *version = VERSION_4_0;
    return strcmp(value->text, "4") == 0;
}

/* Returns how many there are, or SIZE_MAX if that is no such list. */
static size_t parse_list(const char *text, int base, uint32_t *numbers, size_t most)
{
    for (size_t count = 0; count < most;) {
        uint64_t number;
        if (!take_number(&text, base, UINT32_MAX, &number))
            break;
        numbers[count++] = (uint32_t)number;
        if (!take_mark(&text, ','))
            return *text ? SIZE_MAX : count;
    }
    return SIZE_MAX;
}

static bool parse_groups(const Value *value)
{
    size_t count = parse_list(value->text, 10, value->into, GROUP_LIMIT);
    value->line->who.group_count = (uint32_t)count;
    return count != SIZE_MAX;
}

static bool parse_bitmap(const Value *value)
{
    return parse_list(value->text, 16, value->into, COUNT_OF(((Compound *)0)->attributes)) !=
           SIZE_MAX;
}

static bool parse_extents(const Value *value)
{
    Packer *extents = value->line->extents;
    const char *text = value->text;
    uint64_t end = 0;
    extents->count = 0;
    do {
        uint64_t offset;
        uint64_t size;
        if (!take_number(&text, 10, INT64_MAX, &offset) || offset < end || !take_mark(&text, '+') ||
            !take_number(&text, 10, INT64_MAX, &size))
            return false;
        pack_number(extents, offset - end);
        pack_number(extents, size);
        end = offset + size;
    } while (take_mark(&text, ','));
    *(Bytes *)value->into = (Bytes){extents->items, extents->count};
    return !*text && extents->count <= EXTENTS_LIMIT;
}

static bool parse_nothing(const Value *value)
{
    (void)value;
    return true;
}

static const ValueType a_size = {parse_size, "a number of bytes, such as 4096 or 8k"};
static const ValueType a_number = {parse_number, "a number below 2^32"};
static const ValueType a_mode = {parse_mode, "an octal mode, such as 0644"};
static const ValueType a_time = {parse_time, "seconds, or a time such as 40ms"};
static const ValueType a_date = {parse_date, "seconds since 1970, or now"};
static const ValueType a_latency = {parse_microseconds, "a number of microseconds"};
static const ValueType a_text = {parse_text, "at most 4096 bytes"};
static const ValueType a_path = {parse_path, "a path that starts with \"/\""};
static const ValueType a_host = {parse_host, "an address, or a label of up to 47 bytes"};
static const ValueType a_how = {
    parse_how, "unstable, data_sync or file_sync (of a write), unchecked, guarded "
               "or exclusive (of a create), read or write (of a lock), or a number"};
static const ValueType a_type = {parse_type, "block, character, socket or fifo"};
static const ValueType a_version = {parse_version, "2, 3, 4.0, 4.1 or 4.2"};
static const ValueType groups = {parse_groups, "up to 16 numbers with commas between them"};
static const ValueType a_bitmap = {parse_bitmap,
                                   "up to 3 hexadecimal numbers with commas between them"};
static const ValueType extents = {parse_extents, "OFFSET+SIZE,... in rising order"};
static const ValueType ignored = {parse_nothing};

#define OF_CALL(name, type, member, ...)                                      \
    {                                                                         \
        name, SCRIPT_CALL, &(type), offsetof(ScriptLine, member), __VA_ARGS__ \
    }
#define OF_RECORD(name, type, member, ...) OF_CALL(name, type, call.record.member, __VA_ARGS__)
#define OF_ENTRY(name, type, member)                              \
    {                                                             \
        name, SCRIPT_ENTRY, &(type), offsetof(ScriptLine, member) \
    }
#define OF_TRACE(name, type, member)                              \
    {                                                             \
        name, SCRIPT_TRACE, &(type), offsetof(ScriptLine, member) \
    }

static const Field fields[] = {
    OF_RECORD("at", a_time, time),
    OF_RECORD("latency_us", a_latency, latency),
    OF_CALL("client", a_host, call.client),
    OF_CALL("uid", a_number, who.uid),
    OF_CALL("gid", a_number, who.gid),
    OF_CALL("groups", groups, who.groups),
    OF_RECORD("version", a_version, version),
    OF_RECORD("how", a_how, how),
    OF_RECORD("offset", a_size, offset),
    OF_RECORD("length", a_size, length),
    OF_RECORD("done", a_size, done),
    OF_CALL("to", a_path, to),
    OF_CALL("from", a_path, from),
    OF_CALL("target", a_text, target),
    OF_CALL("key", a_text, target),
    OF_RECORD("name", a_text, name),
    OF_RECORD("to_name", a_text, new_name),
    OF_RECORD("status", a_number, status),
    OF_RECORD("type", a_type, node_type),
    OF_RECORD("from_offset", a_size, offset2),
    OF_RECORD("device", a_size, device),
    OF_RECORD("default_entries", a_size, default_entries),
    OF_RECORD("waited_ns", a_size, waited),
    OF_RECORD("mode", a_mode, set.mode, SET_MODE),
    OF_RECORD("owner", a_number, set.uid, SET_UID),
    OF_RECORD("group", a_number, set.gid, SET_GID),
    OF_RECORD("size", a_size, set.size, SET_SIZE),
    OF_RECORD("atime", a_date, set.atime, SET_ATIME),
    OF_RECORD("mtime", a_date, set.mtime, SET_MTIME),
    OF_RECORD("state", a_number, compound.state),
    OF_RECORD("state2", a_number, compound.state2),
    OF_RECORD("state_owner", a_number, compound.owner),
    OF_RECORD("share", a_number, compound.share),
    OF_RECORD("companions", a_number, compound.companions),
    OF_RECORD("attributes", a_bitmap, compound.attributes),
    OF_RECORD("object", a_number, object),
    OF_RECORD("subject", a_number, subject),
    OF_RECORD("other", a_number, other),
    OF_RECORD("replaced", a_number, replaced),
    OF_RECORD("after", ignored, barrier), /* from a line of dump; they are worked out anew */
    OF_RECORD("after_all", ignored, barrier),
    OF_ENTRY("mode", a_mode, entry.mode),
    OF_ENTRY("owner", a_number, entry.uid),
    OF_ENTRY("group", a_number, entry.gid),
    OF_ENTRY("size", a_size, entry.size),
    OF_ENTRY("data", a_size, entry.data_size),
    OF_ENTRY("data_offset", a_size, entry.data_offset),
    OF_ENTRY("extents", extents, entry.extents),
    OF_ENTRY("device", a_size, entry.device),
    OF_ENTRY("target", a_text, target),
    OF_ENTRY("from", a_path, from),
    OF_ENTRY("padding_files", a_number, entry.padding_files),
    OF_ENTRY("padding_folders", a_number, entry.padding_folders),
    OF_ENTRY("padding_name_size", a_number, entry.padding_name_size),
    OF_TRACE("start", a_time, start),
    OF_TRACE("export", a_text, export),
    OF_TRACE("server", a_host, server),
};

_Static_assert(COUNT_OF(fields) <= 64, "ScriptLine.given has a bit for each");

static bool take_field(ScriptLine *line, const Field *field, const ScriptWord *word, Error *error)
{
    uint64_t bit = UINT64_C(1) << (field - fields);
    if (line->given & bit)
        return error_set(error, "expected %s= only once", field->name);
    line->given |= bit;
    line->call.record.set.which |= field->setting;
    const Value value = {line, word_text(word), word->value, (char *)line + field->offset,
                         field->setting};
    return field->type->parse(&value) ||
           error_set(error, "%s=%.80s: expected %s", field->name, text_escape(word->value).text,
                     field->type->expected);
}

bool fields_take(ScriptLine *line, const ScriptWord *word, Error *error)
{
    for (const Field *field = fields; field < fields + COUNT_OF(fields); field++)
        if (field->kind == line->kind && strcasecmp(field->name, word->key) == 0)
            return take_field(line, field, word, error);
    Nearest nearest = {bytes_of(word->key)};
    for (const Field *field = fields; field < fields + COUNT_OF(fields); field++)
        if (field->kind == line->kind)
            nearest_offer(&nearest, field->name);
    error_set(error, "expected a field of this kind of line, not \"%.80s\"", word->key);
    return nearest_hint(&nearest, "", error);
}
