#include "preprocess/readers/nfsdump/fields.h"

#include "preprocess/readers/nfsdump/token.h"

typedef struct Spelling {
    char text[12];
    FieldKey key;
} Spelling;

/* The commonest come first. */
static const Spelling spellings[] = {
    {"fh", KEY_FH},
    {"ftype", KEY_FTYPE},
    {"mode", KEY_MODE},
    {"nlink", KEY_NLINK},
    {"uid", KEY_UID},
    {"gid", KEY_GID},
    {"size", KEY_SIZE},
    {"used", KEY_USED},
    {"rdev", KEY_RDEV},
    {"rdev2", KEY_RDEV2},
    {"fsid", KEY_FSID},
    {"fileid", KEY_FILEID},
    {"atime", KEY_ATIME},
    {"mtime", KEY_MTIME},
    {"ctime", KEY_CTIME},
    {"euid", KEY_EUID},
    {"egid", KEY_EGID},
    {"name", KEY_NAME},
    {"off", KEY_OFF},
    {"count", KEY_COUNT},
    {"eof", KEY_EOF},
    {"acc", KEY_ACC},
    {"stable", KEY_STABLE},
    {"pre-size", KEY_PRE_SIZE},
    {"pre-mtime", KEY_PRE_MTIME},
    {"pre-ctime", KEY_PRE_CTIME},
    {"cookie", KEY_COOKIE},
    {"maxcnt", KEY_MAXCNT},
    {"how", KEY_HOW},
    {"fh2", KEY_FH2},
    {"name2", KEY_NAME2},
    {"sdata", KEY_NAME2},
    {"file", KEY_FH},
    {"fn", KEY_NAME},
    {"fn2", KEY_NAME2},
    {"offset", KEY_OFF},
    {"tcount", KEY_TCOUNT},
    {"blocks", KEY_BLOCKS},
};

static FieldKey find_key(Bytes token)
{
    char text[sizeof spellings[0].text] = {0};
    if (token.size >= sizeof text)
        return KEY_UNKNOWN;
    bytes_copy((uint8_t *)text, token);
    for (size_t i = 0; i < COUNT_OF(spellings); i++)
        if (memcmp(spellings[i].text, text, sizeof text) == 0)
            return spellings[i].key;
    return KEY_UNKNOWN;
}

/* Neither "SHORT PACKET" nor the marks of a cut message pass, nor most values that lost their key.
 */
static bool could_be_key(Bytes token)
{
    for (size_t i = 0; i < token.size; i++) {
        uint8_t byte = token.data[i];
        bool is_letter = byte >= 'a' && byte <= 'z';
        if (!is_letter && (i == 0 || !strchr("0123456789-_", byte)))
            return false;
    }
    return token.size > 0;
}

static bool starts_trailer(Bytes token)
{
    return token_is(token, "con") || bytes_start_with(token, bytes_of("con=")) ||
           bytes_start_with(token, bytes_of("status="));
}

/* "name-2" is the name of the third entry. */
static bool split_numbered(Bytes token, Bytes *stem, uint64_t *number)
{
    Bytes digits;
    return token_split(token, '-', stem, &digits) && token_decimal(digits, number);
}

/* A server may return no handle for what it made, and then "fh" stands alone. */
static Bytes take_value(FieldKey key, Bytes *text)
{
    Bytes rest = *text;
    Bytes value = token_next(&rest);
    if (key == KEY_FH && (token_is(value, "ftype") || starts_trailer(value)))
        return (Bytes){0};
    *text = rest;
    return value;
}

static void store(Fields *fields, FieldKey key, Bytes value)
{
    bool in_second = key < KEY_FH && (fields->second[KEY_FTYPE].size > 0 ||
                                      (key == KEY_FTYPE && fields_have(fields, KEY_FTYPE)));
    Bytes *place = in_second ? &fields->second[key] : &fields->values[key];
    fields->failed |= place->size > 0;
    *place = value;
}

static void take_pair(Fields *fields, Bytes token, Bytes *text)
{
    FieldKey key = find_key(token);
    Bytes value = take_value(key, text);
    Bytes stem;
    uint64_t number;
    if (key != KEY_UNKNOWN) {
        store(fields, key, value);
    } else if (!could_be_key(token)) {
        fields->failed = true;
    } else if (split_numbered(token, &stem, &number)) {
        const uint8_t *start = fields->entries.data ? fields->entries.data : token.data;
        fields->entries = (Bytes){start, (size_t)(text->data - start)};
    }
}

void fields_parse(Fields *fields, Version version, Bytes text)
{
    *fields = (Fields){.pairs.data = text.data, .pads_handles = version == VERSION_3};
    for (Bytes token; !fields->failed && !starts_trailer(token = token_next(&text));) {
        take_pair(fields, token, &text);
        fields->pairs.size = (size_t)(text.data - fields->pairs.data);
    }
    fields->has_harvard_trailer = memmem(text.data, text.size, "XXX", 3) != NULL;
}

void fields_turn_to_second(Fields *fields)
{
    memcpy(fields->values, fields->second, sizeof fields->second);
}

/* The first value of a key wins: one dialect goes on with the folder's own attributes, fileid too.
 */
bool fields_parse_entry(Fields *fields, Bytes *entries)
{
    *fields = (Fields){.pads_handles = true};
    uint64_t first = 0;
    size_t pairs = 0;
    for (Bytes rest = *entries; rest.size > 0; *entries = rest) {
        Bytes token = token_next(&rest);
        Bytes value = token_next(&rest);
        Bytes stem;
        uint64_t number;
        if (!split_numbered(token, &stem, &number))
            continue;
        if (pairs++ > 0 && number != first)
            break;
        first = number;
        FieldKey key = find_key(stem);
        if (key != KEY_UNKNOWN && !fields_have(fields, key))
            fields->values[key] = value;
    }
    return pairs > 0;
}

static bool check(Fields *fields, bool parsed)
{
    fields->failed |= !parsed;
    return parsed;
}

uint64_t fields_get64(Fields *fields, FieldKey key)
{
    uint64_t value;
    return check(fields, token_hex(fields->values[key], &value)) ? value : 0;
}

uint32_t fields_get32(Fields *fields, FieldKey key)
{
    uint64_t value = fields_get64(fields, key);
    return check(fields, value <= UINT32_MAX) ? (uint32_t)value : 0;
}

uint32_t fields_get_letter(Fields *fields, FieldKey key, const char *letters)
{
    Bytes token = fields->values[key];
    const char *found = token.size == 1 ? strchr(letters, token.data[0]) : NULL;
    fields->failed |= !found;
    return found ? (uint32_t)(found - letters) : 0;
}

bool fields_get_time(Fields *fields, FieldKey key, Nanos *time)
{
    uint32_t seconds;
    uint32_t microseconds;
    if (!check(fields, fields_have(fields, key) &&
                           token_timeval(fields->values[key], &seconds, &microseconds)) ||
        microseconds * MICROSECOND >= SECOND)
        return false;
    *time = seconds * SECOND + microseconds * MICROSECOND;
    return true;
}

Bytes fields_get_string(Fields *fields, FieldKey key, uint8_t *out, size_t limit)
{
    Bytes value;
    return check(fields, token_string(fields->values[key], out, limit, &value)) ? value
                                                                                : (Bytes){0};
}

Bytes fields_get_handle(Fields *fields, FieldKey key, uint8_t out[DUMP_HANDLE_LIMIT])
{
    Bytes value;
    if (!check(fields, token_handle(fields->values[key], out, DUMP_HANDLE_LIMIT, &value)))
        return (Bytes){0};
    while (fields->pads_handles && value.size % 4 != 0)
        out[value.size++] = 0;
    return value;
}
