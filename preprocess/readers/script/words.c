#include "preprocess/readers/script/words.h"

#include <ctype.h>

/* The bytes of the white space at the cursor. Text from a web page has no-break spaces. */
static size_t space_at(const ByteCursor *in)
{
    if (in->at < in->end && isspace(*in->at))
        return 1;
    return bytes_start_with((Bytes){in->at, (size_t)(in->end - in->at)}, bytes_of("\xc2\xa0")) ? 2
                                                                                               : 0;
}

static void skip_space(ByteCursor *in)
{
    while (space_at(in))
        in->at += space_at(in);
}

static bool take_escape(ByteCursor *in, uint8_t *byte, Error *error)
{
    if (in->at < in->end && (*in->at == '\\' || *in->at == '"' || *in->at == '\'')) {
        *byte = *in->at++;
        return true;
    }
    if (in->end - in->at < 3 || tolower(*in->at) != 'x' || !isxdigit(in->at[1]) ||
        !isxdigit(in->at[2]))
        return error_set(error, "expected \\\\, \\\" or \\xNN after a backslash");
    *byte = (uint8_t)strtoul((const char[]){(char)in->at[1], (char)in->at[2], '\0'}, NULL, 16);
    in->at += 3;
    return true;
}

static bool take_quoted(ByteCursor *in, uint8_t **out, Error *error)
{
    uint8_t quote = *in->at++;
    while (in->at < in->end && *in->at != quote) {
        uint8_t byte = *in->at++;
        if (byte == '\\' && !take_escape(in, &byte, error))
            return false;
        *(*out)++ = byte;
    }
    if (in->at == in->end)
        return error_set(error, "expected a closing %c", quote);
    in->at++;
    return in->at == in->end || space_at(in) ||
           error_set(error, "expected a space after the closing %c", quote);
}

/* Spaces may stand around the "=". */
static const char *take_key(ByteCursor *in, uint8_t **out)
{
    ByteCursor ahead = *in;
    while (ahead.at < ahead.end && (isalnum(*ahead.at) || *ahead.at == '_'))
        ahead.at++;
    const Bytes key = {in->at, (size_t)(ahead.at - in->at)};
    skip_space(&ahead);
    if (key.size == 0 || ahead.at == ahead.end || *ahead.at != '=')
        return NULL;
    in->at = ahead.at + 1;
    skip_space(in);
    const char *text = (const char *)*out;
    *out = bytes_copy(*out, key);
    *(*out)++ = '\0';
    return text;
}

bool words_split(Words *words, Bytes line, Error *error)
{
    ByteCursor in = {line.data, line.data + line.size};
    ARRAY_RESERVE(&words->text, line.size + 1); /* each NUL but the last replaces a separator */
    uint8_t *out = words->text.items;
    words->list.count = 0;
    for (skip_space(&in); in.at < in.end && *in.at != '#'; skip_space(&in)) {
        ScriptWord word = {take_key(&in, &out)};
        word.value.data = out;
        if (in.at < in.end && (*in.at == '"' || *in.at == '\'') && !take_quoted(&in, &out, error))
            return false;
        while (in.at < in.end && !space_at(&in))
            *out++ = *in.at++;
        word.value.size = (size_t)(out - word.value.data);
        *out++ = '\0';
        ARRAY_PUSH(&words->list, word);
    }
    return true;
}

void words_free(Words *words)
{
    ARRAY_FREE(&words->list);
    ARRAY_FREE(&words->text);
}
